"""The quarks of a theory: their flavours, their smearing, and their masses along a line m(β)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.interpolate import PchipInterpolator

TASTES = 4
_EXPANSION_ERROR = 1e-10


@dataclass(frozen=True)
class Flavour:
    """So many quarks of one mass. They weigh a field by det(m² + K)^power."""

    count: int
    betas: Sequence[float]  # none, if the mass is the same at every coupling
    masses: Sequence[float]

    @property
    def power(self) -> float:
        return self.count / TASTES

    @property
    def ends(self) -> tuple[float, float]:
        return min(self.masses), max(self.masses)

    @property
    def moves(self) -> bool:
        return len(set(self.masses)) > 1

    @cached_property
    def _log_mass(self) -> PchipInterpolator:
        return PchipInterpolator(self.betas, np.log(self.masses))

    def mass(self, beta: float) -> float:
        """Beyond the line it stays as at its end."""
        if not self.moves:
            return self.masses[0]
        return math.exp(self._log_mass(min(max(beta, self.betas[0]), self.betas[-1])))

    def log_mass(self, beta: float) -> float:
        return math.log(self.mass(beta))

    def slope(self, beta: float) -> float:
        """dm/dβ."""
        is_on_line = self.moves and self.betas[0] <= beta <= self.betas[-1]
        return self.mass(beta) * float(self._log_mass(beta, 1)) if is_on_line else 0.0

    @property
    def terms(self) -> int:
        """Of a Chebyshev series in ln m, in which functions of m² + K are singular at ±iπ/2."""
        rate = math.asinh(math.pi / math.log(self.ends[1] / self.ends[0]))
        return math.ceil(-math.log(_EXPANSION_ERROR) / rate) + 1

    @property
    def nodes(self) -> np.ndarray:
        """The masses whose values give that series."""
        low, high = np.log(self.ends)
        return np.exp((low + high + (high - low) * chebyshev.chebpts1(self.terms)) / 2)

    def series(self, values: np.ndarray) -> np.ndarray:
        """Its coefficients, from the values at the `nodes`."""
        return chebyshev.chebfit(chebyshev.chebpts1(self.terms), values, self.terms - 1)

    @cached_property
    def _polynomials(self) -> list[Chebyshev]:
        return [Chebyshev.basis(n, np.log(self.ends)) for n in range(self.terms)]

    def factors(self, beta: float, derivative: int = 0) -> list[float]:
        """On those coefficients, for the value at a coupling or for a derivative in ln m."""
        return [float(t.deriv(derivative)(self.log_mass(beta))) for t in self._polynomials]


@dataclass(frozen=True)
class SeaQuarks:
    flavours: Sequence[Flavour]
    stout_steps: int = 0
    rho: float = 0.0
    sources: int = 4  # fields of noise per flavour and sample
    most_iterations: int = 20_000  # of the solver

    @property
    def moves(self) -> bool:
        return any(flavour.moves for flavour in self.flavours)
