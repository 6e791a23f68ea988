"""A study is one thing for a run, STOP, status, analyze, archive and the API, finished or not."""

import json
import shutil

import pytest
from launch import TESTS, refusal, results, run, run_json, settings, without_texts

import hpc_muca

# Three lattices, far too small for physics. The scale is made up.
STUDY = """
study: {lattices: [4x4x4x4, 6x4x4x4, 8x4x4x4], updates: [60, 48, 24]}
temperature: {min: 1.02, max: 1.3}
scale: {beta: [5.5, 5.9, 6.1], r0_over_a: [3, 6, 8.5]}
method: slope
slope: {points: 3, settling: 4}
topology: {flow_time: 0.3}
thermalisation: {measuring: 10}
plots: false
"""
STORED = TESTS / "data" / "format3" / "study"  # Nt = 4 and 6, finished by an earlier release


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    (path := tmp_path_factory.mktemp("config") / "study.yaml").write_text(STUDY)
    return path


def task(config, folder, nt, *words, seed=1, **options):
    """One run of the study, as a task of a job array makes it."""
    directory = folder / f"nt{nt}" / f"seed-{seed}"
    return run(config, "--output", directory, "--nt", nt, *words, *settings(seed=seed), **options)


def only_begin(config, folder, nt, *words, seed=1):
    """Leave a run with its first checkpoint, which has no samples."""
    (stop := folder / f"nt{nt}" / f"seed-{seed}" / "STOP").parent.mkdir(parents=True, exist_ok=True)
    stop.touch()
    task(config, folder, nt, *words, seed=seed)
    stop.unlink()


