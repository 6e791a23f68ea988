"""Joining the samples of several weights Wₖ(S) into one ensemble, by MBAR (arXiv:0801.1426).

Together they are distributed under exp(−W) = Σₖ exp(aₖ − Wₖ). A state then comes from window k with
the chance Pₖ(S) = exp(aₖ − Wₖ + W), and the constants aₖ make Σᵢ Pₖ(Sᵢ) that window's count.
All of this depends on S alone, so it is computed on a fine grid, however many samples there are.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax

from hpc_muca.sampling.weight import SplineWeight

_POINTS_PER_WIDTH, _MOST_POINTS = 24, 2**15
_MOST_STEPS, _TOLERANCE = 200, 1e-10
_RIDGE = 1e-9  # windows that do not overlap get a huge error, and not a singular matrix


def _first_constants(windows: Sequence[SplineWeight]) -> np.ndarray:
    """Those with which each window meets the next. The windows are sorted by their action."""
    steps = [0.0]
    for one, other in itertools.pairwise(windows):
        joint = (max(one.low, other.low) + min(one.high, other.high)) / 2
        steps.append(other.value(joint) - one.value(joint))
    return np.cumsum(steps)


class Mbar:
    def __init__(
        self, windows: Sequence[SplineWeight], numbers: np.ndarray, actions: np.ndarray
    ) -> None:
        """Each sample has its action, and the number of its window."""
        used = sorted(np.unique(numbers).tolist(), key=lambda k: windows[k].low + windows[k].high)
        self._places = np.zeros(len(windows), int)
        self._places[used] = np.arange(len(used))
        windows = [windows[k] for k in used]
        self._counts = np.bincount(self._places[numbers])
        width = min(math.sqrt((w.high - w.low) / (w.beta_max - w.beta_min)) for w in windows)
        low, high = actions.min() - width, actions.max() + width
        points = min(math.ceil((high - low) / width * _POINTS_PER_WIDTH), _MOST_POINTS)
        self._grid = np.linspace(low, high, points)
        exponents = -np.transpose([window.at(self._grid) for window in windows])
        exponents += _first_constants(windows) + np.log(self._counts)
        self._solve(exponents, self.spread(actions, np.ones(len(actions))))
        self.weight = CubicSpline(self._grid, -logsumexp(exponents, axis=1))

    def _solve(self, exponents: np.ndarray, histogram: np.ndarray) -> None:
        """By Newton's method. The exponents take in the constants."""
        counts = self._counts
        # A common shift of all constants changes nothing, and is ruled out.
        fixing = np.outer(counts, counts) / counts.sum() + np.diag(_RIDGE * counts)
        for _ in range(_MOST_STEPS):
            chances = self._chances = softmax(exponents, axis=1)
            expected = histogram @ chances
            self._hessian = np.diag(expected) - (chances.T * histogram) @ chances + fixing
            if abs(expected / counts - 1).max() < _TOLERANCE:
                return
            step = np.linalg.solve(self._hessian, counts - expected)
            exponents += step / abs(np.diff(step)).max(initial=1.0)

    def spread(self, actions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The values on the grid, each shared between the two points around its action."""
        grid = self._grid
        places = ((actions - grid[0]) / (grid[1] - grid[0])).clip(0, len(grid) - 1)
        below = np.minimum(places.astype(int), len(grid) - 2)
        upper = values * (places - below)
        return np.bincount(below, values - upper, len(grid)) + np.bincount(
            below + 1, upper, len(grid)
        )

    def response(
        self, groups: np.ndarray, numbers: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """How much each group of the samples lowers W on the grid, by moving the constants.

        With it comes the leverage: the share that a group has of the samples near its own.
        """
        own, near = [], []
        for rows in (groups == n for n in range(groups.max() + 1)):
            own.append(np.bincount(self._places[numbers[rows]], minlength=len(self._counts)))
            near.append(self.spread(actions[rows], np.ones(rows.sum())) @ self._chances)
        shifts = np.linalg.solve(self._hessian, np.subtract(own, near).T)
        leverage = (np.square(near) / self._counts).sum() / self._counts.sum()
        return self._chances @ shifts, float(leverage)
