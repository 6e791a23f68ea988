"""Stopping and resuming, on the same ranks and on others."""

import json
import shutil
import signal
import time

import h5py
import numpy as np
import plain
import pytest
from kills import run_with_kills
from launch import TESTS, TINY, TOY, read_until, refusal, results, run, run_json, settings, start
from simulation import pulls

import hpc_muca
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.record import read_record
from hpc_muca.storage.samples import read_columns

TWO_DOMAINS = settings(parallel__grid="1x1x1x2")


def samples(path, sector):
    directory = RunDirectory(path)
    return read_columns(
        directory.samples[sector], read_record(directory.checkpoint).samples[sector]
    )


def assert_extends(longer, shorter):
    for sector in (0, 1):
        old, new = samples(shorter, sector), samples(longer, sector)
        assert len(new["action"]) > len(old["action"])
        for name, values in old.items():
            assert np.array_equal(new[name][: len(values)], values, equal_nan=True)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    directory = tmp_path_factory.mktemp("tiny") / "run"
    run(TINY, "--output", directory, *TWO_DOMAINS, ranks=2)
    return directory


def test_an_su3_run_reweights_its_observables(finished_tiny):
    found = results(finished_tiny)
    assert found["ratios"][1]["T_over_Tc"] == pytest.approx(1.503, abs=0.001)
    zero = [row for row in found["observables"]["plaquette"] if row["sector"] == 0]
    assert 0.55 < zero[0]["value"] < zero[1]["value"] < zero[2]["value"] < 0.60
    assert all(0 < row["value"] < 0.3 for row in found["observables"]["polyakov_loop"])
    for sector in (0, 1):
        columns = samples(finished_tiny, sector)
        assert ((np.rint(abs(columns["proposed_charge"])) == sector) == columns["stayed"]).all()
        assert (np.rint(abs(columns["charge"])) == sector).all()


def test_the_checkpoint_holds_the_field_as_documented(finished_tiny):
    with h5py.File(finished_tiny / "checkpoint.h5") as file:
        assert file.attrs["format_version"] == 4
        rows = file["fields/q1"][0]
    third = np.cross(rows[..., 0, :], rows[..., 1, :]).conj()
    u = np.concatenate([rows, third[..., None, :]], axis=-2)
    last = {name: values[-1] for name, values in samples(finished_tiny, 1).items()}
    assert plain.action(u) == pytest.approx(last["action"], rel=1e-7)  # single precision
    assert abs(plain.polyakov_loop(u)) == pytest.approx(last["polyakov_loop"], rel=1e-12)


@pytest.mark.long
def test_stopping_in_every_stage_changes_no_digit(undisturbed, tmp_path):
    words = TINY, "--output", tmp_path, *TWO_DOMAINS
    stages = []
    for event in (
        "Q = 0, β = 5.9",
        "|Q| = 1, β = 5.7",
        "Q = 0: measuring the weight",
        "|Q| = 1: the weight W(S) is fixed",
    ):
        process = start(*words, ranks=2)
        read_until(process, event)
        process.send_signal(signal.SIGUSR1)
        read_until(process, "stopped with a checkpoint: received SIGUSR1")
        assert process.wait() == 0
        stages.append(run_json("status", tmp_path, "--json")["stage"])
    run(*words, ranks=2)
    assert {"thermalisation", "building", "production"} <= set(stages)
    assert (tmp_path / "results.json").read_bytes() == (undisturbed / "results.json").read_bytes()


@pytest.mark.long
def test_kills_change_no_digit(undisturbed, tmp_path):
    report = run_with_kills([TINY, *TWO_DOMAINS], undisturbed, tmp_path, 8, seed=1)
    assert sum(report.stages.values()) == 8 and report.during_writes > 0
    assert (tmp_path / "results.json").read_bytes() == (undisturbed / "results.json").read_bytes()


def test_kills_change_no_digit_of_the_gaussian_model(tmp_path):
    words, calm = [TOY, *settings(production__updates=1000)], tmp_path / "calm"
    run(*words, "--output", calm, ranks=2)
    assert sum(run_with_kills(words, calm, tmp_path / "killed", 2, seed=1).stages.values()) == 2
    assert (tmp_path / "killed/results.json").read_bytes() == (calm / "results.json").read_bytes()


def test_extending_a_run_equals_asking_for_more_at_once(finished_toy, tmp_path):
    run(TOY, "--output", tmp_path, *settings(production__updates=500))
    assert not results(tmp_path)["reliable"]
    run(TOY, "--output", tmp_path)
    assert results(tmp_path) == results(finished_toy)
    run(TOY, "--output", tmp_path, *settings(production__updates=100))  # loses nothing
    assert results(tmp_path) == results(finished_toy)


