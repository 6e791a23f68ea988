"""Values with their jackknife replicas, and the use of a control variate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

TINY = 1e-300  # stands for a sum that underflowed
_FEWEST_TO_FIT = 10  # bins
_ROUNDING = 1e-9


def _divisor(weights: np.ndarray) -> np.ndarray:
    """Where windows hardly overlap, a replica's weight can come out negative, and not just tiny."""
    return np.maximum(abs(weights), TINY)


class Estimate(NamedTuple):
    """Values from all samples, and the same with each bin left out in turn (one per row)."""

    values: np.ndarray
    jackknife: np.ndarray

    @classmethod
    def ratio(cls, sums: np.ndarray, norms: np.ndarray) -> Estimate:
        """One mean, from each bin's sum and weight."""
        partial = leave_out(sums) / _divisor(leave_out(norms))
        return cls(np.array([sums.sum() / max(norms.sum(), TINY)]), partial[:, None])

    @classmethod
    def joined(cls, parts: Sequence[Estimate]) -> Estimate:
        """Values from the same bins, side by side."""
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    @classmethod
    def independent(cls, parts: Sequence[Estimate]) -> Estimate:
        """Single values from separate bins, side by side."""
        values = np.concatenate([part.values for part in parts])
        unit = np.eye(len(parts))
        deviations = np.concatenate([p.deviations * unit[i] for i, p in enumerate(parts)])
        return cls(values, values + deviations * np.sqrt(len(deviations) / (len(deviations) - 1)))

    @property
    def deviations(self) -> np.ndarray:
        count = len(self.jackknife)
        return (self.jackknife - self.jackknife.mean(axis=0)) * np.sqrt((count - 1) / count)

    @property
    def covariance(self) -> np.ndarray:
        return np.einsum("bi,bj->ij", self.deviations, self.deviations)

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt((self.deviations**2).sum(axis=0))

    def mapped(self, matrix: np.ndarray) -> Estimate:
        """The linear combinations in the rows of the matrix."""
        return Estimate(self.values @ matrix.T, self.jackknife @ matrix.T)

    def minus(self, other: Estimate) -> Estimate:
        """The difference from values of the same bins."""
        return Estimate(self.values - other.values, self.jackknife - other.jackknife)

    def over(self, other: Estimate) -> Estimate:
        """The quotient by values of the same bins, which cannot be negative."""
        return Estimate(*(a / _divisor(b) for a, b in zip(self, other, strict=True)))

    def controlled(self, *variates: Estimate) -> Estimate:
        """Subtract the best multiple of each variate in turn. Their true means must be zero.

        A multiple is fitted anew for each replica, so the errors include its own. With few bins
        nothing is fitted, and only the first variate is subtracted, so it should come scaled by a
        guess of its multiple.
        """
        if len(self.jackknife) < _FEWEST_TO_FIT:
            return self.minus(variates[0])
        return reduce(Estimate._less_best_multiple, variates, self)

    def _less_best_multiple(self, variate: Estimate) -> Estimate:
        x, y, rest = variate.deviations, self.deviations, len(self.jackknife) - 1
        xx, xy = (x * x).sum(axis=0), (x * y).sum(axis=0)
        share = 1 + 1 / rest  # leaving out a bin also moves the mean of the others
        least = _ROUNDING * xx + TINY  # what is left where one bin has all the scatter
        multiples = (xy - share * x * y) / np.maximum(xx - share * x * x, least)
        return self.minus(
            Estimate(xy / np.maximum(xx, TINY) * variate.values, multiples * variate.jackknife)
        )


Averager = Callable[[Sequence[np.ndarray]], list[Estimate]]  # of series with one value per sample


def leave_out(sums: np.ndarray) -> np.ndarray:
    """Each bin's complement. Subtracting from the total would cancel if one bin dominates."""
    return (sums * (1 - np.eye(len(sums)))).sum(axis=1)


def sum_of_ratios(average: Averager, parts: Sequence[np.ndarray]) -> Estimate:
    """Return Σ ⟨terms⟩/⟨weights⟩, where `parts` lists the terms and weights of each ratio in turn."""
    means = average(parts)
    ratios = [terms.over(weights) for terms, weights in zip(means[::2], means[1::2], strict=True)]
    return Estimate(*(np.sum(arrays, axis=0) for arrays in zip(*ratios, strict=True)))


def linearised(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return one series whose plain mean has the value and the error of that `sum_of_ratios`."""
    series = np.zeros(len(parts[0]))
    for terms, weights in zip(parts[::2], parts[1::2], strict=True):
        mean = terms.sum() / max(weights.sum(), TINY)
        series += mean + (terms - mean * weights) / max(weights.mean(), TINY)
    return series
