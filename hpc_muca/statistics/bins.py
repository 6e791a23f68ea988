"""Cutting a sector's samples into bins that are statistically independent.

A chain forgets its action only by crossing the range, so bins shorter than a round trip give
errors that are far too small. Bins here are whole round trips. Long runs get longer bins
rather than more of them, which takes in any mode that is slower than a round trip.
"""

import math
from typing import NamedTuple

import numpy as np

from hpc_muca.statistics.estimate import TINY

MOST_BINS = 50  # the most bins that a jackknife has
FALLBACK_BINS = 4  # a run that is too short gets a rough error from so many bins of equal length
# Bins of this many decay times miss at most an eighth of the variance, and so 6% of the error.
TIMES_PER_BIN = 8
# At a fixed coupling a bin also spans this many τ_int of the measured series. That is stricter,
# since all of that series' variance goes into the error.
_TIMES_PER_FIXED_BIN = 12
_LONGEST_SERIES = 2**16  # a longer series is averaged in groups before its Fourier transform


class Correlation(NamedTuple):
    """The autocorrelation times of a series, in samples. Independent samples have the times ½."""

    time: float  # the integrated autocorrelation time, τ_int = ½ + Σ ρ(t)
    error: float  # the statistical error of τ_int
    decay: float  # the decay time: the mean lag Σ t ρ(t) / τ_int, or τ_int if that is more


def autocorrelation(series: np.ndarray) -> Correlation:
    """Measure the integrated autocorrelation time of a series, and its decay time.

    A jackknife with bins of length B misses the share decay/B of the variance. For one exponential
    the decay time equals τ_int. If fast noise hides a slow tail, it is many times longer.

    The sums over ρ(t) follow Geyer's initial monotone sequence: they take the lags in pairs, and
    end at the first pair whose sum is not positive. A cut at a few τ_int would end inside such
    a tail. The error is that of Madras and Sokal.
    """
    group = math.ceil(len(series) / _LONGEST_SERIES)
    if len(series) < 4 or not np.ptp(series) > 0:
        return Correlation(0.5, 0.0, 0.5)
    binned = series[: len(series) // group * group].reshape(-1, group).mean(axis=1)
    spectrum = np.abs(np.fft.rfft(binned - binned.mean(), 2 * len(binned))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(binned) // 4 * 2]
    correlation = covariance / max(covariance[0], TINY)
    pairs = np.minimum.accumulate(correlation[::2] + correlation[1::2])
    pairs = pairs[pairs > 0]
    integral = max(pairs.sum() - 0.5, 0.5)
    lags = 2 * np.arange(1, len(pairs)) + 0.5
    mean_lag = (correlation[1] + lags @ pairs[1:]) / integral * group
    time = float(max(integral * group * binned.var() / series.var(), 0.5))
    error = time * math.sqrt((8 * len(pairs) + 2) / len(binned))
    return Correlation(time, error, max(time, float(mean_lag)))


def autocorrelation_time(series: np.ndarray) -> float:
    """Return the integrated autocorrelation time τ_int of a series, in samples."""
    return autocorrelation(series).time


def shortest_bin(slowest: float) -> float:
    """Return the fewest samples that a bin needs, if the slowest mode has this decay time."""
    return max(TIMES_PER_BIN * (slowest - 0.5), 1.0)


def trip_starts(walkers: np.ndarray, round_trips: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the rows at which a walker or one of its round trips begins, and count the trips.

    Both arguments are columns of samples that are sorted by walker. `round_trips` holds the number
    of trips that the walker had completed at each sample.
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
    """Return the rows at which the bins begin, and the number of independent bins.

    The columns are those of `trip_starts`, and `time` is the decay time of the slowest mode, in
    samples. There are at most `most` bins, each of whole round trips. If too few of those are
    possible, the samples are cut evenly instead, and the number returned is below that of the bins.
    """
    starts, trips = trip_starts(walkers, round_trips)
    count = min(trips, most, int(len(walkers) / shortest_bin(time)))
    if count < FALLBACK_BINS:
        starts = np.linspace(0, len(walkers), FALLBACK_BINS, endpoint=False).astype(int)
        return np.unique(starts), count
    return starts[np.arange(count) * len(starts) // count], count


def bin_length(time: float, slowest: float = 0.5) -> int:
    """Return the samples in a bin at a fixed coupling.

    `time` is τ_int of the measured series, and `slowest` the decay time of the slowest mode.
    """
    return math.ceil(max(_TIMES_PER_FIXED_BIN * (time - 0.5), shortest_bin(slowest)))


def equal_bins(samples: int, independent_bins: int) -> np.ndarray:
    """Return the bin of each of so many successive samples, for bins of equal length.

    There are `independent_bins` of them, but no more than a jackknife takes, and no fewer than a
    rough error needs.
    """
    bins = min(max(independent_bins, FALLBACK_BINS), MOST_BINS, samples)
    return np.arange(samples) * bins // samples
