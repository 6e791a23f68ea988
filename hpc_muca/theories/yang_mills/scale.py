"""The scale r0/a of the Wilson action (Burnier et al., arXiv:1709.07612), and so T/Tc.

    ln(r0/a) = [β/(12 b0) + b1/(2 b0²) ln(6 b0/β)] (1 + c1/β + c2/β²) / (1 + c3/β + c4/β²)

Its high-β end is an extrapolation. Towards strong coupling the fit has a pole, and is not used.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from hpc_muca.schema.sections import R0_TC

_B0, _B1 = 11 / (4 * math.pi) ** 2, 102 / (4 * math.pi) ** 4
_C1, _C2, _C3, _C4 = -8.9664, 19.21, -5.25217, 0.606828
LOWEST_BETA, HIGHEST_BETA = 5.6, 100.0


def log_r0_over_a(beta: float) -> float:
    two_loop = beta / (12 * _B0) + _B1 / (2 * _B0**2) * math.log(6 * _B0 / beta)
    return two_loop * (1 + _C1 / beta + _C2 / beta**2) / (1 + _C3 / beta + _C4 / beta**2)


@dataclass(frozen=True)
class Scale:
    """The fit, or the user's own table of r0/a, in which ln(r0/a) is interpolated."""

    betas: Sequence[float] = ()
    r0_over_a: Sequence[float] = ()
    r0_tc: float = R0_TC

    @property
    def ends(self) -> tuple[float, float]:
        return (self.betas[0], self.betas[-1]) if self.betas else (LOWEST_BETA, HIGHEST_BETA)

    @cached_property
    def _log_r0_over_a(self) -> Callable[[float], float]:
        if not self.betas:
            return log_r0_over_a
        return PchipInterpolator(self.betas, [math.log(r) for r in self.r0_over_a])

    def temperature(self, beta: float, nt: int) -> float | None:
        """T/Tc, or None at a coupling where the scale is unknown."""
        if not self.ends[0] <= beta <= self.ends[1]:
            return None
        return math.exp(self._log_r0_over_a(beta)) / (nt * self.r0_tc)

    def coupling(self, t_over_tc: float, nt: int) -> float | None:
        """The inverse of `temperature`."""

        def excess(beta: float) -> float:
            return self._log_r0_over_a(beta) - math.log(t_over_tc * nt * self.r0_tc)

        if not excess(self.ends[0]) <= 0 <= excess(self.ends[1]):
            return None
        return round(brentq(excess, *self.ends, xtol=1e-13), 10)
