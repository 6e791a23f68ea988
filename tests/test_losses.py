"""A run with parts missing gives what is intact, and odd input ends in one message."""

import json
import os
import shutil
import subprocess

import pytest
from launch import ENVIRONMENT, HASTY, TINY, TOY, command, refusal, results, run, run_json, settings

import hpc_muca

ANCHORED = (
    *HASTY,
    *settings(
        lattice="4^4",
        topology__flow_time=0.3,
        production__updates=120,
        anchor__updates=400,
        thermalisation__measuring=40,
    ),
)


@pytest.fixture(scope="module")
def anchored(tmp_path_factory):
    directory = tmp_path_factory.mktemp("anchored") / "run"
    run(TINY, "--output", directory, *ANCHORED)
    assert results(directory)["absolute"]
    return directory


@pytest.fixture
def copy(anchored, tmp_path):
    return shutil.copytree(anchored, tmp_path / "copy")


def names(directory):
    return {path.name for path in directory.iterdir()}


def outputs(directory):
    return [(directory / name).read_bytes() for name in ("results.json", "susceptibility.csv")]


@pytest.mark.long
def test_results_outlive_their_anchor(anchored, copy):
    shutil.rmtree(copy / "anchor-5.7")
    assert "these results lack χ itself" in run("analyze", copy).stderr
    assert outputs(copy) == outputs(anchored)
    assert "are kept in" in run(TINY, "--output", copy, *ANCHORED).stdout
    assert outputs(copy / "superseded-1") == outputs(anchored) == outputs(copy)


@pytest.mark.long
@pytest.mark.parametrize("name", ["readings-q1.bin", "samples-q0.bin", "anchor-5.7/samples-q1.bin"])
@pytest.mark.parametrize("cut", [1, 500, None])
def test_whatever_is_intact_is_analysed(anchored, copy, name, cut):
    path, whole = copy / name, results(anchored)
    os.truncate(path, path.stat().st_size - cut) if cut else path.unlink()
    if name == "samples-q0.bin" and not cut:  # a ratio needs both sectors
        assert f"is intact: {name} is damaged" in refusal("analyze", copy)
        return
    found = run_json("analyze", copy, "--json")
    assert "damaged_samples" in found["warning_codes"] and outputs(copy) == outputs(anchored)
    for new, old in zip(found["ratios"], whole["ratios"], strict=True):
        assert abs(new["ln_ratio"] - old["ln_ratio"]) < 2 * new["error"]
    assert not cut or found["absolute"]  # one chain alone has too few round trips
    assert "is damaged" in run("status", copy).stderr


def test_a_file_that_is_cut_short_costs_only_its_end(finished_toy, toy_copy):
    path = toy_copy / "samples-q1.bin"
    os.truncate(path, path.stat().st_size - 1)
    with pytest.warns(UserWarning, match="1 in all"):
        left = hpc_muca.open_run(toy_copy).samples(1)["action"]
    assert left.tolist() == hpc_muca.open_run(finished_toy).samples(1)["action"].tolist()[:-1]
    assert "is left as it is" in run("analyze", toy_copy).stderr
    assert results(toy_copy) == results(finished_toy)


@pytest.mark.long
def test_an_anchor_needs_no_starting_field_that_is_gone(anchored, tmp_path):
    start = tmp_path / "start.cnfg"
    run("convert", anchored, start, "--sector", 1, "--to", "openqcd")
    words = TINY, "--output", tmp_path / "run", *ANCHORED, *settings(start__q1=start)
    run(*words, *settings(anchor=""))
    start.unlink()
    assert "makes its own start" in run(*words).stdout and results(tmp_path / "run")["absolute"]


@pytest.mark.long
def test_only_samples_stay_among_the_saved_fields(tmp_path):
    words = TINY, "--output", tmp_path, *HASTY, *settings(save__every=10)
    run(*words, *settings(production__updates=60))
    kept, checkpoint = names(tmp_path / "fields"), tmp_path / "checkpoint.h5"
    early = checkpoint.read_bytes()
    run(*words, *settings(production__updates=120))
    later = names(tmp_path / "fields") - kept
    checkpoint.write_bytes(early)  # as if that job had been killed before its checkpoint
    run(*words, *settings(production__updates=60, parallel__grid="1x1x1x2"), ranks=2)
    assert names(tmp_path / "fields") == kept
    assert later and names(tmp_path / "abandoned-fields") == later


@pytest.mark.parametrize("value", ["-1.2e1", "-12.", "-.12e2"])
def test_negative_numbers_are_values_in_any_spelling(finished_toy, value):
    found = run_json("analyze", finished_toy, "--anchor", 1, value, 0.1, "--json")
    assert found["absolute"][0]["ln_z1_over_z0"] == pytest.approx(-12)


@pytest.mark.long
def test_a_limit_on_memory_is_named(tmp_path):
    words = command(TINY, "--output", tmp_path / "run", *settings(lattice="32^4"))
    limited = ["bash", "-c", 'ulimit -v 2000000 && exec "$@"', "-", *words]
    result = subprocess.run(limited, env=ENVIRONMENT, capture_output=True, text=True)
    assert result.returncode == 2 and "ulimit -v allows 2.0 GB" in result.stderr


@pytest.mark.parametrize("words", [(TOY, "--output"), ("analyze",), ("status",), ("measure",)])
def test_a_name_that_is_too_long_is_named(tmp_path, words):
    assert "too long" in refusal(*words, tmp_path / ("x" * 300), status=None)


@pytest.mark.long
@pytest.mark.parametrize("words", [(TOY, "--output"), ("analyze",), ("status",), ("measure",)])
def test_a_directory_without_permission_is_named(toy_copy, words):
    unprivileged = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] * (not os.geteuid())
    if unprivileged and subprocess.run(["sh", "-c", f"{' '.join(unprivileged)} true"]).returncode:
        pytest.skip("root cannot give up its privileges here")
    toy_copy.chmod(0)
    words = [*unprivileged, *command(*words, toy_copy)]
    result = subprocess.run(words, env=ENVIRONMENT, capture_output=True, text=True)
    toy_copy.chmod(0o700)
    assert result.returncode and "Permission denied" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.long
def test_a_directory_may_have_a_latin_1_name(tmp_path):
    path = tmp_path / os.fsdecode("größe".encode("latin-1"))
    words = command(TOY, "--output", path, *settings(production__updates=50))
    assert not subprocess.run(words, env=ENVIRONMENT, capture_output=True).returncode
    assert run_json("analyze", path, "--json") == json.loads((path / "results.json").read_text())
    assert run_json("archive", path, path / "copy", "--json")["bytes"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"production__target_error": 1e-300}, "production.target_error"),
        ({"method": "slope", "beta__max": 1 + 1e-12, "beta__report": ""}, "beta.max"),
    ],
)
def test_numbers_beyond_all_use_are_refused(tmp_path, keys, message):
    assert message in refusal(TOY, "--output", tmp_path / "run", *settings(**keys))
