"""The history and the histogram of a chain, reduced to the size that a plot needs."""

import math
from typing import NamedTuple, Self

import numpy as np

from hpc_muca.physics.samples import Columns

_HISTOGRAM_BINS = 60
_MOST_POINTS = 3000  # a longer history is thinned out


class Trace(NamedTuple):
    """The history and the histogram of the variable in which chains make their round trips."""

    sector: int | None  # |Q|, or None if the chains are not kept in one sector
    beta: float | None  # the coupling in the charge method, whose variable is Q′; otherwise it is S
    histogram: tuple[np.ndarray, np.ndarray]  # the counts and edges, from all walkers
    numbers: np.ndarray  # the numbers of the first walker's samples, thinned out
    values: np.ndarray  # the variable in those samples
    trip_ends: np.ndarray  # the numbers at which that walker completed a round trip

    @classmethod
    def of(
        cls, samples: Columns, column: str, sector: int | None = None, beta: float | None = None
    ) -> Self:
        """Return the trace of one column of these samples."""
        first = samples["walker"] == samples["walker"].min()
        values, trips = samples[column][first], samples["round_trips"][first]
        numbers = np.arange(0, len(values), math.ceil(len(values) / _MOST_POINTS))
        histogram = np.histogram(samples[column], _HISTOGRAM_BINS)
        return cls(
            sector, beta, histogram, numbers, values[numbers], np.flatnonzero(np.diff(trips)) + 1
        )
