"""Cutting a sector's samples into bins that are statistically independent.

A chain forgets its action only by crossing the range, so bins shorter than a round trip give
errors that are far too small. Bins here are whole round trips. Long runs get longer bins
rather than more of them, which takes in any mode that is slower than a round trip.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hpc_muca.statistics.estimate import TINY

MOST_BINS = 50
_FALLBACK_BINS = 4  # of equal length, where there are too few round trips for a jackknife
# Bins of this many decay times miss at most an eighth of the variance, and so 6% of the error.
TIMES_PER_BIN = 8
_TIMES_PER_FIXED_BIN = 12  # of the measured series itself, whose variance all counts
_LONGEST_SERIES = 2**16


class Correlation(NamedTuple):
    """How long a series remembers itself, in samples. Independent samples have the times ½."""

    time: float  # τ_int = ½ + Σ ρ(t)
    error: float  # of τ_int
    decay: float  # the mean lag of the correlation, Σ t ρ(t) / τ_int, or τ_int if that is more


def autocorrelation(series: np.ndarray) -> Correlation:
    """Measure the integrated autocorrelation time of a series, and its decay time.

    A jackknife with bins of length B misses the share decay/B of the variance. For one exponential
    the decay time equals τ_int. If fast noise hides a slow tail, it is many times longer.

    The sums over ρ(t) follow Geyer's initial monotone sequence: they take the lags in pairs, and
    end at the first pair whose sum is not positive. A window of a few τ_int would end inside such
    a tail. The error is that of Madras and Sokal.
    """
    size = -(-len(series) // _LONGEST_SERIES)
    if len(series) < 4 or not np.ptp(series) > 0:
        return Correlation(0.5, 0.0, 0.5)
    binned = series[: len(series) // size * size].reshape(-1, size).mean(axis=1)
    spectrum = np.abs(np.fft.rfft(binned - binned.mean(), 2 * len(binned))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(binned) // 4 * 2]
    correlation = covariance / max(covariance[0], TINY)
    pairs = np.minimum.accumulate(correlation[::2] + correlation[1::2])
    pairs = pairs[pairs > 0]
    integral = max(pairs.sum() - 0.5, 0.5)
    lags = 2 * np.arange(1, len(pairs)) + 0.5
    mean_lag = (correlation[1] + lags @ pairs[1:]) / integral * size
    time = float(max(integral * size * binned.var() / series.var(), 0.5))
    error = time * math.sqrt((8 * len(pairs) + 2) / len(binned))
    return Correlation(time, error, max(time, float(mean_lag)))


def autocorrelation_time(series: np.ndarray) -> float:
    return autocorrelation(series).time


def shortest_bin(slowest: float) -> float:
    """Return the samples that a bin needs if the slowest mode has this decay time."""
    return max(TIMES_PER_BIN * (slowest - 0.5), 1.0)


def trip_starts(walkers: np.ndarray, round_trips: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the rows at which a walker or one of its round trips begins, and count those trips.

    The samples are sorted by walker, and `round_trips` counts each walker's completed trips.
    """
    same_walker = np.diff(walkers) == 0
    new_walkers = np.flatnonzero(~same_walker) + 1
    ends = np.flatnonzero(same_walker & (np.diff(round_trips) != 0)) + 1
    # What follows a walker's last round trip is too short for a bin, and joins that trip.
    owners = np.searchsorted(new_walkers, ends, side="right")
    is_last = np.append(np.diff(owners) != 0, True)[: len(ends)]
    return np.unique(np.concatenate([[0], new_walkers, ends[~is_last]])), len(ends)


def bin_starts(
    walkers: np.ndarray, round_trips: np.ndarray, time: float, most: int = MOST_BINS
) -> tuple[np.ndarray, int]:
    """Return where the bins begin, and how many of them consist of whole round trips.

    `time` is the decay time of the slowest mode.
    """
    starts, trips = trip_starts(walkers, round_trips)
    count = min(trips, most, int(len(walkers) / shortest_bin(time)))
    if count < _FALLBACK_BINS:
        starts = np.linspace(0, len(walkers), _FALLBACK_BINS, endpoint=False).astype(int)
        return np.unique(starts), count
    return starts[np.arange(count) * len(starts) // count], count


def bin_length(time: float, slowest: float = 0.5) -> int:
    """Return the samples in a bin at a fixed coupling.

    `time` is τ_int of the measured series, and `slowest` the decay time of the slowest mode.
    """
    return math.ceil(max(_TIMES_PER_FIXED_BIN * (time - 0.5), shortest_bin(slowest)))
