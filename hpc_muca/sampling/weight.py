"""The weight function W(S): that of a fixed coupling, or a spline (section 3.3 of the paper)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from hpc_muca.dynamics.update import MassCoupling

_FLATTEST = 0.1  # of the mean |W″|


@dataclass(frozen=True)
class FixedBeta:
    """W = βS: an ordinary simulation."""

    beta: float

    def coupling(self, action: float) -> MassCoupling:
        return MassCoupling(self.beta)

    def value(self, action: float) -> float:
        return self.beta * action

    def slope(self, action: float) -> float:
        return self.beta

    def curvature(self, action: float) -> float:
        return 0.0


@cache
def _spline_map(knots: int) -> np.ndarray:
    """From the values at knots one apart, and the two end slopes, to each interval's cubic.

    A builder changes the values after every sample, and a new fit would take far longer.
    """
    units = np.eye(knots + 2)
    return CubicSpline(np.arange(knots), units[:-2], bc_type=((1, units[-2]), (1, units[-1]))).c


@dataclass(frozen=True)
class MassMap:
    """The frozen map b(S) by which the quarks' masses follow S. It is the slope of a spline.

    Their determinant then changes with S about as fast as exp(−W) does. The offset C(b) undoes that
    on average, which leaves W′ the β at which such fields occur, as it is without quarks.
    """

    spline: SplineWeight
    offset_derivative: tuple[float, ...]  # dC/db, as a polynomial in b − beta_min, by rising powers

    def coupling(self, action: float) -> MassCoupling:
        spline = self.spline
        beta = min(max(free := spline.slope(action), spline.beta_min), spline.beta_max)
        slope, x = spline.second_derivative(action) * (beta == free), beta - spline.beta_min
        offset = sum(c * x ** (n + 1) / (n + 1) for n, c in enumerate(self.offset_derivative))
        return MassCoupling(
            beta, slope, offset, slope * sum(c * x**n for n, c in enumerate(self.offset_derivative))
        )


@dataclass(frozen=True)
class SplineWeight:
    """A cubic spline through `values` at equally spaced actions from `low` to `high`.

    Its slope is clamped to `beta_max` at `low` and `beta_min` at `high`, and stays so beyond them.
    """

    low: float
    high: float
    beta_min: float
    beta_max: float
    values: tuple[float, ...]
    mass_map: MassMap | None = None  # wherever masses change with β

    def coupling(self, action: float) -> MassCoupling:
        return self.mass_map.coupling(action) if self.mass_map else MassCoupling(self.slope(action))

    @property
    def knots(self) -> np.ndarray:
        return np.linspace(self.low, self.high, len(self.values))

    @cached_property
    def spacing(self) -> float:
        return (self.high - self.low) / (len(self.values) - 1)

    @cached_property
    def _pieces(self) -> list[list[float]]:
        """Each interval's origin and coefficients, between the two linear ends.

        They are evaluated here because SciPy takes ten times as long for a single point.
        """
        rises = np.subtract(self.values, self.values[0])
        given = np.append(rises, np.multiply([self.beta_max, self.beta_min], self.spacing))
        cubics = (
            _spline_map(len(self.values)) @ given / self.spacing ** np.arange(3, -1, -1)[:, None]
        )
        cubics[3] = self.values[:-1]
        return [
            [self.low, 0.0, 0.0, self.beta_max, self.values[0]],
            *np.vstack([self.knots[:-1], cubics]).T.tolist(),
            [self.high, 0.0, 0.0, self.beta_min, self.values[-1]],
        ]

    def interval(self, action: float) -> int:
        """The last knot at or below the action: −1 below `low`, and the last from `high` on."""
        if not action >= self.low:  # NaN too
            return -1
        return int(min((action - self.low) / self.spacing, len(self.values) - 1))

    def value(self, action: float) -> float:
        origin, a, b, c, d = self._pieces[self.interval(action) + 1]
        x = action - origin
        return ((a * x + b) * x + c) * x + d

    def at(self, actions: np.ndarray) -> np.ndarray:
        """`value` for many actions."""
        intervals = np.floor((actions - self.low) / self.spacing).clip(-1, len(self.values) - 1)
        origin, *coefficients = np.array(self._pieces)[intervals.astype(int) + 1].T
        return np.polyval(coefficients, actions - origin)

    def slope(self, action: float) -> float:
        origin, a, b, c, _ = self._pieces[self.interval(action) + 1]
        x = action - origin
        return (3 * a * x + 2 * b) * x + c

    def second_derivative(self, action: float) -> float:
        origin, a, b, _, _ = self._pieces[self.interval(action) + 1]
        return 6 * a * (action - origin) + 2 * b

    def curvature(self, action: float) -> float:
        """|W″|, averaged over a quarter of the range, and continued past the ends."""
        span = self.high - self.low
        start = min(max(action - span / 8, self.low), self.high - span / 4)
        fall = 4 * (self.slope(start) - self.slope(start + span / 4))
        return max(fall, _FLATTEST * (self.beta_max - self.beta_min)) / span

    def raised(self, amounts: Sequence[float] | np.ndarray) -> SplineWeight:
        """This weight with an amount added at each knot."""
        return replace(self, values=tuple(np.add(self.values, amounts).tolist()))
