"""The history and the histogram of a chain, reduced to the size that a plot needs."""

from typing import NamedTuple, Self

import numpy as np

from hpc_muca.physics.samples import Columns

_HISTOGRAM_BINS, _MOST_POINTS = 60, 3000


class Trace(NamedTuple):
    """The variable in which chains make their round trips. It is small, however long they are."""

    sector: int | None
    beta: float | None  # if the chains pass between the sectors at one coupling, and follow Q′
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
        numbers = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
        histogram = np.histogram(samples[column], _HISTOGRAM_BINS)
        return cls(
            sector, beta, histogram, numbers, values[numbers], np.flatnonzero(np.diff(trips)) + 1
        )
