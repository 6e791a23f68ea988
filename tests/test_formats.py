"""Gauge files: other codes' own, round trips, damage, and their use in runs."""

import json
import re
import struct

import h5py
import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launch import HASTY, REFERENCE, TINY, needs_reference_files, refusal, run, run_json
from launch import settings as options

from hpc_muca.dynamics.flows import Flow
from hpc_muca.errors import InputError
from hpc_muca.formats import source
from hpc_muca.lattice.domain import ALONE
from hpc_muca.parallel.world import World
from hpc_muca.run.measure import measure
from hpc_muca.storage.gauge_files import FieldChoice, convert, verify

FORMATS, WORLD = ("openqcd", "nersc", "ildg"), World(ALONE)
FIELD = plain.gauge_transformed(plain.random_field((4, 6, 4, 8), seed=1), seed=2)


def read(path, **choice):
    file = FieldChoice(path, **choice).open()
    verify(WORLD, file)
    return file.links(tuple(slice(0, n) for n in file.lattice))


def mean_plaquette(u):
    return 1 - plain.action(u) / (6 * u[..., 0, 0, 0].size)


def lexical(u, dtype, rows=3):
    return u.transpose(0, 3, 2, 1, 4, 5, 6)[..., [1, 2, 3, 0], :rows, :].astype(dtype).tobytes()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    plain.write_openqcd(folder / "plain", FIELD)
    for form in FORMATS:
        convert(WORLD, FieldChoice(folder / "plain"), folder / form, form)
    return folder


@needs_reference_files
@pytest.mark.parametrize(
    ("name", "values", "tolerance", "verified"),
    [  # by plain numpy; the files are from AnalysisToolbox, MILC and LatticeQCD.jl
        ("nersc.l8t4b3360", (0.503866446950, 0.501187183, 1.111419696), 1e-9, 3),
        ("ildg.l8t4b3360", (0.503866446950, 0.501187183, 1.111419696), 1e-9, 1),
        ("lat.sample.l4444.ildg", (0.594850159, 0.0307369, 0.0273209), 3e-7, 1),
        ("conf_00000100.ildg", (0.568215750149, 0.024270015, 0.087303112), 1e-9, 0),
    ],
)
def test_files_from_other_codes(name, values, tolerance, verified):
    choice = FieldChoice(REFERENCE.parent / "public" / name, None if verified else [4, 4, 4, 4])
    found = measure(WORLD, choice, Flow(0.0, 0.01))
    measured = found.plaquette, found.clover_charge, found.improved_charge
    assert measured == pytest.approx(values, abs=tolerance)
    assert len(found.verified) == verified


def test_what_is_written_is_in_the_formats_order(files):
    assert (files / "openqcd").read_bytes()[24:] == (files / "plain").read_bytes()[24:]
    for form in ("nersc", "ildg"):
        assert lexical(FIELD, ">c16") in (files / form).read_bytes()


@pytest.mark.long
def test_a_round_trip_through_all_formats_on_several_ranks(files, tmp_path):
    path = files / "plain"
    for form, ranks in (("nersc", 3), ("ildg", 2), ("openqcd", None)):
        run("convert", path, path := tmp_path / form, "--to", form, ranks=ranks)
    assert np.array_equal(read(path), FIELD)
    assert "never overwritten" in refusal("convert", files / "ildg", path, "--to", "nersc")


@pytest.mark.parametrize("sites", [5, 50])
def test_the_size_of_the_boxes_does_not_matter(files, tmp_path, monkeypatch, sites):
    monkeypatch.setattr(source, "_BOX_SITES", sites)
    assert max(FIELD[box][..., 0, 0, 0].size for box in source.boxes(FIELD.shape[:4])) <= sites
    for form, other in zip(FORMATS, np.roll(FORMATS, 1), strict=True):
        convert(WORLD, FieldChoice(files / other), tmp_path / form, form)
        assert np.array_equal(read(tmp_path / form), FIELD)


@pytest.mark.parametrize("rows", [2, 3])
@pytest.mark.parametrize(
    ("dtype", "name"),
    [(">c8", "32"), ("<c8", "32"), ("<c8", "32LITTLE"), (">c16", "64BIG"), ("<c16", "64LITTLE")],
)
def test_every_kind_of_nersc_file(tmp_path, rows, dtype, name):
    data = lexical(FIELD, dtype, rows)
    keys = {f"DIMENSION_{n}": extent for n, extent in enumerate((6, 4, 8, 4), 1)} | {
        "DATATYPE": "4D_SU3_GAUGE" + "_3x3" * (rows == 3),
        "CHECKSUM": f"{np.frombuffer(data, f'{dtype[0]}u4').sum(dtype='u4'):x}",
        "PLAQUETTE": f"{mean_plaquette(FIELD):.5f}",
        "FLOATING_POINT": f"IEEE{name}",
    }
    header = "".join(f"{key} = {value}\n" for key, value in keys.items())
    (tmp_path / "file").write_bytes(f"BEGIN_HEADER\n{header}END_HEADER\n".encode() + data)
    assert abs(read(tmp_path / "file") - FIELD).max() < 3e-7


