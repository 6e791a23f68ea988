"""Reweighting, blocks, warnings and the scale, on samples whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter
from simulation import bare_grid, scale_on

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.rarity import guessed_not_rare_warnings
from hpc_muca.errors import InputError
from hpc_muca.statistics import reliability
from hpc_muca.statistics.bins import autocorrelation_time, bin_starts
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.round_trips import RoundTripEnsemble

LOG_WEIGHT = bare_grid(1, 2, 1, []).theory.observables.log_weight


def normal_ensemble(count=40_000, mean=7e5, width=400.0, beta=7.0, drift=0.0):
    """Independent samples at fixed β, with S and W as large as on the paper's lattice."""
    noise = np.random.default_rng(1).normal(size=count) + np.linspace(-drift, drift, count)
    action = mean + width * noise
    columns = {"walker": np.zeros(count, int), "round_trips": np.arange(count) // 100}
    return RoundTripEnsemble(columns | {"action": action, "weight": beta * action}, LOG_WEIGHT)


def test_reweighting_survives_exponents_of_millions():
    ensemble, step = normal_ensemble(), 0.002
    log_z = ensemble.log_z([7 + step], 7.0)
    exact = -step * 7e5 + (step * 400) ** 2 / 2
    expected_error = np.sqrt(np.expm1((step * 400) ** 2) / 40_000)
    assert log_z.errors[0] == pytest.approx(expected_error, rel=0.3)
    assert log_z.values[0] == pytest.approx(exact, abs=3.5 * expected_error)
    (mean,) = ensemble.means([ensemble.action], [7 + step])
    assert mean.values[0] == pytest.approx(7e5 - step * 400**2, abs=3.5 * mean.errors[0])
    assert reliability.doubts(ensemble, "Q = 0", [7 + step], 7.0, log_z, log_z) == []


def test_a_coupling_that_rests_on_a_few_samples_is_doubted():
    ensemble = normal_ensemble()
    log_z = ensemble.log_z([9.0], 7.0)
    assert np.isfinite(log_z.errors).all()
    (doubt,) = reliability.doubts(ensemble, "|Q| = 1", [9.0], 7.0, log_z, log_z)
    assert doubt.code == "thin_overlap" and "to β = 9 has a poor overlap" in doubt.text


def test_a_slow_drift_is_doubted():
    ensemble = normal_ensemble(drift=0.15)
    log_z = ensemble.log_z([7.001], 7.0)
    (doubt,) = reliability.doubts(ensemble, "Q = 0", [7.001], 7.0, log_z, log_z)
    assert doubt.code == "slow_mode"


@pytest.mark.parametrize(
    ("length", "transient", "doubt"),
    [(400, 0.0, None), (400, 0.3, "slow_mode"), (150, 0.0, "common_start")],
)
def test_what_all_walkers_share_is_doubted_though_they_agree(length, transient, doubt):
    walker, age = np.divmod(np.arange(100 * length), length)
    action = np.random.default_rng(3).normal(size=len(age)) + transient * np.exp(-age / 100)
    columns = {"walker": walker, "round_trips": age // 100, "action": action, "weight": action}
    ensemble = RoundTripEnsemble(columns, LOG_WEIGHT)
    log_z = ensemble.log_z([1.5], 1.0)
    found = reliability.doubts(ensemble, "Q = 0", [1.5], 1.0, log_z, log_z)
    assert [notice.code for notice in found] == ([doubt] if doubt else [])


@pytest.mark.parametrize("count", [50_000, 1_000_000])
def test_autocorrelation_time(count):
    series = lfilter([1], [1, -0.9], np.random.default_rng(2).normal(size=count))
    assert autocorrelation_time(series) == pytest.approx(0.5 * 1.9 / 0.1, rel=0.2)


def test_blocks_are_whole_round_trips():
    walkers = np.repeat([0, 1], [100, 60])
    trips = np.concatenate([np.repeat([0, 1, 2, 3], [10, 50, 30, 10]), np.repeat([0, 1, 2], 20)])
    starts, count = bin_starts(walkers, trips, time=0.5)
    assert (starts.tolist(), count) == ([0, 10, 60, 100, 120], 5)
    merged, count = bin_starts(walkers, trips, time=5)
    assert count == 4 and set(merged) < set(starts)


def test_a_coupling_outside_the_range_is_refused():
    with pytest.raises(InputError, match="outside the run's range"):
        bare_grid(5.7, 5.9, 5.8, [5.9001])


def test_the_ratio_is_not_called_chi_where_instantons_are_common():
    betas, hot = [5.75, 5.85], [1.2, 1.4]

    def caveats(temperatures, *rejection_rates, zero_modes=()):
        theory = SimpleNamespace(temperature=lambda beta: np.interp(beta, betas, temperatures))
        return guessed_not_rare_warnings(
            EvaluationGrid(theory, *betas, betas[0], betas), rejection_rates, zero_modes
        )

    assert caveats(hot, np.array([0.01, 0.0]), np.array([0.3, 0.4])) == []
    (caveat,) = caveats(hot, np.array([0.05, 0.01]), np.array([0.3, 0.4]))
    assert "up to β = 5.75" in caveat.text
    assert not caveats(hot, np.array([0.05, 0.01]), np.array([0.3, 0.4]), zero_modes=[-9, -9])
    assert caveats([1.0, 1.05], np.zeros(2), np.ones(2))


@pytest.mark.parametrize(
    ("temperature", "beta"),  # from the paper's table
    [(2.8, 6.99311), (3.5, 7.1771), (4.0, 7.2885), (5.0, 7.4764), (7.0, 7.7629), (9.0, 7.9788)],
)
def test_scale(temperature, beta):
    assert scale_on(10).temperature(beta) == pytest.approx(temperature, rel=2e-4)
    assert scale_on(10).coupling(temperature) == pytest.approx(beta, abs=1e-4)


def test_the_scale_is_not_used_near_its_pole():
    assert scale_on(4).temperature(5.2) is None
    assert scale_on(4).coupling(0.1) is None


def test_a_variate_whose_scatter_is_all_in_one_bin_gives_a_finite_error():
    replicas = np.random.default_rng(1).normal(size=(12, 1))
    variate = Estimate(np.array([0.3]), 0.3 + 0.7 * np.eye(12)[:, :1])
    assert Estimate(np.zeros(1), replicas).controlled(variate).errors[0] < 10 * np.sqrt(12)
