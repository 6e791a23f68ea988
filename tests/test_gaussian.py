"""The sampler, the builder and the analysis together, against the Gaussian model."""

import math

import numpy as np
import pytest
from simulation import Simulation, assert_standard_normal, exact_ratio, pulls

from hpc_muca.errors import StalledError


@pytest.fixture(scope="module")
def hundred_runs():
    """Twice the toy's length gives twenty bins of eight decay times, even where S is slowest."""
    return [Simulation(f"seed={seed}", "production.updates=6000").run() for seed in range(100)]


@pytest.mark.long
def test_pulls_and_covariance_over_a_hundred_seeds(hundred_runs):
    found = [run.results() for run in hundred_runs]
    table = np.array([pulls(results) for results in found])
    print("pull widths", table.std(axis=0), "means", table.mean(axis=0))
    for column in table.T:
        assert_standard_normal(column)
    assert np.mean([results["reliable"] for results in found]) > 0.9

    def pull_of_difference(results):
        (low, high), (a, b) = results["ratios"], np.array(results["covariance"])
        change = high["ln_ratio"] - low["ln_ratio"] - (exact_ratio(4) - exact_ratio(2))
        return change / math.sqrt(a[0] + b[1] - 2 * a[1])

    assert_standard_normal([pull_of_difference(results) for results in found])

    def pull_of_action(row):  # ⟨S⟩ = N / 2β in the free sector
        return (row["value"] - 15 / row["beta"]) / row["error"]

    assert_standard_normal([pull_of_action(r["observables"]["action"][1]) for r in found])

    # The same samples with the rejected blocks dropped must fail that test.
    wrong = [pulls(run.results(lambda sample: sample.stayed))[-1] for run in hundred_runs]
    print("mean pull without the rejected blocks", np.mean(wrong))
    with pytest.raises(AssertionError):
        assert_standard_normal(wrong)


@pytest.mark.long
def test_pooled_walkers_give_correct_pulls():
    runs = [
        Simulation(f"seed={seed}", side_by_side=True).run(walkers=4) for seed in range(1000, 1100)
    ]
    table = np.array([pulls(run.results()) for run in runs])
    print("pull widths", table.std(axis=0), "means", table.mean(axis=0))
    assert_standard_normal(table[:, -1])


def test_a_rejected_block_counts_as_a_sample():
    """With few variables the bound is all that there is to the ratio."""
    run = Simulation("gaussian.variables=6", "gaussian.extra=0", "production.updates=40000").run()

    def pull(found):
        row = found["ratios"][-1]
        return abs(row["ln_ratio"] - exact_ratio(4) - 11 * math.log(4)) / row["error"]

    assert pull(run.results()) < 3.5 and pull(run.results(lambda sample: sample.stayed)) > 5


def test_the_burn_in_shows_as_progress():
    run = Simulation("gaussian.variables=150").run(until="production")
    sector = run.schedule.sectors[1]
    sector.state.walkers[0].burnt = 0
    burn_in = math.ceil(sector.round_trip_updates())
    assert f"{burn_in} updates of burn-in to go" in sector.stage_progress().detail
    assert sector.stage_progress().updates_left == sector.goal + burn_in
    run.run()
    assert (
        "burn-in" not in sector.stage_progress().detail and sector.state.walkers[0].burnt >= burn_in
    )
    assert sector.stage_progress().updates_left == 0


@pytest.mark.long
def test_64_clones_burn_in_and_half_a_round_trip_each_is_marked_unreliable():
    run = Simulation("gaussian.variables=150").run(until="production")
    sectors = run.schedule.sectors
    run.state.extended_to = int(32 * min(s.round_trip_updates() for s in sectors))
    found = run.run(walkers=64).results()
    assert max(found["round_trips"]) < 64
    assert not found["reliable"]
    for sector, samples in zip(sectors, run.samples, strict=True):
        walkers = sector.state.walkers
        assert min(walker.burnt for walker in walkers) >= sector.round_trip_updates() > 100
        # After its burn-in a clone has forgotten the common start: they fill the range.
        first = {sample.walker: sample.action for sample in reversed(samples)}
        weight = sector.state.builder.weight
        assert len(first) == 64
        assert np.std(list(first.values())) > 0.2 * (weight.high - weight.low)


@pytest.mark.long
def test_the_papers_builder_gives_correct_pulls():
    runs = [Simulation(f"seed={seed}", "weight.builder=paper").run() for seed in range(100)]
    assert_standard_normal([pulls(run.results())[-1] for run in runs])


