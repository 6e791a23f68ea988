"""The kinds of gauge file that other codes write: each is read, or refused as what it is."""

import bz2
import gzip
import itertools
import lzma
import re
import struct

import h5py
import numpy as np
import plain
import pytest
from gauge_writers import (
    FIELD,
    WORLD,
    antiperiodic,
    ildg,
    lexical,
    lime,
    mean_plaquette,
    milc,
    nersc,
    opened,
    openqcd,
    read,
    scidac,
    scidac_file,
    scidac_record,
    space_first,
    whole,
    why_refused,
    xml,
)
from launch import refusal, run, run_json

from hpc_muca.formats import source
from hpc_muca.storage.gauge_files import FieldChoice
from hpc_muca.tools.convert import convert

DTYPES = ">c8", "<c8", ">c16", "<c16"
SITES, LATTICE = FIELD[..., 0, 0, 0].size, FIELD.shape[:4]
PLAQUETTE = mean_plaquette(FIELD)
WRITERS = {
    "nersc": nersc,
    "milc": milc,
    "scidac": lambda *arguments: lime(*scidac(*arguments)),
    "ildg": lambda *arguments: lime(*ildg(*arguments)),
}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return save


@pytest.fixture(params=[*WRITERS, "openqcd"])
def write(request, saved, tmp_path):
    """Saves a field in each of the formats."""
    writer = WRITERS.get(request.param, lambda u: openqcd(u, tmp_path))
    return lambda u, tail=b"": saved(writer(u) + tail)


def is_field(file):
    """To the last bit of one of the two precisions."""
    return any(np.array_equal(whole(file), FIELD.astype(dtype)) for dtype in ("c8", "c16"))


def assert_refused_as(cause, path, **choice):
    message = why_refused(path, **choice)
    assert cause in message
    assert not re.search("damaged|truncated|cut short", message)


def unitary_field(colours):
    numbers = np.random.default_rng(colours).normal(size=(*LATTICE, 4, colours, 2 * colours))
    return np.linalg.qr(numbers.view(complex)).Q


def quarks(numbers, dtype=">c8"):
    values = np.random.default_rng(0).normal(size=2 * numbers * SITES).view(complex)
    return values.astype(dtype).tobytes()


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("form", WRITERS)
def test_both_precisions_and_byte_orders_with_their_checksums(saved, monkeypatch, form, dtype):
    monkeypatch.setattr(source, "_BOX_SITES", 100)
    data = WRITERS[form](FIELD, dtype)
    file = opened(saved(data))
    assert (file.format, file.verified[0], file.note) == (form, "checksum", None)
    assert np.array_equal(whole(file), FIELD.astype(dtype))
    last_bit = data.index(lexical(FIELD, dtype)) + 7200 + (dtype[0] == ">") * 7
    altered = data[:last_bit] + bytes([data[last_bit] ^ 1]) + data[last_bit + 1 :]
    assert re.search("fails its checksum.*damaged", why_refused(saved(altered)))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("form", ["nersc", "ildg"])
def test_two_rows(saved, form, dtype):
    field = read(saved(WRITERS[form](FIELD, dtype, 2)))
    assert np.array_equal(field[..., :2, :], FIELD[..., :2, :].astype(dtype))
    assert abs(field - FIELD).max() < 3e-7


@pytest.mark.parametrize("rows", [2, 3])
@pytest.mark.parametrize(
    ("dtype", "name"),
    [
        *itertools.product([">c8", "<c8"], ["IEEE32", None]),
        *itertools.product([">c16", "<c16"], ["IEEE64", None]),
        ("<c8", "IEEE32SMALL"),
        ("<c16", "IEEE64SMALL"),
        ("<c16", "ieee64_little_endian"),
        ("<c16", "IEEE64BIG"),
        (">c8", "IEEE64BIG"),
    ],
)
def test_every_name_for_nerscs_numbers(saved, rows, dtype, name):
    assert abs(read(saved(nersc(FIELD, dtype, rows, FLOATING_POINT=name))) - FIELD).max() < 3e-7


ALL = "checksum plaquette link_trace"
_SUM = int(np.frombuffer(lexical(FIELD, ">c8"), ">u4").sum(dtype="u4"))
_REVERSED_SUM = int(np.frombuffer(lexical(FIELD, ">c8"), "<u4").sum(dtype="u4"))


