"""Slow modes that once gave confident errors: behind fast noise, in one window, and on a tour."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from simulation import Simulation, bare_grid
from slow_gaussian import COLUMN, SlowMode
from test_windows import CUT, independent_samples

from hpc_muca.analysis.across_range import AcrossRange
from hpc_muca.analysis.results import Point, Rates
from hpc_muca.analysis.sector_ensemble import SectorSamples
from hpc_muca.config.resolving import resolve
from hpc_muca.methods.charge.analysis import BiasedCouplings, coupling_row
from hpc_muca.sampling import tour
from hpc_muca.statistics.bins import autocorrelation
from hpc_muca.statistics.windows import WindowEnsemble


def mode(chance, time, count):
    """A series of unit variance with this τ_int."""
    kept = (2 * time - 1) / (2 * time + 1)
    drive = chance.normal(size=count) * math.sqrt(1 - kept**2)
    drive[0] = chance.normal()
    return lfilter([1], [1, -kept], drive)


def test_a_slow_tail_behind_fast_noise_is_measured():
    """A tenth of the variance has the time 50, so τ_int is 5.45 and the mean lag 46."""
    chance = np.random.default_rng(1)
    found = autocorrelation(3 * mode(chance, 0.5, 60_000) + mode(chance, 50, 60_000))
    assert found.time == pytest.approx(5.45, rel=0.25)
    assert found.decay == pytest.approx(46, rel=0.4)
    single = autocorrelation(mode(chance, 20, 60_000))
    assert single.decay == pytest.approx(20, rel=0.3) == single.time


def charge_run(seed, count):
    """The chains pass quickly between the sectors, at odds that follow a slow Polyakov loop."""
    chance, rows = np.random.default_rng(seed), np.arange(count)
    slow = mode(chance, 300, count)
    sector = chance.random(count) < 1 / (1 + np.exp(-0.3 * slow))
    samples = {
        **dict.fromkeys(("walker", "visit", "weight"), 0.0 * rows),
        "beta": 1.0 + 0 * rows,
        "action": chance.normal(size=count),
        "sector": 1 * sector,
        "short_charge": sector + 0.1 * chance.normal(size=count),
        "round_trips": np.cumsum(np.diff(1 * sector, prepend=0) > 0),
        "polyakov_loop": slow + 3 * chance.normal(size=count),
    }
    grid = resolve({"method": "charge", "lattice": "4^4", "beta.report": [1]}).grid()
    ensemble = BiasedCouplings(SectorSamples(None, samples), grid).ensembles[1.0]
    return coupling_row(ensemble, Point(1.0, None), Rates(count), 1e4)


def test_runs_of_the_charge_method_scatter_as_their_errors_say():
    """By symmetry ln(Z1/Z0) is 0. Too short a run must be marked, and a long one must be right."""
    short, long = ([charge_run(seed, count) for seed in range(40)] for count in (12_000, 100_000))
    assert np.mean([bool(doubts) for _, doubts in long]) < 0.3
    for runs in (short, long):
        pulls = [row.ln_z1_over_z0 / row.error for row, doubts in runs if not doubts]
        assert np.sum(np.square(pulls)) < len(pulls) + 3 * math.sqrt(2 * len(pulls)) + 1e-9


def one_slow_window(seed, each):
    """The observable has the mean 0, and is slow only in the window with the largest β."""
    samples, chance = independent_samples(seed, each), np.random.default_rng([seed, 1])
    values = chance.normal(size=len(samples["action"]))
    values[samples["window"] == 0] += 0.6 * mode(chance, 50, each)
    return SectorSamples(None, samples | {"observable": values}, windows=CUT)


def test_a_result_rests_on_the_autocorrelation_time_of_its_own_window():
    """Ten times τ_int are too few for an error, and 150 are enough."""
    grid = bare_grid(1, 3, 1, [3])
    short, long = (
        [
            AcrossRange(one_slow_window(seed, each), grid).observable_means([3.0])
            for seed in range(15)
        ]
        for each in (500, 7500)
    )
    assert np.mean([bool(doubts) for _, doubts in short]) > 0.5
    assert np.mean([bool(doubts) for _, doubts in long]) < 0.3
    pulls = [mean.values[0] / mean.errors[0] for mean, _ in long]
    assert np.sum(np.square(pulls)) < 15 + 3 * math.sqrt(2 * 15)
    columns, log_weight = one_slow_window(0, 7500).columns, grid.theory.observables.log_weight
    modes = WindowEnsemble(columns, log_weight, ["observable"], CUT).window_modes
    assert modes[0].slowest_time > 20 * modes[4].slowest_time


def slow_tour(seed, updates):
    keys = {"model": "gaussian", "method": "multicanonical", "beta.min": 1, "beta.max": 2}
    keys |= {"weight.windows": 2, "topology.check_every": 4, "production.updates": updates}
    return Simulation(description=resolve(keys | {"seed": seed}), slow=SlowMode(8, 100)).run()


def remembered(samples, time=100):
    """The share of a window's samples that is still the value from the window before."""
    visits = np.array([sample.observables["visit"] for sample in samples])
    updates = np.cumsum([sample.block_length for sample in samples])
    return len(set(visits)) * time / updates[-1]


def test_the_bias_of_touring_falls_as_the_run_grows():
    short, long = (remembered(slow_tour(1, updates).samples[0]) for updates in (4000, 16_000))
    assert long < short / 2


def test_walkers_that_tour_too_quickly_for_a_watched_mode_are_found_out(monkeypatch):
    """As in a run that an earlier release has stored."""

    def next_place(self, *arguments, usual=tour.Tour.next_place, **options):
        """Count a visit for each 200 updates, where a tour expects every visit to triple them."""
        made = self.first_visits * (3.0 ** np.round(self.made / 200) - 1) / 2
        return usual(replace(self, made=made), *arguments, **options)

    monkeypatch.setattr(tour, "visit_length", lambda first, made: 200)
    monkeypatch.setattr(tour.Tour, "next_place", next_place)
    found = slow_tour(1, 24_000).results()
    assert "common_start" in found["warning_codes"] and COLUMN in found["warnings"][0]


@pytest.mark.long
def test_a_slow_mode_has_its_exact_mean_at_both_ends_of_a_tour():
    """Its mean square is 1/β. A tour that is too quick pulls both ends inward."""
    inward, reliable = [], []
    for seed in range(1, 13):
        found = slow_tour(seed, 60_000).results()
        ends = [row for row in found["observables"][COLUMN] if row["beta"] in (1, 2)]
        inward += [(row["value"] * row["beta"] - 1) * (2 * row["beta"] - 3) for row in ends]
        reliable.append(found["reliable"])
    mean, error = np.mean(inward), np.std(inward) / math.sqrt(len(inward))
    print(f"pulled inward by {mean:.4f} ± {error:.4f}; {sum(reliable)} of 12 are reliable")
    assert abs(mean) < 2.5 * error < 0.025 and sum(reliable) >= 10
