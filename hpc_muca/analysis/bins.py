"""Cutting a sector's samples into bins that are statistically independent.

A chain forgets its action only by crossing the range, so bins shorter than a round trip give
errors that are far too small. Bins here are whole round trips. Long runs get longer bins
rather than more of them, which takes in any mode that is slower than a round trip.
"""

from __future__ import annotations

import math

import numpy as np

from hpc_muca.analysis.estimate import TINY

MOST_BINS = 50
_FALLBACK_BINS = 4  # of equal length, where there are too few round trips for a jackknife
TIMES_PER_BIN = 6  # autocorrelation times; a round trip across a wide range has about ten
_TIMES_PER_FIXED_BIN = 12  # of τ_int − ½; the error then comes out 4 to 8% too small at worst
_LONGEST_SERIES = 2**16


def autocorrelation(series: np.ndarray) -> tuple[float, float]:
    """τ_int in samples, which is ½ for independent ones, and its error.

    The window is six times τ_int, and the error is that of Madras and Sokal.
    """
    size = -(-len(series) // _LONGEST_SERIES)
    if len(series) < 4 or not np.ptp(series) > 0:
        return 0.5, 0.0
    binned = series[: len(series) // size * size].reshape(-1, size).mean(axis=1)
    spectrum = np.abs(np.fft.rfft(binned - binned.mean(), 2 * len(binned))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(binned) // 2]
    times = np.cumsum(covariance) / max(covariance[0], TINY) - 0.5
    closed = np.flatnonzero(np.arange(len(times)) >= 6 * times)
    window = closed[0] if len(closed) else len(times) - 1
    time = float(max(times[window] * size * binned.var() / series.var(), 0.5))
    return time, time * math.sqrt((4 * window + 2) / len(binned))


def autocorrelation_time(series: np.ndarray) -> float:
    return autocorrelation(series)[0]


def bin_starts(
    walkers: np.ndarray, round_trips: np.ndarray, time: float, most: int = MOST_BINS
) -> tuple[np.ndarray, int]:
    """Where the bins begin, and how many of them consist of whole round trips.

    The samples are sorted by walker. `round_trips` counts each walker's completed trips, and
    `time` is the autocorrelation time of the slowest mode.
    """
    same_walker = np.diff(walkers) == 0
    new_walkers = np.flatnonzero(~same_walker) + 1
    ends = np.flatnonzero(same_walker & (np.diff(round_trips) != 0)) + 1
    # What follows a walker's last round trip is too short for a bin, and joins that trip.
    owners = np.searchsorted(new_walkers, ends, side="right")
    is_last = np.append(np.diff(owners) != 0, True)[: len(ends)]
    starts = np.unique(np.concatenate([[0], new_walkers, ends[~is_last]]))
    count = min(len(ends), most, int(len(walkers) / (TIMES_PER_BIN * time)))
    if count < 2:
        starts = np.linspace(0, len(walkers), _FALLBACK_BINS, endpoint=False).astype(int)
        return np.unique(starts), count
    return starts[np.arange(count) * len(starts) // count], count


def bin_length(time: float, slowest: float = 0.5) -> int:
    """At a fixed coupling, in samples, for the measured series' time and the slowest mode's."""
    lengths = _TIMES_PER_FIXED_BIN * (time - 0.5), TIMES_PER_BIN * (slowest - 0.5)
    return max(math.ceil(max(lengths)), 1)