@pytest.mark.parametrize("algorithm", ["hmc", "heatbath"])
def test_the_fields_temperature_gives_the_density_of_states_in_under_a_round_trip(algorithm):
    options = "gaussian.variables=1000", "update.trajectory_length=0.8"
    run = Simulation(*options, f"update.algorithm={algorithm}").run(until="production")
    builder = run.state.sectors[0].builder
    assert np.ptp(builder.weight.values - 499 * np.log(builder.weight.knots)) < 0.2
    assert (builder.weight.low, builder.weight.high) == pytest.approx((499 / 4, 499), rel=0.002)
    assert builder.tally.updates < run.schedule.sectors[0].round_trip_updates()


@pytest.mark.parametrize("windows", [1, 4])
def test_a_burst_of_rejections_in_thermalisation_lengthens_neither_building_nor_burn_in(windows):
    def lengths(hold):
        run = Simulation("gaussian.variables=400", f"weight.windows={windows}")
        run.run(until="building")
        for fixed in run.state.sectors[1].thermalisation:
            fixed.actions = np.repeat(fixed.actions, hold).tolist()
            fixed.tally.blocks *= hold
        sector = run.run(until="production").schedule.sectors[1]
        return sector.state.builder.tally.updates, sector.round_trip_updates()

    assert lengths(hold=5) == pytest.approx(lengths(hold=1), rel=0.3)


@pytest.mark.parametrize("seed", [1001, 1045, 1052])
def test_a_pass_that_lags_behind_its_couplings_still_gives_the_density_of_states(seed):
    """With these seeds the |Q| = 1 readings end far short of the range."""
    run = Simulation(f"seed={seed}", side_by_side=True).run(walkers=4, until="production")
    weight = run.state.sectors[1].builder.weight
    assert (weight.low, weight.high) == pytest.approx((25 / 4, 25), rel=0.05)


def test_the_trajectory_length_follows_the_papers_rule():
    """⟨(ΔS)²⟩ ∝ sin²(√β t), and sin² x / x is largest at 1.17. Fixed costs favour a little more."""
    options = "gaussian.variables=2000", "update.trajectory_length=auto", "gaussian.bound="
    run = Simulation(*options, "thermalisation.tuning=200").run(until="building")
    at_4, at_1 = (sector.algorithm.length for sector in run.schedule.sectors)
    assert 1.0 <= 2 * at_4 <= 1.5 and 1.0 <= at_1 <= 1.5


@pytest.mark.long
def test_the_builder_finds_the_density_of_states_from_a_poor_guess():
    """For N variables a flat histogram needs W = (N/2 − 1) ln S, which no parabola W′ is."""
    options = "gaussian.variables=1000", "weight.initial_change=30", "update.trajectory_length=0.8"
    run = Simulation("weight.builder=paper", *options).run(until="production")
    builder = run.state.sectors[0].builder
    exact = 499 * np.log(builder.weight.knots)
    assert np.ptp(builder.guess.values - exact) > 4
    assert np.std(builder.weight.values - exact) < 0.5


@pytest.mark.parametrize("top", [1.02, 1.1, 1.5])
def test_a_narrow_range_works(top):
    found = Simulation(f"beta.max={top}", f"beta.report={top}").run().results()
    assert found["reliable"]
    assert abs(pulls(found)[0]) < 3.5


def test_a_short_run_is_marked_unreliable():
    found = Simulation("production.updates=300").run().results()
    assert not found["reliable"]
    assert "round trips" in found["warnings"][0]


def test_steps_are_tuned_to_the_acceptance_and_then_frozen():
    run = Simulation("gaussian.variables=2000", "beta.max=1.2", "beta.report=1.2")
    while not all(run.samples):  # the first updates under W still tune
        run.run(most_updates=1)
    steps = [sector.tuner.steps for sector in run.state.sectors]
    for before, sector in zip(steps, run.run().state.sectors, strict=True):
        assert sector.tuner.steps == before < 18  # it starts from 18
        assert 0.72 < sector.production.acceptance < 0.95


def test_a_given_step_count_is_kept():
    sectors = Simulation("update.steps=7", "production.updates=10").run().state.sectors
    assert [sector.tuner.steps for sector in sectors] == [7, 7]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["gaussian.variables=3000", "update.steps=1"], "accepts only"),
        (["gaussian.bound=0.0001"], "cannot be started"),
        (["weight.patience=0.05"], "makes no round trips"),
    ],
)
def test_a_chain_that_gets_nowhere_is_reported_with_a_cause(options, cause):
    with pytest.raises(StalledError, match=cause):
        Simulation(*options).run()


def test_a_field_that_clings_while_it_is_measured_is_waited_for():
    """One block in twelve stays, so ten updates seldom show that S has a width."""
    clinging = "gaussian.bound=0.05", "thermalisation.measuring=10", "update.algorithm=heatbath"
    runs = Simulation(*clinging).run(until="building").state.sectors[1].thermalisation
    assert all(run.width > 0 for run in runs) and max(run.tally.updates for run in runs) > 10
