"""The local estimator's own checks: its plateau, the caloron's profile, and what they imply."""

from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.results import LocalFacts, PlateauRow, ProfileRow
from hpc_muca.estimators.radial_filters import LEVELS
from hpc_muca.estimators.shells import ShellSeries
from hpc_muca.physics.calorons import FLOWED
from hpc_muca.physics.samples import Columns, chain_order
from hpc_muca.statistics import reliability
from hpc_muca.statistics.bins import autocorrelation_time, bin_length, equal_bins
from hpc_muca.statistics.estimate import Averager, Estimate, linearised, sum_of_ratios
from hpc_muca.statistics.notices import Code, Notice

_MOST_UNCLEAR = 0.1  # the largest share of the fields that may show no single clear lump
_FACTORS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3)  # they scale all radii along the plateau
_LARGEST_SHARE = 0.8  # the most of the box that a radial filter may cover along the plateau
# The bias of the states inside blocks, as a share of D, is at most this times the rejection rate.
_IN_BLOCK_BIAS = 0.04


class Diagnosis(NamedTuple):
    """What the samples say about the local estimator's validity."""

    facts: LocalFacts
    caveats: list[Notice]  # the warnings that the systematic error had to be raised
    obstacles: list[str]  # the reasons why the estimator should fall back after all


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


def _value_and_error(estimate: Estimate) -> tuple[float, float]:
    return float(estimate.values[0]), float(estimate.errors[0])


def _plateau(series: ShellSeries, average: Averager) -> list[PlateauRow]:
    """Return D with all radii scaled alike, and its far less noisy change from the usual radii."""
    filters = series.filters
    usual = sum_of_ratios(average, series.parts(filters.radii))
    rows = []
    for factor in _FACTORS:
        radii = np.minimum(factor * np.array(filters.radii), filters.radius_of(_LARGEST_SHARE))
        scaled = sum_of_ratios(average, series.parts(radii.tolist()))
        rows.append(
            PlateauRow(factor, *_value_and_error(scaled), *_value_and_error(scaled.minus(usual)))
        )
    return rows


def _profile(series: ShellSeries, average: Averager) -> list[ProfileRow]:
    """Return the flowed action and the charge per volume 1/T³ in each shell.

    Both are counted from the background that the outermost radial filter implies.
    """
    filters, shells = series.filters, series.shells

    def densities(excess: np.ndarray) -> list[tuple[float, float]]:
        background = -filters.excess(excess, filters.radii[-1])[:, None] / sum(filters.sites)
        by_shell = ((excess / filters.sites - background) * filters.nt**3).T
        return [
            _value_and_error(sum_of_ratios(average, [series.mean_at_block_ends(density)]))
            for density in by_shell
        ]

    action = densities(shells[FLOWED[LEVELS[-1]]])
    charge = densities(shells["charge"] * np.sign(shells["total_charge"])[:, None])
    return [ProfileRow(n / filters.nt, *action[n], *charge[n]) for n in range(len(action))]


def diagnose(samples: Columns, series: ShellSeries) -> Diagnosis:
    """Run the local estimator's checks on the samples of |Q| = 1.

    If they show a bias that is significant and exceeds the usual bound, it replaces that bound.
    """
    filters, unclear = series.filters, series.unclear_share
    rough, flowed = series.parts(filters.radii)
    average = pooled_average(samples, linearised([rough, flowed]))
    plateau = _plateau(series, average)
    # The shift is the first term of D from the states inside blocks, less that from their ends.
    at_ends = sum_of_ratios(
        average, [series.mean_at_block_ends(series.rough(filters.radii[0], at_end=True))]
    )
    shift, shift_error = _value_and_error(sum_of_ratios(average, [rough]).minus(at_ends))
    size = abs(plateau[_FACTORS.index(1)].action_difference)
    bound = float(np.hypot(filters.bias_bound, _IN_BLOCK_BIAS * (1 - samples["stayed"].mean())))
    caveats = []
    for cause, remedy, change, error in (
        (
            "its radial filters are widened",
            "a wider lattice",
            plateau[-1].change,
            plateau[-1].change_error,
        ),
        ("only the ends of blocks count", "a smaller topology.check_every", shift, shift_error),
    ):
        if reliability.exceeds(change, error, bound * size):
            bound = abs(change) / size
            text = (
                f"the local estimate moves by {bound:.1%} when {cause}, which is more than its "
                "usual bound allows. That much is now its systematic_error. To lower it, start a "
                f"new run with {remedy}."
            )
            caveats.append(Notice(Code.LOCAL_BIAS, text))
    facts = LocalFacts(
        radii=filters.radii,
        flow_times=[0.0, *(filters.flow_times[level] for level in LEVELS)],
        bias_bound=bound,
        unclear_share=unclear,
        in_block_shift=shift,
        in_block_shift_error=shift_error,
        plateau=plateau,
        profile=_profile(series, average),
    )
    obstacle = f"{unclear:.0%} of the fields show no single clear lump"
    return Diagnosis(facts, caveats, [obstacle] if unclear > _MOST_UNCLEAR else [])
