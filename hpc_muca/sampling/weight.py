"""The weight function W(S), and the first guesses for it (section 3.3 of the paper)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

_EXPONENT = 11  # χa⁴ ∝ T^−11 at leading order
_FLATTEST = 0.1  # of the mean |W″|


@dataclass(frozen=True)
class FixedBeta:
    """W = βS: an ordinary simulation."""

    beta: float

    def value(self, action: float) -> float:
        return self.beta * action

    def slope(self, action: float) -> float:
        return self.beta

    def curvature(self, action: float) -> float:
        return 0.0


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
        ends = (1, self.beta_max), (1, self.beta_min)
        cubics = CubicSpline(self.knots, self.values, bc_type=ends).c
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

    def slope(self, action: float) -> float:
        origin, a, b, c, _ = self._pieces[self.interval(action) + 1]
        x = action - origin
        return (3 * a * x + 2 * b) * x + c

    def curvature(self, action: float) -> float:
        """|W″|, averaged over a quarter of the range, and continued past the ends."""
        span = self.high - self.low
        start = min(max(action - span / 8, self.low), self.high - span / 4)
        fall = 4 * (self.slope(start) - self.slope(start + span / 4))
        return max(fall, _FLATTEST * (self.beta_max - self.beta_min)) / span

    def raised(self, amounts: Sequence[float] | np.ndarray) -> SplineWeight:
        """This weight with an amount added at each knot."""
        return replace(self, values=tuple(np.add(self.values, amounts).tolist()))


@dataclass(frozen=True)
class Potential:
    """V(|Q′|), as a spline in a variable that is linear up to `bend` and logarithmic beyond it.

    The free energy is a narrow parabola at first, and then rises slowly as an instanton grows.
    """

    spline: SplineWeight
    bend: float | None = None

    def variable(self, charge: float) -> float:
        return math.asinh(charge / self.bend) if self.bend else charge

    @property
    def highest(self) -> float:
        return self.bend * math.sinh(self.spline.high) if self.bend else self.spline.high

    def value(self, charge: float) -> float:
        return self.spline.value(self.variable(charge))

    def slope(self, charge: float) -> float:
        stretch = math.hypot(charge, self.bend) if self.bend else 1.0
        return self.spline.slope(self.variable(charge)) / stretch


def quadratic_guess(actions: Sequence[float], betas: Sequence[float], knots: int) -> SplineWeight:
    """Integrate the parabola W′(S) through three points (⟨S⟩, β), given by rising action."""
    low, high = actions[0], actions[-1]
    integral = np.polynomial.Polynomial.fit(actions, betas, 2).integ()
    values = integral(np.linspace(low, high, knots)) - integral(low)
    return SplineWeight(low, high, betas[-1], betas[0], tuple(values.tolist()))


def shifted_guess(weight: SplineWeight, log_temperature: Callable[[float], float]) -> SplineWeight:
    """The guess for |Q| = 1 from the weight for Q = 0: W − 11 ln(T/T0), with T taken at β = W′.

    The same factor T^−11 raises ⟨S⟩ by 11 d ln T/dβ, so the knots move up by that much, along
    the tangent of W. On a large lattice this is nothing, but on a small one it can be the range.
    """

    def rise(beta: float) -> float:
        step = 1e-6 * beta
        return _EXPONENT * (log_temperature(beta + step) - log_temperature(beta)) / step

    bottom, top = rise(weight.beta_max), rise(weight.beta_min)
    top = max(top, bottom)  # never shrink the range
    betas = np.clip([weight.slope(s) for s in weight.knots], weight.beta_min, weight.beta_max)
    heat = np.array([log_temperature(beta) for beta in betas]) - log_temperature(weight.beta_min)
    shifted = weight.raised(betas * np.linspace(bottom, top, len(betas)) - _EXPONENT * heat)
    return replace(shifted, low=weight.low + bottom, high=weight.high + top)