def test_a_target_error_extends_a_finished_run(finished_toy, toy_copy):
    target = 0.6 * results(finished_toy)["ratios"][1]["error"]
    run(TOY, "--output", toy_copy, *settings(production__target_error=target))
    assert 0.6 * target < results(toy_copy)["ratios"][1]["error"] <= target
    assert_extends(toy_copy, finished_toy)


@pytest.mark.long
def test_more_and_fewer_walkers_keep_every_sample(finished_toy, toy_copy, tmp_path):
    run(TOY, "--output", toy_copy, *settings(production__updates=6000), ranks=4)
    assert_extends(toy_copy, finished_toy)
    middle = shutil.copytree(toy_copy, tmp_path / "middle")
    for ranks, updates in ((1, 6500), (3, 9000)):
        run(TOY, "--output", toy_copy, *settings(production__updates=updates), ranks=ranks)
    assert_extends(toy_copy, middle)
    assert set(samples(toy_copy, 1)["walker"]) == set(range(6))  # a retired number is not reused
    assert max(map(abs, pulls(results(toy_copy)))) < 3.5


@pytest.mark.long
def test_resuming_on_another_grid_continues_the_same_chain(undisturbed, tmp_path):
    ends = []
    for ranks, grid in ((1, "1x1x1x1"), (3, "1x1x3x1"), (3, "2x1x1x1")):
        copy = shutil.copytree(undisturbed, tmp_path / grid)
        more = settings(production__updates=408, parallel__grid=grid, parallel__walkers=1)
        output = run(TINY, "--output", copy, *more, ranks=ranks).stdout
        assert ("1 of the 3 ranks will be idle" in output) == (grid == "2x1x1x1")
        assert_extends(copy, undisturbed)
        ends.append(samples(copy, 0)["action"][-1])
    assert ends == pytest.approx([ends[0]] * 3, abs=0.01)


def test_a_frozen_weight_can_be_reused(finished_toy, tmp_path):
    reuse = settings(seed=2, weight__reuse=finished_toy)
    assert "measuring the weight" not in run(TOY, "--output", tmp_path / "new", *reuse).stdout
    old, new = (
        read_record(path / "checkpoint.h5").state for path in (finished_toy, tmp_path / "new")
    )
    assert [s.builder.weight for s in old.sectors] == [s.builder.weight for s in new.sectors]
    assert max(map(abs, pulls(results(tmp_path / "new")))) < 3.5
    crowd = settings(thermalisation__measuring=100, production__updates=100)
    run(TOY, "--output", tmp_path / "crowd", *reuse, *crowd, ranks=4)  # with clones
    for sector in read_record(tmp_path / "crowd" / "checkpoint.h5").state.sectors:
        assert [walker.burnt > 10 for walker in sector.walkers] == [True] * 4
    wider = *reuse, *settings(beta__max=5)
    assert "beta.max is 4.0 there" in refusal(TOY, "--output", tmp_path / "wider", *wider)


@pytest.mark.parametrize(
    "how", ["stop file", "SIGTERM", pytest.param("SIGINT", marks=pytest.mark.long)]
)
def test_a_running_job_can_be_inspected_but_not_joined_and_stops_on_request(tmp_path, how):
    words = (
        TOY,
        "--output",
        tmp_path,
        *settings(production__updates="1e9", checkpoint__every="0.2s"),
    )
    process = start(*words)
    try:
        read_until(process, "|Q| = 1: the weight W(S) is fixed")
        if how == "stop file":
            assert "is in use by process" in refusal(*words)
            status = run_json("status", tmp_path, "--json")
            assert status["running"] and not status["finished"] and status["seconds_left"] > 0
            while run("analyze", tmp_path, status=None).returncode == 2:  # no samples yet
                time.sleep(0.2)
            assert not (tmp_path / "results.json").exists()  # that is for the job to write
            (tmp_path / "STOP").touch()
        else:
            process.send_signal(getattr(signal, how))
        assert process.wait(60) == 0
    finally:
        process.kill()
    reason = "STOP" if how == "stop file" else how
    assert reason in (tmp_path / "run.log").read_text().splitlines()[-1]
    assert not run_json("status", tmp_path, "--json")["running"]


