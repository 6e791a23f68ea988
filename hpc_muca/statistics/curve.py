"""Values along β with their covariance, and single absolute values of ln(Z1/Z0)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

SLACK = 1e-5  # couplings and temperatures that are meant to be equal are rounded


def slope_rule(points: np.ndarray) -> np.ndarray:
    """The row that takes values at these points to the slope of the closest straight line."""
    x = points - points.mean()
    return (x / (x @ x))[None]


@dataclass(frozen=True)
class CorrelatedCurve:
    """Values at rising points, with their covariance. Between the points it is linear."""

    points: np.ndarray
    values: np.ndarray
    covariance: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def covers(self, point: float) -> bool:
        return bool(self.points[0] - SLACK <= point <= self.points[-1] + SLACK)

    def interpolation(self, points: Sequence[float] | np.ndarray) -> np.ndarray:
        units = np.eye(len(self.points))
        return np.array([np.interp(points, self.points, unit) for unit in units]).T

    def at(self, points: Sequence[float] | np.ndarray) -> CorrelatedCurve:
        return self.mapped(self.interpolation(points), np.array(points))

    def mapped(self, matrix: np.ndarray, points: np.ndarray) -> CorrelatedCurve:
        return CorrelatedCurve(points, matrix @ self.values, matrix @ self.covariance @ matrix.T)

    def slope(self) -> tuple[float, float]:
        """Of the closest straight line, with its error."""
        line = self.mapped(slope_rule(self.points), np.zeros(1))
        return float(line.values[0]), float(line.errors[0])


class AbsoluteValue(NamedTuple):
    point: float
    value: float
    error: float
