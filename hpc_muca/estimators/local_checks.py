"""The local estimator's own checks: its plateau, the caloron's profile, and the single lump."""

from dataclasses import replace

import numpy as np

from hpc_muca.analysis.results import PlateauRow, ProfileRow
from hpc_muca.estimators.local_terms import Terms
from hpc_muca.estimators.radial_filters import LARGEST_SHARE
from hpc_muca.estimators.shells import ShellSeries
from hpc_muca.physics.samples import Columns, chain_order
from hpc_muca.statistics.bins import autocorrelation_time, bin_length, equal_bins
from hpc_muca.statistics.estimate import Averager, Estimate, sum_of_ratios

_MOST_UNCLEAR = 0.1  # the largest share of the fields that may show no single clear lump
_FACTORS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3)  # they scale all radii along the plateau


def pooled_average(samples: Columns, series: np.ndarray) -> Averager:
    """Return a function that averages over all samples, in bins that suit this series.

    Nothing is reweighted, which is good enough because D changes little along the range.
    """
    order = chain_order(samples)
    count = len(order) // bin_length(autocorrelation_time(series[order]))
    bins = np.empty(len(order), int)
    bins[order] = equal_bins(len(order), count)
    return lambda columns: [
        Estimate.ratio(np.bincount(bins, x), np.bincount(bins)) for x in columns
    ]


def value_and_error(estimate: Estimate) -> tuple[float, float]:
    """Return the one value of an estimate, and its error."""
    return float(estimate.values[0]), float(estimate.errors[0])


def plateau(terms: Terms, average: Averager) -> list[PlateauRow]:
    """Return D with all radii scaled alike, and its far less noisy change from the chosen radii."""
    largest = terms.series.filters.radius_of(LARGEST_SHARE)
    chosen = sum_of_ratios(average, terms.parts)
    rows = []
    for factor in _FACTORS:
        radii = [min(factor * radius, largest) for radius in terms.radii]
        scaled = sum_of_ratios(average, replace(terms, radii=radii).parts)
        change = scaled.minus(chosen)
        rows.append(PlateauRow(factor, *value_and_error(scaled), *value_and_error(change)))
    return rows


def profile(series: ShellSeries, average: Averager) -> list[ProfileRow]:
    """Return the flowed action and the charge per volume 1/T³ in each shell.

    Both are counted from the background that the usual outermost filter implies.
    """
    filters, shells = series.filters, series.shells

    def densities(excess: np.ndarray) -> list[tuple[float, float]]:
        background = -filters.excess(excess, filters.usual_radii[-1])[:, None] / sum(filters.sites)
        by_shell = ((excess / filters.sites - background) * filters.nt**3).T
        return [
            value_and_error(sum_of_ratios(average, [series.mean_at_block_ends(density)]))
            for density in by_shell
        ]

    action = densities(series.flowed[-1])
    charge = densities(shells["charge"] * np.sign(shells["total_charge"])[:, None])
    return [ProfileRow(n / filters.nt, *action[n], *charge[n]) for n in range(len(action))]


def obstacles(series: ShellSeries) -> list[str]:
    """Return the reasons that the samples give why the estimator should fall back after all."""
    if (unclear := series.unclear_share) <= _MOST_UNCLEAR:
        return []
    return [f"{unclear:.0%} of the fields show no single, clear caloron"]
