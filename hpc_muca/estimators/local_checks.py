"""The local estimator's own checks: its plateau, the caloron's profile, and what they imply."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.results import LocalFacts, PlateauRow, ProfileRow
from hpc_muca.estimators.radial_filters import LEVELS
from hpc_muca.estimators.shells import ShellSeries
from hpc_muca.physics.calorons import FLOWED
from hpc_muca.physics.samples import Columns, chain_order
from hpc_muca.statistics import reliability
from hpc_muca.statistics.bins import MOST_BINS, autocorrelation_time, bin_length
from hpc_muca.statistics.estimate import Averager, Estimate, linearised, sum_of_ratios
from hpc_muca.statistics.notices import Code, Notice

_MOST_UNCLEAR = 0.1
_FACTORS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3)  # on all radii, along the plateau
_LARGEST_SHARE = 0.8  # of the box, in a window of the plateau
_FEWEST_BINS = 4
_BIAS_PER_LEAK = 0.04  # of the states inside blocks, as a share of D, per share of rejected blocks


class Diagnosis(NamedTuple):
    facts: LocalFacts
    caveats: list[Notice]
    obstacles: list[str]  # why the estimator should stand aside after all


def pooled_average(samples: Columns, series: np.ndarray) -> Averager:
    """Over the whole range, in bins that suit this series. D changes little along the range."""
    order = chain_order(samples)
    count = len(order) // bin_length(autocorrelation_time(series[order]))
    count = min(max(count, _FEWEST_BINS), MOST_BINS, len(order))
    bins = np.empty(len(order), int)
    bins[order] = np.arange(len(order)) * count // len(order)
    return lambda columns: [
        Estimate.ratio(np.bincount(bins, x), np.bincount(bins)) for x in columns
    ]


def _pair(estimate: Estimate) -> tuple[float, float]:
    return float(estimate.values[0]), float(estimate.errors[0])


def _plateau(series: ShellSeries, average: Averager) -> list[PlateauRow]:
    """D with all radii scaled alike, and its change from the rule's value, which is far quieter."""
    filters = series.filters
    chosen, rows = sum_of_ratios(average, series.parts(filters.radii)), []
    for factor in _FACTORS:
        radii = np.minimum(factor * np.array(filters.radii), filters.radius_of(_LARGEST_SHARE))
        found = sum_of_ratios(average, series.parts(radii.tolist()))
        rows.append(PlateauRow(factor, *_pair(found), *_pair(found.minus(chosen))))
    return rows


def _profile(series: ShellSeries, average: Averager) -> list[ProfileRow]:
    """The flowed action and the charge per T⁻³, above the background that the rule takes."""
    filters, shells = series.filters, series.shells

    def densities(excess: np.ndarray) -> list[tuple[float, float]]:
        background = -filters.excess(excess, filters.radii[-1])[:, None] / sum(filters.sites)
        by_shell = ((excess / filters.sites - background) * filters.nt**3).T
        return [_pair(sum_of_ratios(average, series.held(density))) for density in by_shell]

    action = densities(shells[FLOWED[LEVELS[-1]]])
    charge = densities(shells["charge"] * np.sign(shells["total_charge"])[:, None])
    return [ProfileRow(n / filters.nt, *action[n], *charge[n]) for n in range(len(action))]


def diagnose(samples: Columns, series: ShellSeries) -> Diagnosis:
    """A bias that the run itself shows replaces a smaller bound."""
    filters, unclear = series.filters, series.unclear_share
    parts = series.parts(filters.radii)
    average = pooled_average(samples, linearised(parts))
    plateau, exact = _plateau(series, average), series.held(series.rough(filters.radii[0], "end_"))
    shift = _pair(sum_of_ratios(average, parts[:2]).minus(sum_of_ratios(average, exact)))
    size, caveats = abs(plateau[_FACTORS.index(1)].action_difference), []
    bound = float(np.hypot(filters.bias_bound, _BIAS_PER_LEAK * (1 - samples["stayed"].mean())))
    for cause, remedy, (change, error) in (
        (
            "its windows are widened",
            "a wider lattice",
            (plateau[-1].change, plateau[-1].change_error),
        ),
        ("only the ends of blocks count", "a smaller topology.check_every", shift),
    ):
        if reliability.exceeds(change, error, bound * size):
            bound = abs(change) / size
            text = (
                f"the local estimate moves by {bound:.1%} when {cause}, which is more than its "
                "usual bound allows. That much is now its systematic_error. To lower it, start a "
                f"new run with {remedy}."
            )
            caveats.append(Notice(Code.LOCAL_BIAS, text))
    times = [0.0, *(filters.flow_times[level] for level in LEVELS)]
    facts = LocalFacts(
        filters.radii, times, bound, unclear, *shift, plateau, _profile(series, average)
    )
    obstacle = f"{unclear:.0%} of the fields show no single clear lump"
    return Diagnosis(facts, caveats, [obstacle] * (unclear > _MOST_UNCLEAR))
