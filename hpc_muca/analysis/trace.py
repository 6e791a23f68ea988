"""What the plots show of a chain's samples. It is small, however many they are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.readings import Columns

_BINS, _POINTS = 60, 3000


class Trace(NamedTuple):
    label: str
    histogram: tuple[np.ndarray, np.ndarray]  # of all walkers
    numbers: np.ndarray  # of the first walker's samples, thinned out
    values: np.ndarray
    trip_ends: np.ndarray  # the numbers at which that walker completed a round trip

    @classmethod
    def of(cls, label: str, samples: Columns) -> Trace:
        """Of the column `action`."""
        first = samples["walker"] == samples["walker"].min()
        values, trips = samples["action"][first], samples["round_trips"][first]
        numbers = np.arange(0, len(values), -(-len(values) // _POINTS))
        ends = np.flatnonzero(np.diff(trips)) + 1
        return cls(label, np.histogram(samples["action"], _BINS), numbers, values[numbers], ends)
