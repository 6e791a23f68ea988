"""Gauge files: other codes' own, round trips, the commands, and their use in runs."""

import json
import re
import struct

import h5py
import numpy as np
import plain
import pytest
from gauge_writers import WORLD, lexical, lime, mean_plaquette, read
from launch import HASTY, REFERENCE, ROOT, TINY, needs_reference_files, refusal, run, run_json
from launch import settings as options

from hpc_muca.errors import InputError
from hpc_muca.formats import source
from hpc_muca.physics.flows import Flow
from hpc_muca.run.gauge_measurement import measure
from hpc_muca.storage.gauge_files import FieldChoice
from hpc_muca.tools.convert import convert

FORMATS = "openqcd", "nersc", "ildg"
FIELD = plain.gauge_transformed(plain.random_field((4, 6, 4, 8), seed=1), seed=2)
INPUTS = ROOT.parent / "shared" / "inputs" / "gauge"
_ABSENT = pytest.mark.skip(reason="the gauge files of other codes are not beside the checkout")
CASES = (
    json.loads((INPUTS / "cases.json").read_text())
    if INPUTS.exists()
    else [pytest.param({"file": "all"}, marks=_ABSENT)]
)
CAUSES = {
    "open_boundary.nersc": "has open boundaries",
    "su2.ildg": "has the size and links of SU(2)",
    "su2_labelled_su2.nersc": "Only SU(3)",
}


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


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_case_from_other_codes_gives_its_right_answer(case):
    right, path = case["right_answer"], INPUTS / case["file"]
    words = "measure", path, *right.get("args", "").split()
    if "refuse" in right:
        message = refusal(*words)
        assert CAUSES[path.name] in message
        assert not re.search("damaged|truncated", message)
        return
    found, tolerance = run_json(*words, "--json"), right.get("tolerance", 0)
    assert found["lattice"] == right["lattice"]
    for key in right.keys() & {"plaquette", "clover_charge", "polyakov_loop"}:
        assert found[key] == pytest.approx(right[key], abs=tolerance, rel=0)
    if path.name == "metaqcd.nersc":  # its note gives ten decimals
        assert found["improved_charge"] == pytest.approx(0.0066713992, abs=1e-10)
    if path.name == "antiperiodic.nersc":
        assert abs(read(path) - read(INPUTS / "metaqcd.nersc")).max() < 2**-24
    assert ("checksum" in found["verified"]) == (path.name != "ildg_without_field.lime")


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


def test_missing_extents_can_be_given_and_wrong_ones_are_noticed(tmp_path):
    (path := tmp_path / "bare").write_bytes(lime(("ildg-binary-data", lexical(FIELD, ">c8"))))
    assert "Add --lattice" in refusal("measure", path)
    found = run_json("measure", path, "--lattice", 4, 6, 4, 8, "--json")
    assert found["plaquette"] == pytest.approx(mean_plaquette(FIELD), abs=1e-6)
    for lattice in ([6, 4, 8, 4], [4, 4, 6, 8], [8, 6, 4, 4]):
        with pytest.raises(InputError, match="extents are wrong"):
            read(path, lattice=lattice)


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
    assert state["sectors"][1]["thermalisation"][0]["heating"][0] > 0.93 * saved[-1]["action"]
