"""Wrong numbers that a confident error once hid: each now is right, or is marked unreliable."""

import math
import re
import shutil
from unittest import mock

import numpy as np
import pytest
import random_runs
from launch import TAIL, TESTS, TOY, refusal, results, run, run_json, settings
from scipy.signal import lfilter
from simulation import Simulation

import hpc_muca
from hpc_muca.config.resolving import resolve
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import key_facts
from hpc_muca.statistics.fixed_coupling import FixedCouplingEnsemble
from hpc_muca.statistics.fixed_coupling_doubts import coupling_doubts
from hpc_muca.statistics.modes import Modes
from hpc_muca.storage.stored import StoredRun


def gaussian(**keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return Simulation(
        description=resolve({"model": "gaussian", "topology.block_lengths": "fixed"} | keys)
    )


def names_a_key(text):
    return any(
        word.rstrip(".") in {*key_facts(Config), "anchor"} for word in re.findall(r"[\w.]+", text)
    )


def leaky_blocks():
    model = {"gaussian__variables": 200, "gaussian__extra": 0, "gaussian__bound": 1}
    chain = {"topology__check_every": 4, "slope__settling": 10, "production__updates": 6000}
    span = {"beta__min": 1, "beta__max": 4, "beta__report": 4}
    return gaussian(method="slope", estimator="improved", **model, **chain, **span).run()


def test_states_inside_leaky_blocks_give_way_to_the_block_ends(monkeypatch):
    done = leaky_blocks()

    def check(found):
        (row,), facts = found["ratios"], found["sectors"][1]
        assert abs(row["ln_ratio"] - 0.3352) < 3 * row["error"] < 0.2 and found["reliable"]
        assert facts["estimator"] == "control_variate"
        assert facts["in_block_shift"] < -5 * facts["in_block_shift_error"]

    check(done.results())
    # If the bound were wrong, the measured shift would still decide.
    monkeypatch.setattr("hpc_muca.estimators.improved._bias_bound", lambda *_: 0.0)
    check(found := done.results())
    assert "fell_back" in found["warning_codes"]


def test_round_trips_that_miss_where_the_weight_lies_prove_nothing():
    steep = "charge.bias=[8, 0, -3, -5]", "charge.highest=1.2", "production.updates=6000"
    found = Simulation("beta.report=1", "seed=3", *steep, path=TAIL).run().results()
    (row,) = found["couplings"]
    assert row["round_trips"] > 20 and row["ln_z1_over_z0"] + 6.588 > 4 * row["error"]
    assert found["warning_codes"] == ["thin_overlap"] and not found["reliable"]


def crowd(seed=1):
    motion = {
        "update__integrator": "leapfrog",
        "update__trajectory_length": 0.14,
        "update__steps": 1,
    }
    chain = {"topology__check_every": 10, "slope__settling": 20, "production__updates": 10_000}
    span = {"beta__min": 1, "beta__max": 3, "beta__report": 3}
    return gaussian(method="slope", seed=seed, **motion, **chain, **span).run(walkers=96).results()


def test_many_slow_walkers_wait_for_their_common_lag():
    (row,) = crowd()["ratios"]
    assert abs(row["ln_ratio"] + 11 * math.log(3)) < 3.5 * row["error"] < 7


def test_walkers_that_have_not_waited_are_found_out(monkeypatch):
    """As in a run that an earlier release has stored."""
    target = "hpc_muca.methods.slope.sampler.SlopeSampler._settling_after"
    monkeypatch.setattr(target, lambda self, drifting: 2 * drifting)
    assert {"common_start", "not_thermalised"} & {*crowd()["warning_codes"]}


def chains(count, length, memory, lag=0.0, seed=1):
    """Of unit variance, all `lag` from their mean at first."""
    drive = np.random.default_rng(seed).normal(size=(count, length)) * math.sqrt(1 - memory**2)
    drive[:, 0] = drive[:, 0] / math.sqrt(1 - memory**2) + lag
    walker = np.repeat(np.arange(count), length)
    action = lfilter([1], [1, -memory], drive).ravel()
    return {"walker": walker, "visit": 0 * walker, "beta": 0 * walker, "action": action}


def doubts_of(ensemble):
    return coupling_doubts([ensemble], [ensemble.mean_integrand()], "Q = 0", np.ones((1, 1)))


def test_the_common_lag_grows_with_the_walkers_as_the_error_shrinks():
    def lag(count, burn_in):
        samples = chains(count, 50, 0.9)
        return Modes(samples, (), np.arange(count) * 50).common_lag(burn_in)

    assert lag(400, 10) == pytest.approx(1.5 * 0.9**11 * 10 * math.sqrt(400 / 50 / 19), rel=0.15)
    assert lag(400, 10) / lag(100, 10) == pytest.approx(2, rel=0.2) and lag(400, 60) < 0.03


def test_pooled_walkers_show_a_drift_that_none_shows_alone():
    drifts = [
        FixedCouplingEnsemble(chains(400, 10, 0.8, lag), 0).pooled_drift() for lag in (0, 0.7)
    ]
    assert abs(drifts[0]) < 3 and drifts[1] > 5


def test_the_slowest_mode_sets_the_bins_and_every_time_is_reported():
    """The slow mode has 1% of the variance of S, and half of that of its mean."""
    slow = chains(1, 20_000, 0.98, seed=2)["action"]
    samples = chains(1, 20_000, 0.0)
    samples |= {"action": samples["action"] + 0.1 * slow, "polyakov_loop": slow}
    short = {name: column[:2000] for name, column in samples.items()}
    assert FixedCouplingEnsemble(short, 0).independent_bins == 50
    (doubt, *_) = doubts_of(FixedCouplingEnsemble(short, 0, ["polyakov_loop"]))
    assert doubt.code == "too_few_bins" and "the Polyakov loop" in doubt.text
    rows = {
        row.mode: row
        for row in FixedCouplingEnsemble(samples, 0, ["polyakov_loop"]).modes.rows(0, 0, 3)
    }
    assert rows.keys() == {"action", "polyakov_loop", "holding_time"}
    found = rows["polyakov_loop"]
    assert abs(found.tau_int - 3 * 49.5) < 3 * found.error
    assert found.error / found.tau_int == pytest.approx(math.sqrt(24 * 49.5 / 20_000), rel=0.2)


def test_a_mean_that_rests_on_one_long_held_field_is_doubted():
    samples = chains(1, 1000, 0.0)
    samples["action"][300:700] = 0.0  # it adds nothing to the scatter of S
    codes = [doubt.code for doubt in doubts_of(FixedCouplingEnsemble(samples, 0))]
    assert "stuck" in codes and "too_few_bins" in codes


def test_an_anchor_meets_the_real_curve(tmp_path):
    run(TESTS / "data" / "wide_slope.yaml", "--output", tmp_path)
    found = run_json("analyze", tmp_path, "--anchor", 1.6, -8.019, 0.001, "--json")
    first, ratio = found["absolute"][0], hpc_muca.open_run(tmp_path).curve(1.6).value[0]
    assert first["beta"] == 1 and abs(first["ln_z1_over_z0"] + 3) < 3 * first["error"] < 0.15
    assert first["ln_z1_over_z0"] == pytest.approx(-8.019 - ratio, abs=1e-12)


def test_overlapping_runs_meet_on_their_real_curves(finished_toy, tmp_path):
    run(TOY, "--output", tmp_path, *settings(seed=2, beta="{min: 3.95, max: 6, report: 6}"))
    joined = hpc_muca.open_run(finished_toy, tmp_path).results(anchor=[(1, 0, 0.1)])
    parts = hpc_muca.open_run(finished_toy).curve(3.95), hpc_muca.open_run(tmp_path).curve(6)
    expected = sum(part.value[0] for part in parts)
    assert joined["absolute"][-1]["ln_z1_over_z0"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("stored", [None, "format1", "format2/multicanonical", "format2/slope"])
def test_the_charge_is_that_of_the_sample_in_old_runs_too(finished_tiny, stored):
    opened = hpc_muca.open_run(TESTS / "data" / stored if stored else finished_tiny)
    samples, stayed = (columns := opened.samples(1))["charge"], columns["stayed"] > 0
    if opened.config["model"] == "su3":
        assert 0.5 <= abs(samples).min() <= abs(samples).max() < 1.5
    assert not stayed.all() and (samples == columns["proposed_charge"]).tolist() == stayed.tolist()


def test_a_worse_estimator_never_takes_over_in_silence(tmp_path):
    common = TOY, *settings(method="slope", slope__points=3, slope__settling=10, gaussian__bound="")
    best, other, empty = (tmp_path / name for name in ("best", "other", "empty"))
    run(*common, "--output", best, *settings(estimator="improved", production__updates=1000))
    run(*common, "--output", other, *settings(seed=2, production__updates=300))
    run(*common, "--output", empty, *settings(seed=3), "--time-limit", "0s")
    assert run_json("analyze", best, empty, "--json") == results(best)
    found = run_json("analyze", other, best, "--json")
    assert found["ratios"] == results(best)["ratios"] and "substituted" in found["warning_codes"]
    assert f"least without {other}" in found["warnings"][-1]


def test_a_reference_where_the_charge_method_did_not_run_is_refused(tmp_path):
    run(TAIL, "--output", tmp_path, *settings(production__updates=600, beta__reference=1.1))
    assert "substituted" in results(tmp_path)["warning_codes"]
    assert "only at β = 1, 1.2" in refusal("analyze", tmp_path, "--reference", 1.1)
    assert run_json("analyze", tmp_path, "--reference", 1.2, "--json")["reference"]["beta"] == 1.2


def test_seeds_stand_beside_the_merged_result_and_must_agree(finished_toy, tmp_path):
    second = tmp_path / "second"
    run(TOY, "--output", second, *settings(seed=2))
    found = run_json("analyze", finished_toy, second, "--json", "--output", tmp_path / "both")
    rows, last = (
        [results(path)["ratios"][-1] for path in (finished_toy, second)],
        found["seeds"][-1],
    )
    assert [seed["value"] for seed in last["seeds"]] == [row["ln_ratio"] for row in rows]
    pull = np.diff([row["ln_ratio"] for row in rows])[0] / math.hypot(*(r["error"] for r in rows))
    assert last["chi_squared"] == pytest.approx(pull**2) and found["reliable"]
    assert "each seed" in (tmp_path / "both" / "report.html").read_text()

    def tilted(stored, sector, intact=StoredRun.samples):
        columns, tilt = intact(stored, sector), 0.2 * sector * (stored.record.config.seed == 2)
        return columns | {"weight": columns["weight"] + tilt * columns["action"]}

    with mock.patch.object(StoredRun, "samples", tilted):
        found = hpc_muca.open_run(finished_toy, second).results()
    assert "seeds_disagree" in found["warning_codes"] and not found["reliable"]


def test_a_short_anchor_names_its_own_key(tmp_path):
    copy = shutil.copytree(TESTS / "data" / "format2" / "multicanonical", tmp_path / "run")
    (anchor,) = copy.glob("anchor-*")
    warnings = hpc_muca.open_run(copy).results()["warnings"]
    own, others = ([w for w in warnings if w.startswith("anchor") == is_own] for is_own in (1, 0))
    assert "--set anchor.updates=" in own[0] and "--set production.updates=" in others[0]
    assert "--set anchor.updates=" in hpc_muca.open_run(anchor).results()["warnings"][0]
    assert all(map(names_a_key, warnings))


def test_no_random_run_is_wrong_and_reliable():
    verdicts = [random_runs.judge(number) for number in range(12)]
    assert random_runs.Summary.of(verdicts).largest < 3.5
    assert all(verdict.reliable for verdict in verdicts if verdict.case.is_ample)
    assert all(names_a_key(text) for verdict in verdicts for text in verdict.warnings)
