"""Windows: cutting W, joining their samples, and whole runs against exact answers."""

import math

import numpy as np
import pytest
from launch import TESTS, refusal, results, run, run_json, settings
from scipy.special import logsumexp
from simulation import Simulation, assert_standard_normal, pulls

import hpc_muca
from hpc_muca.methods.multicanonical.windows import cut_into_windows, window_shares
from hpc_muca.sampling.weight import SplineWeight
from hpc_muca.statistics.mbar import Mbar
from hpc_muca.statistics.windows import WindowEnsemble

WINDOWS = TESTS / "data" / "windows.yaml"
HALF = 500  # of the variables, so that the density of states is S^(HALF − 1)
_KNOTS = np.linspace((HALF - 1) / 3, HALF - 1, 24)
FLAT = SplineWeight(_KNOTS[0], _KNOTS[-1], 1, 3, tuple((HALF - 1) * np.log(_KNOTS)))
CUT = cut_into_windows(FLAT, 7)
_ACTIONS = np.linspace(100, 700, 20_000)


def independent_samples(seed, each=200, memory=1):
    """Exact ones from each window, of which every value is held `memory` times."""
    chance, actions = np.random.default_rng(seed), []
    for window in CUT:
        density = (HALF - 1) * np.log(_ACTIONS) - window.at(_ACTIONS)
        cumulative = np.cumsum(np.exp(density - density.max()))
        drawn = np.interp(chance.random(each) * cumulative[-1], cumulative, _ACTIONS)
        actions.append(np.repeat(drawn, memory))
    numbers, rows = np.repeat(range(len(CUT)), each * memory), np.arange(len(CUT) * each * memory)
    chain = {"walker": 0 * rows, "visit": numbers, "round_trips": rows // (10 * memory)}
    return chain | {"window": numbers, "action": np.concatenate(actions), "weight": 0.0 * rows}


def test_windows_follow_the_weight_and_are_equally_many_widths():
    assert [w.high for w in CUT[:-1]] == [w.low for w in CUT[1:]]
    assert [w.beta_max for w in CUT] == pytest.approx(np.geomspace(3, 1, 8)[:-1], rel=1e-3)
    for window in CUT:
        inside = np.linspace(window.low, window.high, 50)
        assert window.at(inside) == pytest.approx([*map(FLAT.value, inside)], abs=2e-3)
        assert window.slope(window.high + 100) == window.beta_min


@pytest.mark.parametrize("count", [2, 3, 10, 19, 20, 86])
def test_the_ends_get_more_updates_at_little_cost_in_variance(count):
    shares = window_shares(count)
    assert shares.sum() == pytest.approx(1) and np.mean(1 / shares) / count < 1.21
    assert shares[0] == shares[-1] >= min(3.9 / (count + 6), 0.14)


def test_the_mixture_solves_the_equations_of_mbar():
    samples = independent_samples(1)
    weight = Mbar(CUT, samples["window"], samples["action"]).weight(samples["action"])
    exponents = -np.array([window.at(samples["action"]) for window in CUT])
    constants = np.zeros(len(CUT))
    for _ in range(3000):  # the plain iteration, on the samples themselves
        mixture = logsumexp(exponents + constants[:, None], axis=0)
        constants = -logsumexp(exponents - mixture, axis=1)
    assert np.ptp(weight + mixture) < 2e-3


@pytest.mark.parametrize(("each", "memory"), [(200, 1), (50, 4)])
def test_the_errors_include_those_of_the_joints(each, memory):
    log_weight, found = Simulation().description.theory.observables.log_weight, []
    for seed in range(100):
        ensemble = WindowEnsemble(independent_samples(seed, each, memory), log_weight, (), CUT)
        log_z, (mean,) = ensemble.log_z([1.5, 3], 1), ensemble.means([ensemble.action], [2])
        misses = [*(log_z.values + HALF * np.log([1.5, 3])), mean.values[0] - HALF / 2]
        found.append(misses / np.append(log_z.errors, mean.errors))
    for column in np.transpose(found):
        assert_standard_normal(column)


@pytest.mark.long
def test_a_run_resumes_merges_and_reweights(tmp_path):
    whole, pieces, plain = (tmp_path / name for name in ("whole", "pieces", "plain"))
    run(WINDOWS, "--output", whole)
    found = results(whole)
    assert found["reliable"] and max(map(abs, pulls(found, 1.5))) < 3.5
    run(WINDOWS, "--output", pieces, "--time-limit", "3s")
    run(WINDOWS, "--output", pieces)
    assert results(pieces) == found
    assert len(set(hpc_muca.open_run(whole).samples(1)["window"])) > 4

    run(WINDOWS, "--output", plain, *settings(seed=2, weight__windows=1, weight__reuse=whole))
    merged = run_json("analyze", plain, whole, "--json")
    assert max(map(abs, pulls(merged, 1.5))) < 3.5
    assert merged["ratios"][-1]["error"] < found["ratios"][-1]["error"]
    betas = np.array([1, 1.41, 2])
    mean = hpc_muca.open_run(whole).reweight("action", betas, sector=0)
    assert max(abs(mean.value - 1000 / betas) / mean.error) < 3.5


def test_the_improved_estimator_is_exact_with_walkers_in_every_window():
    options = "estimator=improved", "gaussian.bound=", "topology.check_every=2"
    found = Simulation(*options, path=WINDOWS).run(walkers=8).results()
    row = found["ratios"][-1]
    assert abs(row["ln_ratio"] + 11 * math.log(2)) < 3.5 * row["error"] < row["plain_error"]


@pytest.mark.parametrize("walkers", [2, 3])
def test_walkers_step_next_door_and_do_not_jump_over_each_other(walkers):
    samples = Simulation("weight.windows=18", path=WINDOWS).run(walkers).samples[0]
    tours = [[s.observables["window"] for s in samples if s.walker == n] for n in range(walkers)]
    steps = abs(np.concatenate([*map(np.diff, tours)]))
    assert len(set().union(*tours)) == 18 and np.mean(steps[steps > 0] == 1) > 0.85


def test_too_short_a_tour_gives_no_number_or_an_unreliable_one():
    short = Simulation("production.updates=300", path=WINDOWS)
    with pytest.raises(hpc_muca.Failure, match="not yet been to every window"):
        short.run(until="production").run(most_updates=200).results()
    assert not short.run().results()["reliable"]


def test_the_papers_builder_has_no_windows():
    assert "weight.windows: needs a weight W(S) from a scan" in refusal(
        WINDOWS, *settings(weight__builder="paper")
    )
    assert "Give auto, or 1 to" in refusal(WINDOWS, *settings(weight__windows=0))


@pytest.mark.long
def test_pulls_are_correct_over_a_hundred_seeds():
    runs = (Simulation(f"seed={seed}", path=WINDOWS).run(1 + seed % 3) for seed in range(100))
    found = [simulation.results() for simulation in runs]
    for column in np.transpose([pulls(one, 1.5) for one in found]):
        assert_standard_normal(column)
    assert np.mean([one["reliable"] for one in found]) >= 0.9


def test_a_mode_that_differs_from_walker_to_walker_is_seen():
    samples, chance = independent_samples(1), np.random.default_rng(1)
    samples |= {"walker": samples["window"], "round_trips": samples["round_trips"] % 20}
    noise = chance.normal(size=len(samples["action"])) + samples["action"] / 50
    frozen = noise + 2 * (-1) ** samples["walker"]
    quick, slow = (
        WindowEnsemble(samples | {"mode": x}, None, ["mode"], CUT).modes.times["mode"][0]
        for x in (noise, frozen)
    )
    assert quick < 1 and slow > 20


def test_stored_runs_keep_their_windows():
    """A checkpoint holds only W and their number, so `cut` is part of its format."""
    window = CUT[3]
    found = window.low, window.high, window.beta_min, window.beta_max, *window.values
    assert found == pytest.approx(
        [
            266.353608906,
            311.616460957,
            1.60133017557,
            1.87343848239,
            2786.82757552,
            2814.32189773,
            2840.38010248,
            2865.14479719,
        ],
        rel=1e-9,
    )


@pytest.mark.parametrize("windows", [1, "auto"])
def test_a_sector_with_a_borrowed_weight_waits_for_the_other(windows):
    lender = Simulation(path=WINDOWS).run(until="production")
    borrower = Simulation(f"weight.windows={windows}", path=WINDOWS)
    borrower.description.sampling.borrow(borrower.state, lender.description, lender.state)
    borrower.state.sectors[1].thermalisation = lender.state.sectors[1].thermalisation
    assert borrower.schedule.stage == "thermalisation"
    assert borrower.schedule.sectors[1].stage_progress().detail == "waiting for the other sector"
