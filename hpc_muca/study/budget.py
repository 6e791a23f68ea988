"""The continuum limit of some numbers, with all that is known of its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.study.extrapolation import Line, extrapolate


@dataclass(frozen=True)
class Budget:
    """The parts of an error, which add in quadrature. None means that one was not measured."""

    statistics: float
    estimator_bias: float
    extrapolation: float
    sector_definition: float | None
    volume: float | None
    scale: float | None

    @property
    def total(self) -> float:
        return math.hypot(*filter(None, vars(self).values()))


class Measured(NamedTuple):
    """Some numbers of one lattice, and how each source of error would move them."""

    curve: CorrelatedCurve  # with the statistical covariance
    bias: np.ndarray  # the estimator's bound, with a sign
    definitions: np.ndarray | None = None  # a row for each stricter definition of the sector
    scale: np.ndarray | None = None

    def mapped(self, matrix: np.ndarray, points: np.ndarray) -> Measured:
        shifts = (None if x is None else x @ matrix.T for x in (self.definitions, self.scale))
        return Measured(self.curve.mapped(matrix, points), self.bias @ matrix.T, *shifts)

    def at(self, points: np.ndarray) -> Measured:
        return self.mapped(self.curve.interpolation(points), points)


class Limit(NamedTuple):
    curve: CorrelatedCurve  # with the statistical covariance
    lines: list[Line]
    budgets: list[Budget]

    @property
    def covariance(self) -> np.ndarray:
        """Each systematic error is taken to move all the numbers together."""
        _, *parts = np.transpose([[x or 0.0 for x in vars(b).values()] for b in self.budgets])
        return self.curve.covariance + sum(np.outer(part, part) for part in parts)


def _moved(weights: np.ndarray, shifts: Sequence[np.ndarray | None]) -> Sequence[float | None]:
    """The most that the limit moves under any of some changes, each made on all lattices."""
    known = [np.atleast_2d(shift) for shift in shifts if shift is not None]
    if len(known) < len(shifts) or len({shift.shape for shift in known}) > 1:
        return [None] * weights.shape[1]
    return abs(np.einsum("lp,lkp->kp", weights, np.array(known))).max(axis=0).tolist()


def limit_of(nts: Sequence[int], given: Sequence[Measured], is_log: bool = True) -> Limit:
    """The estimator's bias may be common to the lattices or not, and the worse case counts."""
    curves, biases = [each.curve for each in given], np.array([each.bias for each in given])
    values, errors = np.array([c.values for c in curves]), np.array([c.errors for c in curves])
    pairs = zip(values.T, errors.T, strict=True)
    lines = [extrapolate(np.array(nts), *pair, is_log) for pair in pairs]
    weights, points = np.transpose([line.weights for line in lines]), curves[0].points
    together = CorrelatedCurve(points, values.ravel(), block_diag(*(c.covariance for c in curves)))
    limit, moves = together.mapped(np.hstack([*map(np.diag, weights)]), points), weights * biases
    columns = zip(
        limit.errors.tolist(),
        np.maximum(abs(moves.sum(axis=0)), np.linalg.norm(moves, axis=0)).tolist(),
        [line.form_error for line in lines],
        _moved(weights, [each.definitions for each in given]),
        [None] * len(lines),  # each Nt has only one volume
        _moved(weights, [each.scale for each in given]),
        strict=True,
    )
    return Limit(limit, lines, [Budget(*row) for row in columns])
