"""Values along β with their covariance, and single absolute values of ln(Z1/Z0)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

SLACK = 1e-5  # the rounding by which two couplings or temperatures may differ and count as equal


def errors_of(covariance: np.ndarray) -> np.ndarray:
    """Return the square roots of a covariance matrix's diagonal, which are the errors."""
    return np.asarray(np.sqrt(np.diag(covariance).clip(0)))


def slope_rule(points: np.ndarray) -> np.ndarray:
    """Return the one-row matrix that takes values at these points to their least-squares slope."""
    offsets = points - points.mean()
    return np.asarray((offsets / (offsets @ offsets))[None])


@dataclass(frozen=True)
class CorrelatedCurve:
    """Values at rising points, with their covariance. Between the points it is linear."""

    points: np.ndarray  # the couplings or temperatures, or a function of them
    values: np.ndarray
    covariance: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return errors_of(self.covariance)

    def covers(self, point: float) -> bool:
        """Return whether a point lies between the ends of the curve, up to rounding."""
        return bool(self.points[0] - SLACK <= point <= self.points[-1] + SLACK)

    def interpolation(self, points: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return the matrix that interpolates the curve's values linearly to these points."""
        units = np.eye(len(self.points))
        return np.array([np.interp(points, self.points, unit) for unit in units]).T

    def at(self, points: Sequence[float] | np.ndarray) -> Self:
        """Return the curve at other points, by linear interpolation."""
        return self.mapped(self.interpolation(points), np.array(points))

    def mapped(self, matrix: np.ndarray, points: np.ndarray) -> Self:
        """Return a curve at these points, whose values are the matrix times the present ones."""
        return type(self)(points, matrix @ self.values, matrix @ self.covariance @ matrix.T)

    def slope(self) -> tuple[float, float]:
        """Return the slope of the unweighted least-squares line, and its error."""
        line = self.mapped(slope_rule(self.points), np.zeros(1))
        return float(line.values[0]), float(line.errors[0])


class AbsoluteValue(NamedTuple):
    """One value of ln(Z1/Z0) itself, and not of its change from the reference coupling."""

    point: float  # the coupling β
    value: float
    error: float
    # The further error of a value that comes from another box. It has a sign, and is fully
    # correlated between all values.
    box_error: float = 0.0
