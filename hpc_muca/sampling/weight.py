"""The weight function W(S): that of a fixed coupling, or a spline (section 3.3 of the paper)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from hpc_muca.dynamics.update import MassCoupling

_FLATTEST = 0.1  # the least value of `curvature`, as a share of the mean |W″|


@dataclass(frozen=True)
class FixedBeta:
    """The weight W = βS of an ordinary simulation. It is a `dynamics.update.Weight`."""

    beta: float

    def mass_coupling(self, action: float) -> MassCoupling:
        return MassCoupling(self.beta)

    def value(self, action: float) -> float:
        return self.beta * action

    def slope(self, action: float) -> float:
        return self.beta

    def curvature(self, action: float) -> float:
        return 0.0


@cache
def _spline_map(knots: int) -> np.ndarray:
    """Return the linear map from the data of a spline to the coefficients of its cubics.

    The data are the values at knots one apart, followed by the two end slopes. A builder changes
    the values after every sample, and a new fit each time would take far longer.
    """
    units = np.eye(knots + 2)
    end_slopes = (1, units[-2]), (1, units[-1])
    return np.asarray(CubicSpline(np.arange(knots), units[:-2], bc_type=end_slopes).c)


@dataclass(frozen=True)
class MassMap:
    """The frozen map b(S) by which the quarks' masses follow S. It is the slope of a spline.

    Their determinant then changes with S about as fast as exp(−W) does. The offset C(b) undoes that
    on average, which leaves W′ the β at which such fields occur, as it is without quarks.
    """

    spline: "SplineWeight"
    offset_derivative: tuple[float, ...]  # dC/db, as a polynomial in b − beta_min, by rising powers

    def mass_coupling(self, action: float) -> MassCoupling:
        """Return b and C at this action, with their derivatives. b is clipped to the range of β."""
        unclipped = self.spline.slope(action)
        beta = min(max(unclipped, self.spline.beta_min), self.spline.beta_max)
        slope = self.spline.second_derivative(action) if beta == unclipped else 0.0
        x = beta - self.spline.beta_min
        terms = list(enumerate(self.offset_derivative))
        return MassCoupling(
            beta,
            slope,
            offset=sum(c * x ** (n + 1) / (n + 1) for n, c in terms),
            offset_slope=slope * sum(c * x**n for n, c in terms),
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
    mass_map: MassMap | None = None  # only where the quarks' masses change with β

    def mass_coupling(self, action: float) -> MassCoupling:
        """Return the coupling that sets the quark masses of a field with this action."""
        return (
            self.mass_map.mass_coupling(action)
            if self.mass_map
            else MassCoupling(self.slope(action))
        )

    @property
    def knots(self) -> np.ndarray:
        """The actions at which the spline has its `values`."""
        return np.linspace(self.low, self.high, len(self.values))

    @cached_property
    def spacing(self) -> float:
        """The distance in S between two knots."""
        return (self.high - self.low) / (len(self.values) - 1)

    @cached_property
    def _pieces(self) -> list[list[float]]:
        """For each piece of W, its origin and its coefficients by falling powers of S − origin.

        The first and the last piece are the linear ends. This class evaluates the pieces itself,
        because SciPy takes ten times as long for a single point.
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
        """Return the number of the last knot at or below the action, or −1 if there is none."""
        if not action >= self.low:  # NaN too
            return -1
        return int(min((action - self.low) / self.spacing, len(self.values) - 1))

    def value(self, action: float) -> float:
        """Return W(S)."""
        origin, a, b, c, d = self._pieces[self.interval(action) + 1]
        x = action - origin
        return ((a * x + b) * x + c) * x + d

    def at(self, actions: np.ndarray) -> np.ndarray:
        """Return W(S) for an array of actions."""
        intervals = np.floor((actions - self.low) / self.spacing).clip(-1, len(self.values) - 1)
        origin, *coefficients = np.array(self._pieces)[intervals.astype(int) + 1].T
        return np.polyval(coefficients, actions - origin)

    def slope(self, action: float) -> float:
        """Return W′(S), the instantaneous β."""
        origin, a, b, c, _ = self._pieces[self.interval(action) + 1]
        x = action - origin
        return (3 * a * x + 2 * b) * x + c

    def second_derivative(self, action: float) -> float:
        """Return W″(S)."""
        origin, a, b, _, _ = self._pieces[self.interval(action) + 1]
        return 6 * a * (action - origin) + 2 * b

    def curvature(self, action: float) -> float:
        """Return |W″|, averaged over a quarter of the range, and continued past the ends."""
        span = self.high - self.low
        start = min(max(action - span / 8, self.low), self.high - span / 4)
        fall = 4 * (self.slope(start) - self.slope(start + span / 4))
        return max(fall, _FLATTEST * (self.beta_max - self.beta_min)) / span

    def raised(self, amounts: Sequence[float] | np.ndarray) -> Self:
        """Return a copy of this weight with an amount added at each knot."""
        return replace(self, values=tuple(np.add(self.values, amounts).tolist()))