@pytest.mark.long
def test_the_job_end_from_slurm_is_a_deadline(tmp_path):
    end = {"SLURM_JOB_END_TIME": str(int(time.time()) + 8)}
    output = run(TOY, "--output", tmp_path, *settings(production__updates="1e9"), env=end).stdout
    assert "the time limit is near" in output


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    """The stored run must never be regenerated: it stands for what users have on disk."""
    kept = TESTS / "data" / "format1"
    copy = shutil.copytree(kept, tmp_path / "run")
    assert run_json("status", copy, "--json")["stage"] == "production"
    found, expected = run_json("analyze", copy, "--json"), results(kept)
    assert found["round_trips"] == expected["round_trips"]
    row, before = found["ratios"][0], expected["ratios"][0]
    assert row["ln_ratio"] == pytest.approx(before["ln_ratio"], rel=1e-9)
    assert before["error"] / 2 <= row["error"] <= 2 * before["error"]  # it depends on the bins
    run(kept / "config.yaml", "--output", copy, *settings(weight__patience=1000))
    assert_extends(copy, kept)
    assert run_json("status", copy, "--json")["finished"]


@pytest.mark.parametrize("method", ["multicanonical", "slope", "charge"])
def test_a_run_of_format_2_gives_the_same_results_and_resumes(method, tmp_path):
    """These too must never be regenerated. The slope run is unfinished."""
    kept = TESTS / "data" / "format2" / method
    copy, expected = shutil.copytree(kept, tmp_path / "run"), results(kept)
    found = hpc_muca.open_run(copy).results()
    if method != "slope":
        del expected["slopes"]  # it is empty
    assert found.keys() >= expected.keys() and found["round_trips"] == expected["round_trips"]
    for table in {"ratios", "curve", "absolute", "slopes"} & expected.keys():
        for row, before in zip(found[table], expected[table], strict=True):
            exact = {key: value for key, value in before.items() if "error" not in key}
            if method == "slope":  # the multiple of its control variate is fitted to the bins
                fitted = "action_difference" if table == "slopes" else "ln_ratio"
                assert abs(row[fitted] - exact.pop(fitted)) <= before["error"] / 2 + 1e-9
            assert {key: row[key] for key in exact} == pytest.approx(exact, rel=1e-9, abs=1e-9)
            # Errors depend on the rule for the bins, of which runs so short have only a few.
            assert before["error"] / 2 <= row["error"] + 1e-9 <= 2 * before["error"] + 2e-9
    longer = settings(production__updates=1200 if method == "slope" else 320)
    run(kept / "config.yaml", "--output", copy, *longer)
    assert_extends(copy, kept)
    state = run_json("status", copy, "--json")
    assert state["finished"] and state["configuration"]["topology"]["flow_integrator"] == "rk3"
    for notes in kept.glob("fields/*.json"):
        saved = json.loads(notes.read_text())
        action = run_json("measure", notes.with_name(saved["file"]), "--json")["action"]
        assert action == pytest.approx(saved["action"], rel=1e-6)


SLOPE = settings(method="slope", slope__points=3, slope__settling=20, production__updates=200)


@pytest.mark.long
def test_the_slope_method_with_tuned_hmc_resumes_to_the_same_digits(tmp_path):
    words = TINY, *SLOPE, *settings(update__algorithm="hmc")
    output = run(*words, "--output", tmp_path / "whole").stdout
    assert "trajectory length is tuned" in output and "two sector checks is tuned" in output
    for event in ("trajectory length is tuned", "|Q| = 1, β = 5.9: a walker", "β = 5.8: a walker"):
        process = start(*words, "--output", tmp_path / "pieces")
        read_until(process, event)
        process.send_signal(signal.SIGUSR1)
        read_until(process, "stopped with a checkpoint")
        assert process.wait() == 0
    run(*words, "--output", tmp_path / "pieces")
    assert results(tmp_path / "pieces") == results(tmp_path / "whole")
    assert [row["beta"] for row in results(tmp_path / "whole")["slopes"]] == [5.7, 5.8, 5.9]
    run("analyze", tmp_path / "whole")
    assert (tmp_path / "whole" / "plots" / "slopes.png").exists()


def test_slope_runs_extend_merge_and_give_the_same_keys(finished_toy, tmp_path):
    words = TOY, *settings(method="slope", estimator="improved", slope__settling=20)
    first, second = tmp_path / "first", tmp_path / "second"
    run(*words, "--output", first)
    before = shutil.copytree(first, tmp_path / "before")
    run(*words, "--output", first, *settings(production__updates=4000))
    assert_extends(first, before)
    assert results(first).keys() == {*results(finished_toy), "slopes"}
    run(*words, "--output", second, *settings(seed=2, production__target_error=0.3))
    merged = run_json("analyze", first, second, "--json")
    assert merged["ratios"][1]["error"] < results(second)["ratios"][1]["error"] <= 0.3
    assert merged["estimator"] == "improved" and max(map(abs, pulls(merged))) < 3.5
    assert "method is slope there" in refusal("analyze", second, finished_toy)
