"""The samples of many windows as one `Ensemble`, whose errors include those of the joints.

A walker tours the windows, so a stretch of its time covers only a part of the range. Its history
is therefore cut into many segments, which are dealt out to the bins in turn. A bin's sum also
holds, to first order, what its samples do to all others by moving the constants of the mixture.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.bins import MOST_BINS, bin_starts
from hpc_muca.analysis.estimate import TINY
from hpc_muca.analysis.mixture import Mixture
from hpc_muca.analysis.modes import Modes
from hpc_muca.analysis.readings import BinSums, Columns, Readings
from hpc_muca.analysis.reweighting import Ensemble, LogWeight
from hpc_muca.sampling.weight import SplineWeight

_SEGMENTS_PER_WINDOW = 20  # longer runs get longer segments, which take in slower modes
_MOST_LEVERAGE = 0.95
_HIGHEST_TREND = 4  # the degree of its polynomial


class JoinedEnsemble(Ensemble):
    """`columns` also has `window`, an index into the windows, and `visit`."""

    def __init__(
        self,
        columns: Columns,
        log_weight: LogWeight,
        watched: Sequence[str],
        windows: Sequence[SplineWeight],
    ) -> None:
        numbers = columns["window"].astype(int)
        self._mixture = Mixture(windows, numbers, columns["action"])
        joined = {"window": numbers, "weight": self._mixture.weight(columns["action"])}
        span = max(w.high for w in windows) - min(w.low for w in windows)
        self.windows = max(round(span / np.median([w.high - w.low for w in windows])), 1)
        super().__init__({**columns, **joined}, log_weight, watched)
        self._numbers = self.columns["window"]
        chain = self.columns["walker"], self.columns["round_trips"]
        most = max(_SEGMENTS_PER_WINDOW * self.windows, MOST_BINS)
        self._witnesses = bin_starts(*chain, self.modes.times["action"][0], most)[0]
        starts, count = bin_starts(*chain, self.modes.slowest_time, most)
        segments = np.searchsorted(starts, np.arange(len(numbers)), side="right") - 1
        self.bins, self._labels = min(len(starts), MOST_BINS), segments % MOST_BINS
        self._response, leverage = self._mixture.response(self._labels, self._numbers, self.action)
        # A bin is compared with a mean that it is itself a part of, which hides some scatter.
        freedom = 1 - min(leverage, _MOST_LEVERAGE)
        self._inflation = math.sqrt((1 - 1 / self.bins) / freedom)
        self.independent_bins = int(count * freedom)
        self._shares = np.bincount(self._labels) / len(numbers)

    def _fluctuations(self, watched: Sequence[str]) -> Columns:
        """The tour itself is no slow mode, so S is taken from each window's own mean.

        The others lose only a smooth trend. Where each window has its own walker, their
        differences are all that shows of a mode that is slower than the run.
        """
        numbers, action = self.columns["window"], self.columns["action"]
        centres = (np.bincount(numbers, action) / np.bincount(numbers).clip(1))[numbers]
        found, degree = {"action": action - centres}, min(self.windows // 3, _HIGHEST_TREND)
        for name in filter(self.columns.__contains__, watched):
            known = np.isfinite(values := self.columns[name])
            if not (known.any() and np.ptp(centres[known])):
                found[name] = values
                continue
            trend = np.polynomial.Polynomial.fit(centres[known], values[known], max(degree, 1))
            found[name] = values - trend(centres)
        return found

    @property
    def visits(self) -> Modes:
        """S within the stays in the windows, each of which had its own burn-in."""
        chain = np.stack([self.columns["walker"], self.columns["visit"]]).astype(np.int64)
        starts = np.append(0, np.flatnonzero(np.diff(chain).any(axis=0)) + 1)
        return Modes(self._fluctuations(()), (), starts)

    def _bin_sums(self, values: np.ndarray) -> np.ndarray:
        return self._summing(self._labels, self.action)(values)

    def _bins_of(self, rows: np.ndarray) -> np.ndarray:
        return self._labels[rows]

    def _summing(self, bins: np.ndarray, actions: np.ndarray) -> BinSums:
        def sums(values: np.ndarray) -> np.ndarray:
            direct = np.bincount(bins, values, self.bins)
            usual = direct.sum() * self._shares
            moved = self._mixture.spread(actions, values) @ self._response
            return usual + (direct - moved - usual) * self._inflation

        return sums

    def _weighed(self, readings: Readings, rows: np.ndarray) -> Readings:
        """Under the mixture's weight, and so in the same proportions as the samples."""
        numbers, columns, size = self._numbers[rows], readings.columns, self._numbers.max() + 1
        totals = np.bincount(numbers, columns["count"], size).clip(TINY)
        counts = columns["count"] * (np.bincount(self._numbers) / totals)[numbers]
        weights = self._mixture.weight(columns["action"])
        return Readings({**columns, "count": counts, "weight": weights})

    def drift(self, above: np.ndarray, below: np.ndarray) -> float:
        lengths = np.diff(self._ends, prepend=0)
        is_late = np.arange(len(above)) >= np.repeat(self._ends - lengths // 2, lengths)
        response = self._mixture.response(is_late.astype(int), self._numbers, self.action)[0]

        def growth(weights: np.ndarray) -> float:
            sums = (
                np.bincount(is_late, weights)
                - self._mixture.spread(self.action, weights) @ response
            )
            return float((sums[-1] - sums[0]) / sums.sum())

        return growth(above) - growth(below)