@pytest.mark.parametrize(
    ("keys", "verified"),
    [
        ({"DATATYPE": None}, ALL),
        ({"DATATYPE": "4D_SU3_GAUGE_3X3"}, ALL),
        ({"DATATYPE": "4D_SU3_GAUGE"}, ALL),
        ({"CHECKSUM": f"  0x{_SUM:X}"}, ALL),
        ({"CHECKSUM": f"ffffffff{_SUM:08x}"}, ALL),
        ({"CHECKSUM": f"{_REVERSED_SUM:x}"}, ALL),
        *(({"CHECKSUM": word}, "plaquette link_trace") for word in (None, "", 0, 1234567)),
        ({"PLAQUETTE": f"{PLAQUETTE:.5f}"}, ALL),
        ({"PLAQUETTE": f" {PLAQUETTE * 10:.16f}E-001"}, ALL),
        ({"PLAQUETTE": f"{PLAQUETTE:.12f}D+00"}, ALL),
        ({"PLAQUETTE": None, "LINK_TRACE": None}, "checksum"),
        ({"PLAQUETTE": "0.0", "LINK_TRACE": 0}, "checksum"),
        ({"BOUNDARY_4": "ANTIPERIODIC", "CREATOR": "", "ENSEMBLE_LABEL": "β = 6, Å"}, ALL),
        ({"MILC_INFO": '--BEGIN--\nchecksums = "0 0"\nnx 4\n\nMILC_INFO = --END--'}, ALL),
    ],
)
def test_the_values_in_nersc_headers(saved, keys, verified):
    file = opened(saved(nersc(FIELD, ">c8", **keys)))
    assert is_field(file)
    assert file.verified == verified.split()


@pytest.mark.parametrize(
    "respell",
    [
        bytes.lower,
        lambda head: head.replace(b" = ", b"="),
        lambda head: head.replace(b" = ", b"\t=\t  "),
        lambda head: head.replace(b"\n", b"\r\n"),
        lambda head: head.replace(b"\n", b"  \n"),
        lambda head: b"".join(b" " + line for line in head.splitlines(keepends=True)),
        lambda head: re.sub(b"= (.*)", rb'= "\1"', head),
        lambda head: b"\xef\xbb\xbf" + head,
    ],
)
def test_the_lines_of_nersc_headers(saved, respell):
    file = opened(saved(respell(nersc(FIELD)[: -FIELD.nbytes]) + lexical(FIELD, ">c16")))
    assert is_field(file)
    assert file.verified == ALL.split()


FORMAT, LINKS, CHECKSUM = ildg(FIELD)
FILE, *SCIDAC_FIELD = scidac(FIELD)
VECTOR = scidac_record(quarks(3), SITES, 1, datatype="QDP_F3_ColorVector", colors=3)
_ELEMENTS = "".join(f"\n <elem>{n}</elem>" for n in space_first(FIELD))
RECORDS = {
    **{
        f"order {n}": records
        for n, records in enumerate(itertools.permutations([FORMAT, LINKS, CHECKSUM]))
    },
    "no field": ildg(FIELD, field=None),
    "no precision": ildg(FIELD, ">c8", precision=None),
    "no format": [FILE, LINKS, CHECKSUM],
    "no extents in the format": [FILE, *ildg(FIELD, lx=None, ly=None, lz=None, lt=None)],
    "spaces": ildg(FIELD, field="\n su3gauge\n", lx=" 4 "),
    "prefixes": [(FORMAT[0], re.sub(rb"(</?)(?=\w)", rb"\1ildg:", FORMAT[1])), LINKS, CHECKSUM],
    "extra records": [("xlf-info", b"plaquette = 0.1"), FORMAT, LINKS, ("", b""), CHECKSUM],
    "a long record": [("log", bytes(99_999)), FORMAT, LINKS, CHECKSUM],
    "another field first": [FILE, *VECTOR, *SCIDAC_FIELD],
    "another field last": [FILE, FORMAT, LINKS, CHECKSUM, *VECTOR],
    "Grid's checkpoint": [
        ("grid-format", xml(nd=4, dimension=_ELEMENTS)),
        *scidac(FIELD, name="ildg-binary-data")[1:],
    ],
    "one partition": [
        scidac_file(space_first(FIELD), 2),
        ("scidac-sitelist", bytes(4)),
        *SCIDAC_FIELD,
    ],
}


@pytest.mark.parametrize("kind", RECORDS)
def test_missing_and_extra_lime_records(saved, kind):
    file = opened(saved(lime(*RECORDS[kind])))
    assert is_field(file)
    assert file.verified == ["checksum"]


def test_a_file_without_a_checksum_does_not_claim_one(saved):
    for data in (lime(FORMAT, LINKS), milc(FIELD)[:88] + bytes(8) + milc(FIELD)[96:]):
        file = opened(saved(data))
        assert is_field(file)
        assert file.verified == []


