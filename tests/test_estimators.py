"""The slope method, the improved estimators and the check interval, against exact answers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import exp1
from simulation import Simulation, assert_standard_normal, exact_ratio, pulls

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.estimators.improved import states_inside_blocks
from hpc_muca.sampling.chain import Order, Position
from hpc_muca.sampling.interval import (
    BIAS_PER_REJECTION,
    SMALL_BIAS,
    AutocorrelationModel,
    best_interval,
    tunnelling_rate,
)
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.thermalisation import ThermalisationRun
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.statistics import quadrature
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.fixed_coupling import FixedCouplingEnsemble
from hpc_muca.statistics.fixed_coupling_doubts import coupling_doubts

SLOPE = "method=slope", "slope.settling=10"
HEATBATH, IMPROVED = "update.algorithm=heatbath", "estimator=improved"
FREE = "gaussian.bound=", "topology.check_every=4"  # no block is ever rejected


def hundred(*options, walkers=1):
    return [Simulation(f"seed={seed}", *options).run(walkers).results() for seed in range(100)]


@pytest.mark.long
def test_the_slope_method_gives_correct_pulls_in_a_leaky_sector():
    found = hundred(*SLOPE, "production.updates=1000", walkers=2)
    for column in np.array([pulls(one) for one in found]).T:
        assert_standard_normal(column)
    assert sum("not thermalised" in "".join(one["warnings"]) for one in found) < 5


@pytest.mark.long
@pytest.mark.parametrize("method", [SLOPE, ()])
def test_the_improved_estimate_has_correct_pulls_and_far_smaller_errors(method):
    found = hundred(*method, HEATBATH, IMPROVED, *FREE, "production.updates=1500")
    for prefix in ("", "plain_"):
        assert_standard_normal([pulls(one, math.inf, prefix)[-1] for one in found])
    rows = [one["ratios"][-1] for one in found]
    assert np.mean([row["plain_error"] / row["error"] for row in rows]) > 5
    assert sum("differs from the plain" in "".join(r["warnings"]) for r in found) < 3
    assert found[0]["covariance"][1][1] == pytest.approx(rows[0]["error"] ** 2)


@pytest.mark.parametrize("method", [SLOPE, ()])
def test_the_improved_estimate_is_right_to_a_quarter_of_a_percent(method):
    found = (
        Simulation(*method, HEATBATH, IMPROVED, *FREE, "production.updates=8000").run().results()
    )
    assert abs(pulls(found, math.inf)[-1]) < 3.5 and found["ratios"][-1]["error"] < 0.04


def test_each_improvement_gains_what_it_should():
    def error(estimator):
        options = *SLOPE, HEATBATH, *FREE, f"estimator={estimator}", "production.updates=8000"
        row = Simulation(*options).run().results()["ratios"][-1]
        return math.sqrt(row["error"] ** 2 - row["quadrature_error"] ** 2)

    # A heatbath's states are independent here, and the variate leaves one variable of 30 and 52.
    plain = error("plain")
    assert plain / error("control_variate") == pytest.approx(math.sqrt(41), rel=0.2)
    assert plain / error("improved") == pytest.approx(2 * math.sqrt(41), rel=0.2)


def leaky_pair(extra):
    """Inside a block of independent states, x₁ knows nothing of its bound."""
    model = "gaussian.variables=2", f"gaussian.extra={extra}", "gaussian.bound=1"
    length = "topology.check_every=4", "production.updates=20000"
    found = Simulation(*SLOPE, HEATBATH, IMPROVED, *model, *length).run().results()
    row, exact = found["ratios"][-1], exact_ratio(4, 1) + (11 - extra / 2) * math.log(4)
    assert abs(row["plain_ln_ratio"] - exact) < 3.5 * row["plain_error"]
    return found, abs(row["ln_ratio"] - exact) / row["error"]


def test_the_bound_on_the_bias_does_not_vanish_with_the_ratio():
    found, pull = leaky_pair(extra=0)
    assert pull < 3.5 and found["sectors"][1]["estimator"] == "control_variate"


def test_only_block_ends_count_where_the_bound_on_the_bias_is_large():
    found, pull = leaky_pair(extra=22)
    assert pull < 3.5 and found["reliable"]
    assert [facts["estimator"] for facts in found["sectors"]] == ["improved", "control_variate"]


def test_the_quadrature_error_covers_too_few_couplings():
    """β⟨S⟩ is 1 in one sector and 1 + e^−β in the other, so the integral is an exponential one."""
    noise, beta = (
        np.random.default_rng(1).normal(0, 1e-3, (2, 3000)),
        np.repeat([0.5, 1.5, 2.5], 1000),
    )
    samples = dict.fromkeys(("walker", "visit", "round_trips", "first_square"), 0 * beta)
    samples |= {"beta": beta, "stayed": beta > 0}
    actions = (1 + np.outer([0, 1], np.exp(-beta))) / beta + noise
    made_up = Simulation(*SLOPE, "slope.points=3", "beta={min: 0.5, max: 2.5, report: 2.5}")
    made_up.pooled = lambda sector, records=None: (samples | {"action": actions[sector]}, {})
    (row,) = made_up.results()["ratios"]
    miss = abs(row["ln_ratio"] - (exp1(2.5) - exp1(0.5)))
    assert (
        10 * math.sqrt(row["error"] ** 2 - row["quadrature_error"] ** 2) < miss < 2 * row["error"]
    )


def test_the_quadrature_is_exact_for_a_cubic():
    nodes = np.array([1.0, 1.5, 2.2, 3.0, 4.0])
    rule = quadrature.integration(nodes, [1.2, 4.0], 2.0)
    exact = -(np.log([1.2, 4.0]) ** 4 - math.log(2) ** 4) / 4
    assert rule @ (np.log(nodes) ** 3 / nodes) == pytest.approx(exact, rel=1e-12)


def test_a_slow_approach_to_equilibrium_is_waited_for():
    """With these short trajectories S relaxes in 50 updates, and the nodes lie 30 widths apart."""
    slow = "gaussian.variables=5000", "update.trajectory_length=0.1", "update.steps=1"
    run = Simulation("method=slope", "slope.points=3", *slow, *FREE, "production.updates=100").run()
    settled = [int(note.split()[-2]) for note in run.notes if "after a burn-in of" in note]
    assert min(settled) > 400
    for sample in run.samples[0]:
        assert abs(sample.action * sample.observables["beta"] - 2500) < 4.5 * 50


@pytest.mark.parametrize(("transient", "doubt"), [(0.0, None), (1.5, "not_thermalised")])
def test_too_little_thermalisation_is_reported(transient, doubt):
    age = np.arange(2000)
    action = lfilter([0.8], [1, -0.6], np.random.default_rng(1).normal(size=len(age)))
    samples = dict.fromkeys(("walker", "visit"), 0 * age) | {"beta": 6.0 + 0 * age}
    node = FixedCouplingEnsemble(samples | {"action": action + transient * np.exp(-age / 200)}, 6.0)
    found = coupling_doubts([node], [node.mean_integrand()], "Q = 0", np.ones((1, 1)))
    assert doubt in [notice.code for notice in found] if doubt else not found


@pytest.mark.parametrize(("slow", "frozen"), [(0.0, False), (0.4, False), (0.0, True)])
def test_a_slow_mode_or_a_chain_that_stands_still_is_reported(slow, frozen):
    """A weak slow mode hides from the autocorrelation time, whose window closes on the noise."""
    chance, zeros = np.random.default_rng(1), np.zeros(1000)
    samples = dict.fromkeys(("walker", "visit", "beta"), zeros)

    def is_doubted():
        fast, drive = chance.normal(size=(2, 6, 1500))
        actions = (fast + slow * lfilter([0.141], [1, -0.99], drive))[:, 500:]
        actions[0] *= not frozen
        nodes = [FixedCouplingEnsemble(samples | {"action": action}, 0.0) for action in actions]
        slopes = [node.mean_integrand() for node in nodes]
        return bool(coupling_doubts(nodes, slopes, "Q = 0", np.ones((1, 6))))

    doubted = np.mean([is_doubted() for _ in range(50)])
    assert doubted > 0.8 if slow or frozen else doubted < 0.1


def test_a_rejected_block_repeats_the_readings_before_it_in_the_same_chain():
    samples = {
        "walker": np.array([0, 1, 0, 1, 0, 1, 0, 0]),
        "visit": np.array([0, 0, 0, 0, 0, 0, 1, 1]),
        "stayed": np.array([1, 0, 0, 1, 0, 0, 0, 1]),
    }
    rows = {"sample": np.array([0, 0, 3, 3, 7, 7])}
    assert states_inside_blocks(samples, rows)["count"].tolist() == [3, 3, 2, 2, 1, 1]


def test_the_variates_multiple_is_fitted_anew_for_each_replica():
    x, noise = np.random.default_rng(1).normal(size=(2, 12))
    y, ones = 5 + 3 * x + noise, np.ones(12)
    found = Estimate.ratio(y, ones).controlled(Estimate.ratio(x, ones))
    assert found.values[0] == pytest.approx(np.polyfit(x, y, 1)[1])
    replicas = [np.polyfit(np.delete(x, n), np.delete(y, n), 1)[1] for n in range(12)]
    assert found.jackknife[:, 0] == pytest.approx(replicas)


def test_the_check_interval_follows_cost_and_acceptance():
    settings = Simulation(*SLOPE, IMPROVED).description.chain_settings
    actions = np.random.default_rng(1).normal(size=1000).tolist()

    def interval(stayed, check_cost, sector=0, **changes):
        tally = Tally(updates=10_000, blocks=2000, stayed=stayed)
        run = ThermalisationRun(6.0, None, tally=tally, actions=actions)
        motion = AutocorrelationModel(tunnelling_rate([run], sector), 2 / run.mobility)
        changed = replace(settings, check_cost=check_cost, needs=replace(settings.needs, **changes))
        return best_interval(motion, [run], sector, changed, 1)

    def merit(n):  # for a small leak
        return n * (1 - 2 * n * 0.005 / 5) / (n + 4)

    chosen, best = interval(1990, 4.0), max(map(merit, range(1, 200)))
    assert merit(chosen + 1) > 0.95 * best > merit(chosen - 2)
    assert interval(1990, 0.0) == 1
    rejected = 1 - 0.99 ** (interval(1980, 1000.0, sector=1) / 5)
    assert SMALL_BIAS / 2 < BIAS_PER_REJECTION[1] * rejected < SMALL_BIAS
    assert interval(1990, 4.0, uses_every_update=False) < 4  # block ends are independent by then
    assert interval(1900, 4.0) < 4  # and only they count in a leaky Q = 0
    # At Nt = 6 most blocks may really be lost. At Nt = 10 that is a burst, which will pass.
    assert [interval(140, 4.0, sector=1, longest_block=nt // 2) for nt in (6, 10)] == [1, 5]


def test_varied_blocks_keep_their_mean_length():
    for length in range(1, 12):
        order = Order(1, 0, Stream(1), Position(), FixedBeta(1), Heatbath(0), length, cycle_index=3)
        lengths = [order.block_length(number) for number in range(8)]
        assert sum(lengths) == 8 * length and lengths[1] == lengths[5] == 1


def test_varied_blocks_free_a_field_that_clings_and_keep_the_chain_exact():
    """Twenty of these trajectories move x₁ by far more than its bound."""
    model = "gaussian.variables=2", "gaussian.extra=2", "gaussian.bound=0.08"
    motion = "update.trajectory_length=0.1", "update.steps=1", "topology.check_every=20"
    options = *SLOPE, *model, *motion, "thermalisation.measuring=500", "production.updates=12000"

    def run(lengths):
        done = Simulation(*options, f"topology.block_lengths={lengths}").run()
        holds = np.diff(np.flatnonzero([sample.stayed for sample in done.samples[1]]))
        return holds @ holds / holds.sum(), done.results()["ratios"][-1]

    (varied, row), (fixed, _) = run("varied"), run("fixed")
    assert varied < 0.75 * fixed  # how long the field of a typical sample is held
    assert abs(row["ln_ratio"] - exact_ratio(4, 0.08) - 10 * math.log(4)) < 3.5 * row["error"]
