"""Cut, extended and altered gauge files end in the right field or in one message, and cheaply."""

import re
import struct
import time
import tracemalloc

import pytest
from gauge_writers import (
    FIELD,
    antiperiodic,
    ildg,
    lime,
    milc,
    nersc,
    openqcd,
    read,
    scidac,
    scidac_file,
    why_refused,
    xml,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_muca.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")  # a warning would be a second message
MOST_SECONDS, MOST_BYTES = 1.0, 2**23
_HEAD, _TAIL = 900, 300  # bytes, which reach beyond what surrounds the links
WRITERS = {
    "openqcd": lambda folder: openqcd(FIELD, folder),
    "nersc": lambda _: nersc(FIELD),
    "nersc, two rows and a sign": lambda _: nersc(antiperiodic(FIELD), "<c8", 2),
    "ildg": lambda _: lime(*ildg(FIELD)),
    "scidac": lambda _: lime(*scidac(FIELD)),
    "milc": lambda _: milc(FIELD),
}


def measured(path):
    """The field or the message, and the most memory that reading took."""
    tracemalloc.start()
    start = time.process_time()
    try:
        found = read(path)
    except InputError as error:
        assert re.fullmatch(rf"{re.escape(str(path))} .{{8,300}}\. [A-Z].{{8,200}}\.", str(error))
        found = str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert time.process_time() - start < MOST_SECONDS
    return found, peak


def outcome(path):
    """The field or the message, in bounded time and memory."""
    found, peak = measured(path)
    # Now and then Python itself enlarges a table of several megabytes. That does not repeat.
    assert peak < MOST_BYTES or measured(path)[1] < MOST_BYTES
    return found


@st.composite
def damaged(draw, data):
    """A change to the length, to a byte or a number near either end, or to bytes anywhere."""
    kind = draw(st.sampled_from(["cut", "grow", "byte", "drop", "number", "word", "bit", "zeros"]))
    at = draw(st.integers(0, 100) | st.integers(-_TAIL, _HEAD)) % len(data)
    anywhere = draw(st.integers(0, len(data) - 1))
    if kind == "cut":
        return data[: draw(st.sampled_from([at, anywhere]))]
    if kind == "grow":
        return data + draw(st.binary(min_size=1, max_size=200) | st.just(data[:at]))
    if kind == "drop":
        return data[:at] + data[at + draw(st.integers(1, 40)) :]
    if kind == "zeros":
        count = min(draw(st.sampled_from([8, 512, 4096])), len(data) - anywhere)
        return data[:anywhere] + bytes(count) + data[anywhere + count :]
    if kind == "number" and (numbers := list(re.finditer(rb"(?<=[ >])[\d.]+", data[:_HEAD]))):
        start, end = draw(st.sampled_from(numbers)).span()
        texts = *"012468x", "32", "-4", "65536", "9" * 11, "9" * 5000, "1e999", "nan"
        return data[:start] + draw(st.sampled_from(texts)).encode() + data[end:]
    if kind == "word":
        at, word = at // 4 * 4, draw(st.sampled_from([0, 4, 6, 8, 2**16, 2**31 - 1, 2**32 - 1]))
        order = draw(st.sampled_from(["big", "little"]))
        return data[:at] + word.to_bytes(4, order) + data[at + 4 :]
    at = anywhere if kind == "bit" else at
    mask = 1 << draw(st.integers(0, 7)) if kind == "bit" else draw(st.integers(1, 255))
    return data[:at] + bytes([data[at] ^ mask]) + data[at + 1 :]


@pytest.mark.parametrize("examples", [150, pytest.param(2000, marks=pytest.mark.long)])
@pytest.mark.parametrize("form", WRITERS)
def test_damage_is_refused_or_does_no_harm(tmp_path, form, examples):
    """openQCD's format has no checksum, so there a link's last digits can change unnoticed."""
    (path := tmp_path / "file").write_bytes(intact := WRITERS[form](tmp_path))
    right = read(path)
    assert abs(right - FIELD).max() < 3e-7

    @settings(max_examples=examples)
    @given(st.data())
    def check(data):
        path.write_bytes(data.draw(damaged(intact)))
        if not isinstance(field := outcome(path), str):
            assert field.shape == right.shape
            assert abs(field - right).max() <= (2e-5 if form == "openqcd" else 0)

    check()


@pytest.mark.parametrize("form", WRITERS)
def test_a_cut_is_called_one_even_at_the_size_of_something_else(tmp_path, form):
    data = WRITERS[form](tmp_path)
    for site_bytes in (24, 32, 64, 96, 128, 144, 192, 256, 288, 384):
        start = data.find(b"END_HEADER\n") + 11 if "nersc" in form else 24 + 72 * (form == "milc")
        if (end := start + site_bytes * FIELD[..., 0, 0, 0].size) < len(data):
            (tmp_path / "file").write_bytes(data[:end])
            assert "truncated" in why_refused(tmp_path / "file")


@pytest.mark.parametrize("n", [64, 2**16, 2**31 - 2])
def test_a_header_that_claims_a_huge_lattice_costs_nothing(tmp_path, n):
    extents = struct.pack("<4i", *[n] * 4)
    for data in (
        extents + openqcd(FIELD, tmp_path)[16:],
        milc(FIELD)[:4] + extents + milc(FIELD)[20:],
        nersc(FIELD, **{f"DIMENSION_{mu}": n for mu in range(1, 5)}),
        lime(*ildg(FIELD, lx=n, ly=n, lz=n, lt=n)),
        lime(scidac_file([n] * 4), *scidac(FIELD)[1:]),
    ):
        (tmp_path / "file").write_bytes(data)
        assert re.search("truncated|extents|DIMENSION|<lx>|not a gauge", outcome(tmp_path / "file"))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: lime(("x", b""))[:8] + b"\xff" * 200, "longer than the file"),
        (lambda: lime(("x", b"")) * 10_001, "more than 10000"),
        (lambda: lime(("ildg-format", b"<lx>" + b" " * MOST_BYTES), ildg(FIELD)[1]), "extents"),
        (lambda: lime(("ildg-format", xml(lx=4)), ildg(FIELD)[1]), "<ly>"),
        (lambda: b"BEGIN_HEADER\n" + b"A = 1\n" * (MOST_BYTES // 4), "no end"),
    ],
)
def test_endless_records_and_headers_cost_nothing(tmp_path, make, cause):
    (tmp_path / "file").write_bytes(make())
    assert cause in outcome(tmp_path / "file")


@pytest.mark.parametrize(
    "value",
    ["7ff8" + "0" * 12, "7ff4" + "0" * 12, "7ff" + "0" * 13, "7fe" + "0" * 13],
    ids=["NaN", "signalling NaN", "infinite", "huge"],
)
@pytest.mark.parametrize("rows", [2, 3])
def test_wild_numbers_without_a_checksum_give_one_message(tmp_path, rows, value):
    data = bytearray(lime(*ildg(FIELD, rows=rows)[:2]))
    for at in (-8, -4000, -9000, -FIELD.nbytes * rows // 3):
        data[at : at + 8 or None] = bytes.fromhex(value)
    (tmp_path / "file").write_bytes(data)
    assert "4 link(s) that are not in SU(3)" in outcome(tmp_path / "file")