@pytest.mark.parametrize("tail", [b"\n", bytes(5000)], ids=["newline", "padding"])
def test_trailing_bytes_are_left_out_with_a_note(write, tail):
    file = opened(write(FIELD, tail))
    assert is_field(file)
    assert f"last {len(tail)} byte" in file.note


def test_two_fields_in_one_file_are_refused(write):
    assert "Give a file with one field" in why_refused(write(FIELD, write(FIELD).read_bytes()))


def test_an_antiperiodic_sign_is_taken_out(write, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_BOX_SITES", 50)
    done = convert(WORLD, FieldChoice(write(antiperiodic(FIELD))), tmp_path / "out", "nersc")
    assert "antiperiodic sign" in done.note
    converted = opened(tmp_path / "out")
    assert is_field(converted)
    assert converted.note is None


@pytest.mark.parametrize("traced", [FIELD, antiperiodic(FIELD)], ids=["before", "after"])
@pytest.mark.parametrize("rows", [2, 3])
def test_the_sign_with_two_rows_and_the_link_trace_before_or_after_it(saved, rows, traced):
    trace = f"{plain.trace(traced).real.mean() / 3:.10f}"
    field = read(saved(nersc(antiperiodic(FIELD), rows=rows, LINK_TRACE=trace)))
    assert abs(field - FIELD).max() < 1e-13


@pytest.mark.parametrize("size", [0, 0.3, 5])
@pytest.mark.parametrize("lattice", [(1, 1, 1, 1), (2, 2, 2, 2), (4, 4, 4, 4)])
def test_no_sign_is_seen_in_two_rows_that_have_none(saved, lattice, size):
    for seed in range(3):
        field = plain.random_field(lattice, seed, size)
        assert abs(read(saved(nersc(field, rows=2))) - field).max() < 1e-13


@pytest.mark.parametrize(("mu", "name"), [(0, "time"), (2, "y")])
def test_open_boundaries_are_named(write, monkeypatch, mu, name):
    monkeypatch.setattr(source, "_BOX_SITES", 50)
    field = FIELD.copy()
    np.moveaxis(field[..., mu, :, :], mu, 0)[-1] = 0
    assert_refused_as(f"has open boundaries in {name}:", write(field))


def test_a_few_zeros_are_not_open_boundaries(write):
    field = FIELD.copy()
    field[-1, 1:, ..., 0, :, :] = 0
    assert_refused_as("72 link(s) that are not in SU(3)", write(field))


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        ((-1) ** np.arange(4).reshape(4, 1, 1, 1, 1, 1, 1), "staggered phases"),
        (np.exp(0.1j), "U(3)"),
        (1.1, "not in SU(3)"),
    ],
)
def test_links_with_other_factors_are_named(write, factor, cause):
    assert_refused_as(cause, write(FIELD * factor))


def test_the_schroedinger_functional_is_named(saved, tmp_path):
    """Its plaquette includes a last slice that the file does not hold."""
    field = FIELD.copy()
    field[0, ..., 1:, :, :] = np.diag(np.exp([-0.2j, 0, 0.2j]))
    data = openqcd(field, tmp_path)
    assert_refused_as("Schrödinger", saved(data[:16] + struct.pack("<d", 1.7) + data[24:]))


@pytest.mark.parametrize("colours", [2, 4, 6])
@pytest.mark.parametrize("dtype", [">c8", "<c16"])
def test_other_groups_are_named_whatever_the_header_says(saved, colours, dtype):
    u, name = unitary_field(colours), f"SU({colours})"
    for data in (
        nersc(u, dtype, None),
        nersc(u, dtype, colours - 1, DATATYPE="4D_SU3_GAUGE"),
        nersc(u, dtype, None, DATATYPE=f"4D_SU{colours}_GAUGE_{colours}x{colours}"),
        lime(*ildg(u, dtype)),
        lime(*ildg(u, dtype, field=f"su{colours}gauge")),
        lime(*scidac(u, dtype)),
        milc(u, dtype),
    ):
        assert_refused_as(name, saved(data))
    assert_refused_as(name, saved(lime(ildg(u, dtype)[1])), lattice=LATTICE)