def test_missing_extents_can_be_given_and_wrong_ones_are_noticed(tmp_path):
    data, path = lexical(FIELD, ">c8"), tmp_path / "bare"
    path.write_bytes(
        struct.pack(">IHHQ128s", 0x456789AB, 1, 0, len(data), b"ildg-binary-data") + data
    )
    assert "Add --lattice" in refusal("measure", path)
    found = run_json("measure", path, "--lattice", 4, 6, 4, 8, "--json")
    assert found["plaquette"] == pytest.approx(mean_plaquette(FIELD), abs=1e-6)
    for lattice in ([6, 4, 8, 4], [4, 4, 6, 8], [8, 6, 4, 4]):
        with pytest.raises(InputError, match="extents are wrong"):
            read(path, lattice=lattice)


@st.composite
def damaged(draw, data):
    """A change to the length, to a byte or a number outside the links, or to a bit anywhere."""
    head = len(data) - FIELD.nbytes + 300
    kind = draw(st.sampled_from(["cut", "grow", "byte", "drop", "number", "word", "bit"]))
    at = draw(st.integers(-min(head, 400), head)) % len(data)
    if kind == "cut":
        return data[: draw(st.just(at) | st.integers(0, len(data) - 1))]
    if kind == "grow":
        return data + draw(st.binary(min_size=1, max_size=200))
    if kind == "drop":
        return data[:at] + data[at + draw(st.integers(1, 40)) :]
    if kind == "number" and (numbers := list(re.finditer(rb"(?<=[ >])[\d.]+", data[:head]))):
        start, end = draw(st.sampled_from(numbers)).span()
        text = draw(st.sampled_from([*"012468x", "32", "-4", "65536", "9" * 11, "1e99", "nan"]))
        return data[:start] + text.encode() + data[end:]
    if kind == "word":
        at, word = at // 4 * 4, draw(st.sampled_from([0, 4, 6, 8, 2**16, 2**31 - 1, 2**32 - 1]))
        return (
            data[:at] + word.to_bytes(4, draw(st.sampled_from(["big", "little"]))) + data[at + 4 :]
        )
    at = draw(st.integers(0, len(data) - 1)) if kind == "bit" else at
    mask = 1 << draw(st.integers(0, 7)) if kind == "bit" else draw(st.integers(1, 255))
    return data[:at] + bytes([data[at] ^ mask]) + data[at + 1 :]


@pytest.mark.parametrize("form", FORMATS)
@settings(max_examples=300, deadline=None)
@given(data=st.data())
def test_damage_is_refused_or_does_no_harm(files, form, data):
    """openQCD's format has no checksum, so there a link's last digits can change unnoticed."""
    path = files / f"damaged-{form}"
    path.write_bytes(data.draw(damaged((files / form).read_bytes())))
    try:
        field = read(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert field.shape == FIELD.shape
        assert abs(field - FIELD).max() <= (2e-5 if form == "openqcd" else 0)


@pytest.mark.parametrize(
    ("form", "damage", "message"),
    [
        ("openqcd", lambda data: data[:-8], "truncated"),
        ("openqcd", lambda data: b"\x1f\x8b" + data, "not a gauge file"),
        ("openqcd", lambda data: data[:-8] + np.array(np.nan).tobytes(), "not in SU(3)"),
        ("openqcd", lambda data: data[:16] + np.array(1.0).tobytes() + data[24:], "header says"),
        ("nersc", lambda data: data.replace(b"_1 = 6", b"_1 = 60000"), "truncated"),
        ("ildg", lambda data: data[:-1001] + bytes([data[-1001] ^ 1]) + data[-1000:], "checksum"),
    ],
)
@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.long)])
def test_the_command_refuses_with_one_message(files, tmp_path, form, damage, message, ranks):
    (tmp_path / "bad").write_bytes(damage((files / form).read_bytes()))
    assert message in refusal(
        "convert", tmp_path / "bad", tmp_path / "out", "--to", "ildg", ranks=ranks
    )
    assert [path.name for path in tmp_path.iterdir()] == ["bad"]


def test_saved_fields_are_samples_and_can_start_a_run(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    short = *HASTY, *options(production__updates=40, parallel__grid=[1, 1, 1, 2])
    run(TINY, "--output", first, *short, *options(save__every=20, save__format="nersc"), ranks=2)
    samples = (first / "samples-q0.bin").read_bytes() + (first / "samples-q1.bin").read_bytes()
    saved = [json.loads(path.read_text()) for path in sorted(first.glob("fields/*.json"))]
    assert {notes["sector"] for notes in saved} == {0, 1}
    for notes in saved:
        action = plain.action(read(first / "fields" / notes["file"]))
        assert action == pytest.approx(notes["action"], abs=2e-3)  # S is summed in single precision
        assert struct.pack("<dd", notes["action"], notes["weight"]) in samples

    assert "Add --sector" in refusal("convert", first, tmp_path / "q1", "--to", "ildg")
    run("convert", first, tmp_path / "q1", "--to", "ildg", "--sector", 1)
    assert np.array_equal(read(tmp_path / "q1"), read(first / "checkpoint.h5", sector=1))
    words = TINY, *HASTY, "--output", second, "--time-limit", "0s"
    assert "is not in Q = 0" in refusal(*words, *options(start__q0=tmp_path / "q1"))
    assert not second.exists()
    run(*words, *options(start__q1=tmp_path / "q1"))
    (tmp_path / "q1").unlink()  # the checkpoint has its own copy
    run(*words[:-2], *options(start__q1=tmp_path / "q1", production__updates=10))
    with h5py.File(second / "checkpoint.h5") as file:
        state = json.loads(file["record"][()].tobytes())["state"]
    # One update from the unit field, or from a smooth caloron, leaves S far lower.
    assert state["sectors"][1]["fixed_runs"][0]["heating"][0] > 0.93 * saved[-1]["action"]
