"""The continuum limit of some correlated numbers, with the budget of its errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.study.extrapolation import Line, extrapolate


@dataclass(frozen=True)
class Budget:
    """The parts of an error, which add in quadrature. A part that was not measured is None.

    `docs/absolute.md` says what each part contains.
    """

    statistics: float
    estimator_bias: float
    extrapolation: float
    sector_definition: float | None
    volume: float | None
    scale: float | None

    @property
    def total(self) -> float:
        """The sum in quadrature of the parts that were measured."""
        return math.hypot(*filter(None, vars(self).values()))


class Measured(NamedTuple):
    """Some numbers from one lattice, and how each source of systematic error would shift them."""

    curve: CorrelatedCurve  # the numbers, with their statistical covariance
    bias: np.ndarray  # the bound on the estimator's bias, with its sign
    definitions: np.ndarray | None = None  # a row of shifts for each stricter sector definition
    scale: np.ndarray | None = None  # a row of shifts for each other reasonable scale
    volume: np.ndarray | None = None  # rows of shifts towards infinite volume, all independent
    anchor_volume: np.ndarray | None = None  # the shift that the anchors' finite boxes may cause

    def mapped(self, matrix: np.ndarray, points: np.ndarray) -> Self:
        """Apply a linear map to the numbers and to their shifts. The results lie at `points`."""
        return self._replace(
            curve=self.curve.mapped(matrix, points),
            bias=self.bias @ matrix.T,
            definitions=None if self.definitions is None else self.definitions @ matrix.T,
            scale=None if self.scale is None else self.scale @ matrix.T,
            volume=None if self.volume is None else self.volume @ matrix.T,
            anchor_volume=None if self.anchor_volume is None else self.anchor_volume @ matrix.T,
        )

    def at(self, points: np.ndarray) -> Self:
        """Interpolate the numbers and their shifts linearly to these points."""
        return self.mapped(self.curve.interpolation(points), points)


class Limit(NamedTuple):
    """The continuum limits of some numbers, with the fit and the error budget of each."""

    curve: CorrelatedCurve  # the limits, with their statistical covariance
    lines: list[Line]
    budgets: list[Budget]

    @property
    def covariance(self) -> np.ndarray:
        """The total covariance, in which each systematic error shifts all numbers together."""
        parts = [[part or 0.0 for part in vars(budget).values()] for budget in self.budgets]
        systematic = np.transpose(parts)[1:]
        return np.asarray(self.curve.covariance + sum(np.outer(part, part) for part in systematic))


def _limit_errors(
    weights: np.ndarray, shifts: Sequence[np.ndarray | None], order: float = math.inf
) -> Sequence[float | None]:
    """Return the error of each limit from some changes, each of which is made on all lattices.

    By default the changes are alternatives, and the largest shift counts. With the `order` 2 they
    are independent, and add in quadrature. `weights` has the indices (lattice, point), and each
    lattice's shifts have (change, point). The results are None unless all lattices have measured
    the same number of changes.
    """
    known = [np.atleast_2d(shift) for shift in shifts if shift is not None]
    if len(known) < len(shifts) or len({shift.shape for shift in known}) > 1:
        return [None] * weights.shape[1]
    of_limit = np.einsum("lp,lkp->kp", weights, np.array(known))
    return [float(error) for error in np.linalg.norm(of_limit, order, axis=0)]


def _volume_errors(
    weights: np.ndarray, shifts: Sequence[np.ndarray | None]
) -> Sequence[float | None]:
    """Return each limit's distance from infinite volume, which is at least the widest box's.

    The shifts of boxes that differ may cancel in the limit, but only if their assumed law is exact.
    """
    errors = _limit_errors(weights, shifts, order=2)
    if None in errors:
        return errors
    least = np.linalg.norm(np.array(shifts), axis=1).min(axis=0)
    return [float(error) for error in np.maximum(np.array(errors), least)]


def limit_of(nts: Sequence[int], given: Sequence[Measured], is_log: bool = True) -> Limit:
    """Extrapolate each number to the continuum, from its values on the lattices with these Nt.

    `is_log` says that the numbers are logarithms of χ, so that a line in χ is another valid form.
    The estimator's bias may be common to the lattices or independent, and the worse case counts.
    """
    curves = [measured.curve for measured in given]
    values = np.array([curve.values for curve in curves])
    errors = np.array([curve.errors for curve in curves])
    lines = [
        extrapolate(np.array(nts), values[:, n], errors[:, n], is_log)
        for n in range(values.shape[1])
    ]
    weights = np.transpose([line.weights for line in lines])
    points = curves[0].points
    stacked = CorrelatedCurve(points, values.ravel(), block_diag(*(c.covariance for c in curves)))
    limit = stacked.mapped(np.hstack([*map(np.diag, weights)]), points)
    biases = weights * np.array([measured.bias for measured in given])
    worst_bias = np.maximum(abs(biases.sum(axis=0)), np.linalg.norm(biases, axis=0))
    definition_errors = _limit_errors(weights, [measured.definitions for measured in given])
    scale_errors = _limit_errors(weights, [measured.scale for measured in given])
    volume_errors = _volume_errors(weights, [measured.volume for measured in given])
    budgets = [
        Budget(
            statistics=float(limit.errors[n]),
            estimator_bias=float(worst_bias[n]),
            extrapolation=line.form_error,
            sector_definition=definition_errors[n],
            volume=volume_errors[n],
            scale=scale_errors[n],
        )
        for n, line in enumerate(lines)
    ]
    return Limit(limit, lines, budgets)