_WILSON = {"datatype": "QDP_F3_DiracFermion", "colors": 3, "spins": 4}
STRANGERS = [
    ("propagator", lambda: lime(FILE, *VECTOR * 3)),
    ("propagator", lambda: lime(FILE, *scidac_record(quarks(36), SITES, 3, **_WILSON))),
    ("propagator", lambda: lime(FILE, *scidac_record(quarks(9), SITES, 1, colors=3))),
    ("propagator", lambda: lime(*scidac_record(quarks(144), SITES, 1, "ildg-binary-data"))),
    ("propagator", lambda: lime(("propagator-type", b""), ("scidac-binary-data", quarks(12)))),
    ("propagator", lambda: lime(FILE, ("scidac-binary-data", quarks(12, ">c16")))),
    ("propagator", lambda: struct.pack("<4id", *LATTICE, 1.0) + quarks(12, "<c16")),
    ("Wilson propagator", lambda: struct.pack(">i", 12781) + quarks(12)),
    ("staggered propagator", lambda: struct.pack("<i", 23209) + quarks(3)),
    ("Fermilab", lambda: struct.pack("<i", 0x71626434) + quarks(3)),
    ("versions 1 to 4", lambda: struct.pack("<5i", 59354, *LATTICE)),
    ("node order", lambda: milc(FIELD, site_list=True)),
    ("5 dimensions", lambda: lime(scidac_file([8, *LATTICE]), *SCIDAC_FIELD)),
    ("3 dimensions", lambda: nersc(FIELD, DATATYPE="3D_SU3_GAUGE")),
    ("SP(4)", lambda: lime(*ildg(unitary_field(4), field="sp4gauge"))),
    ("RANLUX48", lambda: nersc(FIELD, DATATYPE="RANLUX48", FLOATING_POINT="UINT64")),
    ("TIDSP32", lambda: nersc(FIELD, FLOATING_POINT="TIDSP32")),
    ("open or fixed boundaries", lambda: nersc(FIELD, BOUNDARY_4="OPEN")),
    ("header is wrong or its boundaries", lambda: nersc(FIELD, PLAQUETTE=0.123456)),
    ("no record of links", lambda: lime(FILE, FORMAT)),
    (
        "several files",
        lambda: lime(
            scidac_file(space_first(FIELD), 2),
            ("scidac-sitelist", bytes(4)),
            *scidac(FIELD[:2])[1:],
        ),
    ),
    ("gzip", lambda: gzip.compress(b"BEGIN_HEADER")),
    ("bzip2", lambda: bz2.compress(b"BEGIN_HEADER")),
    ("xz", lambda: lzma.compress(b"BEGIN_HEADER")),
    ("Git LFS", lambda: b"version https://git-lfs.github.com/spec/v1\n"),
    ("is empty", lambda: b""),
    ("not a gauge file", lambda: b"lattice: 4x8^3\n"),
]


@pytest.mark.parametrize(("cause", "make"), STRANGERS, ids=[cause for cause, _ in STRANGERS])
def test_what_is_no_periodic_su3_field_is_named(saved, cause, make):
    assert_refused_as(cause, saved(make()))


def test_another_programs_hdf5_file_is_named(tmp_path):
    with h5py.File(tmp_path / "file", "w") as file:
        file["links"] = FIELD
    assert_refused_as("HDF5 file, but no checkpoint", tmp_path / "file")


@pytest.mark.parametrize("lattice", [(4, 4, 4, 4), (8, 4, 6, 4), (6, 4, 6, 4), (4, 6, 4, 4)])
def test_wrong_extents_from_the_user_are_not_blamed_on_the_file(saved, lattice):
    no_extents = {f"DIMENSION_{n}": None for n in range(1, 5)}
    for data in (lime(LINKS, CHECKSUM), nersc(FIELD, **no_extents)):
        assert_refused_as("extents", saved(data), lattice=lattice)
        assert is_field(opened(saved(data), lattice=LATTICE))


@pytest.mark.long
@pytest.mark.parametrize("form", WRITERS)
def test_the_commands_on_two_ranks(saved, tmp_path, form):
    """The field fills several boxes, so that the ranks share the checks."""
    field = np.tile(FIELD, (3, 4, 2, 1, 1, 1, 1))
    path = saved(WRITERS[form](antiperiodic(field), ">c16"))
    found = run_json("measure", path, "--json", ranks=2)
    loop = plain.polyakov_loop(field)
    assert found["polyakov_loop"] == pytest.approx([loop.real, loop.imag], abs=1e-12)
    told = run("convert", path, tmp_path / "out", "--to", "openqcd", ranks=2).stdout
    assert "antiperiodic sign" in told
    assert np.array_equal(read(tmp_path / "out"), field)
    field[-1, ..., 0, :, :] = 0
    assert "open boundaries" in refusal("measure", saved(WRITERS[form](field)), ranks=2)