@pytest.fixture(scope="module")
def two_finished(config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("two") / "study"
    for nt in (4, 6):
        task(config, folder, nt)
    return folder


@pytest.fixture
def half_way(two_finished, tmp_path):
    """Nt = 4 and 6 are finished, and Nt = 8 has not begun."""
    return shutil.copytree(two_finished, tmp_path / "study")


def test_a_lattice_that_thermalises_is_left_out_with_a_note(config, half_way):
    only_begin(config, half_way, 8)
    found = run_json("analyze", half_way, "--json")
    alone = run_json("analyze", half_way / "nt4", half_way / "nt6", "--continuum", "--json")
    assert found["exponent"]["value"] == pytest.approx(alone["exponent"]["value"])
    assert [nt for nt, *_ in found["lattices"]] == [4, 6]
    assert found["warning_codes"][0] == "unfinished"
    assert found["warnings"][0].startswith("nt8/seed-1: this lattice is left out")
    assert hpc_muca.open_run(half_way).results() == found == results(half_way)
    assert "unfinished" in (half_way / "susceptibility.csv").read_text().splitlines()[0]


@pytest.mark.parametrize("second_has_begun", [False, True])
def test_the_first_lattice_gives_its_own_results(config, half_way, second_has_begun):
    shutil.rmtree(half_way / "nt6")
    if second_has_begun:
        only_begin(config, half_way, 6)
    found = run_json("analyze", half_way, "--json")
    assert found["ratios"] == results(half_way / "nt4" / "seed-1")["ratios"]
    assert "only Nt = 4 has a result so far" in found["warnings"][0]
    assert not (half_way / "results.json").exists()
    with pytest.raises(hpc_muca.Failure, match=r"run.lattices\[4\].curve"):
        hpc_muca.open_run(half_way).curve()


@pytest.mark.parametrize("method", ["slope", "multicanonical", "charge"])
def test_a_study_without_any_samples_says_so(config, tmp_path, method):
    words = settings(method=method) + (settings(slope="") if method != "slope" else [])
    only_begin(config, tmp_path, 4, *words)
    assert "no lattice has enough production samples yet: nt4/seed-1" in refusal(
        "analyze", tmp_path
    )
    shutil.rmtree(tmp_path / "nt4")
    assert "has a checkpoint yet" in refusal("archive", tmp_path, tmp_path / "copy")
    assert len(run_json("status", tmp_path, "--json")["not_begun"]) == 3


def test_an_anchor_that_has_only_begun_does_not_hold_up_the_ratios(config, half_way):
    before = run_json("analyze", half_way, "--json")
    words = settings(anchor__temperature=1.02)
    directory = half_way / "nt4" / "seed-1"
    beta = results(directory)["reference"]["beta"]
    keys = settings(study="", temperature="", slope="", lattice="4x4x4x4", method="charge")
    (anchor := directory / f"anchor-{beta:.7g}").mkdir()
    (anchor / "STOP").touch()
    run(config, "--output", anchor, *keys, *settings(beta__report=beta))
    only_begin(config, half_way, 4, *words)
    found = run_json("analyze", half_way, "--json")
    assert found["exponent"]["value"] == pytest.approx(before["exponent"]["value"])
    assert f"nt4/seed-1/{anchor.name}" in found["warnings"][0]


def test_warnings_name_the_lattice_and_the_seed(config, half_way):
    task(config, half_way, 4, seed=2)
    with (half_way / "nt4" / "seed-2" / "samples-q0.bin").open("r+b") as file:
        file.seek(-10, 2)
        file.write(b"damage")
    warnings = run_json("analyze", half_way, "--json")["warnings"]
    assert not any(text.startswith("seed-") for text in warnings)
    assert any(text.startswith("nt6/seed-1: ") and "study.updates" in text for text in warnings)
    assert any(text.startswith("nt4, seeds 1 and 2: ") for text in warnings)
    assert any("nt4/seed-2: samples-q0.bin is damaged" in text for text in warnings)
    assert "nt4/seed-2: samples-q0.bin" in run("archive", half_way, half_way / "copy").stderr


def test_warnings_name_the_lattice_of_folders_with_other_names(tmp_path):
    folders = [
        shutil.copytree(STORED / f"nt{nt}", tmp_path / name) for nt, name in ((4, "a"), (6, "b"))
    ]
    warnings = run_json("analyze", *folders, "--continuum", "--json")["warnings"]
    assert {text.partition(": ")[0] for text in warnings if "seed-1" in text} == {
        "Nt = 4, seed-1",
        "Nt = 6, seed-1",
    }


def test_a_stop_file_in_the_studys_folder_stops_every_run(config, tmp_path):
    (tmp_path / "STOP").touch()
    output = run(config, "--output", tmp_path).stdout
    assert not list(tmp_path.rglob("results.json"))
    assert f"nt4/seed-1: stopped with a checkpoint: found {tmp_path / 'STOP'}" in output
    assert "stopped with a checkpoint" in task(config, tmp_path, 6).stdout
    found = run_json("status", tmp_path, "--json")
    assert found["stop_requested"] and found["not_begun"] == ["nt8/seed-1"]
    assert run_json("status", tmp_path / "nt6" / "seed-1", "--json")["stop_requested"]
    assert run("status", tmp_path).stdout.count("STOP") == 1


def test_a_stop_file_in_a_lattices_folder_stops_only_its_seeds(config, half_way):
    (half_way / "nt4" / "STOP").touch()
    assert "stopped with a checkpoint" in task(config, half_way, 4, seed=2).stdout
    found = run_json("status", half_way, "--json")
    assert [each["stop_requested"] for each in found["runs"].values()] == [True, True, False]


def test_a_study_is_finished_only_with_its_last_run(config, half_way):
    found = run_json("status", half_way, "--json")
    assert not found["finished"] and found["not_begun"] == ["nt8/seed-1"]
    assert "Finished: 2 of 3 runs.\nNot begun: nt8/seed-1." in run("status", half_way).stdout
    output = run(config, "--output", half_way).stdout
    assert "the continuum limit of Nt = 4, 6, 8" in output
    assert run_json("status", half_way, "--json")["finished"]
    assert "unfinished" not in results(half_way)["warning_codes"]


@pytest.mark.parametrize(
    ("words", "seed", "first"),
    [([], 2, 1), (settings(seed=2), 3, 2), ([], 2024, 2024)],
)
def test_a_task_knows_the_other_seeds_of_its_study(config, tmp_path, words, seed, first):
    only_begin(config, tmp_path, 4, *settings(study__seeds=2), *words, seed=seed)
    found = run_json("status", tmp_path, "--json")
    expected = {f"nt{nt}/seed-{each}" for nt in (4, 6, 8) for each in (first, first + 1)}
    assert {*found["runs"], *found["not_begun"]} == expected


def test_a_study_of_an_earlier_release_is_finished_with_the_runs_that_it_has():
    assert run_json("status", STORED, "--json")["finished"]


def test_one_damaged_run_does_not_hide_the_status_of_the_others(half_way):
    for path in (half_way / "nt4" / "seed-1").glob("checkpoint*"):
        path.write_bytes(b"")
    found = run_json("status", half_way, "--json")
    assert [*found["runs"]] == ["nt6/seed-1"] and [*found["problems"]] == ["nt4/seed-1"]
    assert found["failure"].startswith("nt4/seed-1: ")


def test_the_archive_of_an_unfinished_study_knows_what_it_lacks(half_way, tmp_path):
    assert "have not begun: nt8/seed-1" in run("archive", half_way, tmp_path / "copy").stderr
    assert not run_json("status", tmp_path / "copy", "--json")["finished"]
    archived = hpc_muca.open_run(tmp_path / "copy").results()
    assert without_texts(archived) == without_texts(run_json("analyze", half_way, "--json"))


@pytest.mark.parametrize("ranks", [None, 2])
def test_an_oversized_lattice_is_refused_before_anything_is_written(config, tmp_path, ranks):
    words = settings(study__lattices="[4x4x4x4, 6x4x4x4, 8x980x980x980]")
    message = refusal(config, "--output", tmp_path / "out", *words, ranks=ranks)
    assert not list(tmp_path.iterdir())
    assert "nt8/seed-1: " in message and "needs at least" in message


def test_a_later_runs_directory_is_checked_before_the_first_begins(config, tmp_path):
    (last := tmp_path / "nt8" / "seed-1").mkdir(parents=True)
    (last / "results.json").write_text("{}")
    assert "nt8/seed-1 holds results.json" in refusal(config, "--output", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["nt8"]


def test_a_task_does_not_begin_while_another_lattices_keys_are_refused(config, tmp_path):
    beyond_the_scale = settings(temperature__max=1.5)
    stderr = task(config, tmp_path, 4, *beyond_the_scale, status=2).stderr
    assert "nt8/seed-1: " in stderr and "temperature.max" in stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("contents", ["", "[1]", json.dumps({"my": "notes"})])
def test_another_file_named_like_the_outline_is_never_overwritten(config, tmp_path, contents):
    (tmp_path / "study.json").write_text(contents)
    assert "Move it away" in refusal(config, "--output", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == [contents]


def test_samples_are_read_from_one_lattice_of_a_study():
    study = hpc_muca.open_run(STORED)
    with pytest.raises(hpc_muca.Failure, match=r"run.lattices\[4\]"):
        study.samples(1)
    assert [*study.lattices] == [4, 6]
    assert study.lattices[6].results() == hpc_muca.open_run(STORED / "nt6").results()
