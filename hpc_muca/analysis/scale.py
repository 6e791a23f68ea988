"""The scale r0/a of the Wilson action (Burnier et al., arXiv:1709.07612), and so T/Tc.

    ln(r0/a) = [β/(12 b0) + b1/(2 b0²) ln(6 b0/β)] (1 + c1/β + c2/β²) / (1 + c3/β + c4/β²)

Its high-β end is an extrapolation. Towards strong coupling the fit has a pole, and is not used.
"""

from __future__ import annotations

import math

_B0, _B1 = 11 / (4 * math.pi) ** 2, 102 / (4 * math.pi) ** 4
_C1, _C2, _C3, _C4 = -8.9664, 19.21, -5.25217, 0.606828
R0_TC = 0.7457
LOWEST_BETA, HIGHEST_BETA = 5.6, 100.0


def log_r0_over_a(beta: float) -> float:
    two_loop = beta / (12 * _B0) + _B1 / (2 * _B0**2) * math.log(6 * _B0 / beta)
    return two_loop * (1 + _C1 / beta + _C2 / beta**2) / (1 + _C3 / beta + _C4 / beta**2)


def temperature(beta: float, nt: int) -> float | None:
    """T/Tc, or None at a coupling where the scale is unknown."""
    if not LOWEST_BETA <= beta <= HIGHEST_BETA:
        return None
    return math.exp(log_r0_over_a(beta)) / (nt * R0_TC)


def coupling(t_over_tc: float, nt: int) -> float | None:
    """The inverse of `temperature`."""
    from scipy.optimize import brentq

    def excess(beta: float) -> float:
        return log_r0_over_a(beta) - math.log(t_over_tc * nt * R0_TC)

    if not excess(LOWEST_BETA) <= 0 <= excess(HIGHEST_BETA):
        return None
    return round(brentq(excess, LOWEST_BETA, HIGHEST_BETA, xtol=1e-13), 10)
