"""Rational approximations to x^(−power), for the roots of the quarks' determinant.

x^(−p) is an integral of 1/(x + s) over a positive measure. Projecting that onto the functions
1/(z + s), at Zolotarev's points z, gives nearly the best poles (Beckermann and Reichel, SIAM J.
Numer. Anal. 47 (2009) 3849). A fit then gives the residues, and the error is measured.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ellipj, ellipkm1

from hpc_muca.errors import SolverError

LARGEST_EIGENVALUE = 16.0  # a bound on −D² for any unitary links, as D is four unit hops
_MOST_POLES, _POINTS = 40, 2000
_STEP, _TAIL = 0.3, 36.0  # of the integral over ln s; and the logarithm of what its ends leave out


class Rational(NamedTuple):
    """Σ residues / (x + shifts), with this relative error from `low` to `high`."""

    residues: np.ndarray
    shifts: np.ndarray  # rising
    low: float
    high: float
    error: float

    def shifts_at(self, mass: float) -> np.ndarray:
        """Those of K = x − m². The spectrum cannot leave the range if the mass does not."""
        if mass**2 < self.low or mass**2 + LARGEST_EIGENVALUE > self.high:
            raise SolverError(
                f"the mass {mass:g} is outside the range of the rational approximation, which "
                "covers quarks.line. Extend the line."
            )
        return self.shifts + mass**2


def _poles(power: float, low: float, high: float, count: int) -> np.ndarray:
    places = (np.arange(count) + 0.5) / count * ellipkm1(low / high)
    nodes = high * ellipj(places, 1 - low / high)[2] ** 2
    ends = math.log(low) - _TAIL / max(1 - power, 0.1), math.log(high) + _TAIL / max(power, 0.1)
    s, centre = np.exp(np.arange(*ends, _STEP)), math.sqrt(low * high)
    basis, vector = np.empty((0, len(s))), s ** ((1 - power) / 2) / (s + nodes[0])
    for node in [*nodes[1:], centre]:
        for _ in range(2):
            vector -= basis @ vector @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        vector = basis[-1] / (s + node)
    # Its singular values keep their relative accuracy over a far wider range than eigenvalues.
    return np.linalg.svd(basis * np.sqrt(s), compute_uv=False)[::-1] ** 2


@cache
def inverse_power(power: float, lightest: float, heaviest: float, error: float) -> Rational:
    """With the fewest poles that reach this error for all masses in a range. 0 < power ≤ 1."""
    low, high = lightest**2 * (1 - 1e-9), (heaviest**2 + LARGEST_EIGENVALUE) * (1 + 1e-9)
    if power == 1:
        return Rational(np.ones(1), np.zeros(1), low, high, 0.0)
    x = low * (high / low) ** (np.sin(np.linspace(0, math.pi / 2, _POINTS)) ** 2)
    for count in range(1, _MOST_POLES + 1):
        shifts = _poles(power, low, high, count)
        terms = x[:, None] ** power / (x[:, None] + shifts)
        sizes = terms.max(axis=0)
        fit = np.linalg.lstsq(terms / sizes, np.ones(_POINTS), rcond=None)[0] / sizes
        if (reached := float(abs(terms @ fit - 1).max())) <= error:
            return Rational(fit, shifts, low, high, reached)
    raise SolverError(
        f"no rational function reaches an error of {error:g} for the mass {lightest:g}. "
        "Choose a larger one."
    )
