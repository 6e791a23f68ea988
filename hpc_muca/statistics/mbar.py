"""Joining the samples of several weights Wₖ(S) into one ensemble, by MBAR (arXiv:0801.1426).

Together they are distributed under exp(−W) = Σₖ exp(aₖ − Wₖ). A state then comes from window k with
the probability Pₖ(S) = exp(aₖ − Wₖ + W). The free energies aₖ, which here include the logarithm of
the window's number of samples, are fixed by making Σᵢ Pₖ(Sᵢ) equal to that number. All of this
depends on S alone, so it is computed on a fine grid, however many samples there are.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax

from hpc_muca.sampling.weight import SplineWeight

_POINTS_PER_WIDTH = 24  # the grid's points per standard deviation of S at a fixed coupling
_MOST_POINTS = 2**15  # the largest size of that grid
_MOST_STEPS = 200  # the most steps of Newton's method
_TOLERANCE = 1e-10  # the relative error in each window's number of samples at which it stops
_RIDGE = 1e-9  # it gives windows that do not overlap a huge error, and not a singular matrix


def _first_free_energies(windows: Sequence[SplineWeight]) -> np.ndarray:
    """Return the aₖ that make Wₖ − aₖ continuous from window to window, sorted by their action."""
    steps = [0.0]
    for one, other in itertools.pairwise(windows):
        boundary = (max(one.low, other.low) + min(one.high, other.high)) / 2
        steps.append(other.value(boundary) - one.value(boundary))
    return np.cumsum(steps)


class Mbar:
    """The common weight W(S) of the samples from several windows, as the spline `weight`."""

    def __init__(
        self, windows: Sequence[SplineWeight], numbers: np.ndarray, actions: np.ndarray
    ) -> None:
        """Solve for W. For each sample, `numbers` holds its window's index and `actions` its S."""
        used = sorted(np.unique(numbers).tolist(), key=lambda k: windows[k].low + windows[k].high)
        # The windows that have samples are numbered anew, by rising action.
        self._ranks = np.zeros(len(windows), int)
        self._ranks[used] = np.arange(len(used))
        windows = [windows[k] for k in used]
        self._counts = np.bincount(self._ranks[numbers])
        width = min(math.sqrt((w.high - w.low) / (w.beta_max - w.beta_min)) for w in windows)
        low, high = actions.min() - width, actions.max() + width
        points = min(math.ceil((high - low) / width * _POINTS_PER_WIDTH), _MOST_POINTS)
        self._grid = np.linspace(low, high, points)
        exponents = -np.transpose([window.at(self._grid) for window in windows])
        exponents += _first_free_energies(windows) + np.log(self._counts)
        self._solve(exponents, self.spread(actions, np.ones(len(actions))))
        self.weight = CubicSpline(self._grid, -logsumexp(exponents, axis=1))

    def _solve(self, exponents: np.ndarray, histogram: np.ndarray) -> None:
        """Find the free energies by Newton's method.

        `exponents` holds aₖ − Wₖ on the grid, with one column for each window, and is updated in
        place. `histogram` holds the number of samples at each point of the grid.
        """
        counts = self._counts
        # A common shift of all free energies changes nothing, so this term rules it out.
        fixing = np.outer(counts, counts) / counts.sum() + np.diag(_RIDGE * counts)
        for _ in range(_MOST_STEPS):
            probabilities = self._probabilities = softmax(exponents, axis=1)
            expected = histogram @ probabilities
            self._hessian = (
                np.diag(expected) - (probabilities.T * histogram) @ probabilities + fixing
            )
            if abs(expected / counts - 1).max() < _TOLERANCE:
                return
            step = np.linalg.solve(self._hessian, counts - expected)
            # No difference between neighbouring free energies may change by more than 1.
            exponents += step / abs(np.diff(step)).max(initial=1.0)

    def spread(self, actions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum the values on the grid, sharing each between the two points around its S."""
        grid = self._grid
        positions = ((actions - grid[0]) / (grid[1] - grid[0])).clip(0, len(grid) - 1)
        below = np.minimum(positions.astype(int), len(grid) - 2)
        upper = values * (positions - below)
        return np.bincount(below, values - upper, len(grid)) + np.bincount(
            below + 1, upper, len(grid)
        )

    def response(
        self, groups: np.ndarray, numbers: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return how much each group of samples lowers W on the grid, by moving the free energies.

        The arguments hold each sample's group, window and action. The result is of first order, and
        has one column for each group. The second result is the leverage: the mean share that a
        group has of all the samples near its own.
        """
        observed, expected = [], []
        for rows in (groups == n for n in range(groups.max() + 1)):
            observed.append(np.bincount(self._ranks[numbers[rows]], minlength=len(self._counts)))
            expected.append(self.spread(actions[rows], np.ones(rows.sum())) @ self._probabilities)
        shifts = np.linalg.solve(self._hessian, np.subtract(observed, expected).T)
        leverage = (np.square(expected) / self._counts).sum() / self._counts.sum()
        return self._probabilities @ shifts, float(leverage)
