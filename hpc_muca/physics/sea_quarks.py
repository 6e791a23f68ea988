"""The quarks of a theory: their flavours, their smearing, and their masses along a line m(β).

Masses are in lattice units, and K = −D² on the even sites. Where a mass changes with β, functions
of it are stored as Chebyshev series in ln m, between the least and the greatest mass on its line.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.interpolate import PchipInterpolator

TASTES = 4  # the number of quarks that one unrooted staggered determinant describes
_EXPANSION_ERROR = 1e-10  # the relative size at which a Chebyshev series in ln m is cut off


@dataclass(frozen=True)
class Flavour:
    """A group of quarks with the same mass, which weigh a field by det(m² + K)^power."""

    count: int  # the number of quarks, N_f
    betas: Sequence[float]  # the rising couplings of the line, or none if the mass is constant
    masses: Sequence[float]  # the mass at each of those couplings, or else the one constant mass

    @property
    def power(self) -> float:
        """Return the power N_f/4 of the determinant."""
        return self.count / TASTES

    @property
    def mass_range(self) -> tuple[float, float]:
        """Return the least and the greatest mass on the line."""
        return min(self.masses), max(self.masses)

    @property
    def depends_on_beta(self) -> bool:
        """Return whether the mass changes with β."""
        return len(set(self.masses)) > 1

    @cached_property
    def _log_mass_spline(self) -> PchipInterpolator:
        """Return the monotone cubic that interpolates ln m as a function of β."""
        return PchipInterpolator(self.betas, np.log(self.masses))

    def mass(self, beta: float) -> float:
        """Return m(β). Beyond the ends of the line, it is the mass at the nearer end."""
        if not self.depends_on_beta:
            return self.masses[0]
        return math.exp(self._log_mass_spline(min(max(beta, self.betas[0]), self.betas[-1])))

    def log_mass(self, beta: float) -> float:
        """Return ln m(β)."""
        return math.log(self.mass(beta))

    def dm_dbeta(self, beta: float) -> float:
        """Return dm/dβ, which is zero beyond the ends of the line."""
        is_on_line = self.depends_on_beta and self.betas[0] <= beta <= self.betas[-1]
        return self.mass(beta) * float(self._log_mass_spline(beta, 1)) if is_on_line else 0.0

    @property
    def terms(self) -> int:
        """Return the number of terms in a Chebyshev series in ln m. The mass must change with β.

        Functions of m² + K are singular at Im ln m = ±π/2, which sets the rate of convergence.
        """
        rate = math.asinh(math.pi / math.log(self.mass_range[1] / self.mass_range[0]))
        return math.ceil(-math.log(_EXPANSION_ERROR) / rate) + 1

    @property
    def nodes(self) -> np.ndarray:
        """Return the masses at the Chebyshev points, where `series` needs a function's values."""
        low, high = np.log(self.mass_range)
        return np.asarray(np.exp((low + high + (high - low) * chebyshev.chebpts1(self.terms)) / 2))

    def series(self, values: np.ndarray) -> np.ndarray:
        """Return the Chebyshev coefficients of the function with these values at the `nodes`."""
        return chebyshev.chebfit(chebyshev.chebpts1(self.terms), values, self.terms - 1)

    @cached_property
    def _polynomials(self) -> list[Chebyshev]:
        """Return the Chebyshev polynomials of the series, as functions of ln m."""
        return [Chebyshev.basis(n, np.log(self.mass_range)) for n in range(self.terms)]

    def factors(self, beta: float, derivative: int = 0) -> list[float]:
        """Return each Chebyshev polynomial, or this derivative of it in ln m, at the mass m(β).

        Their sum with the coefficients from `series` is the function, or its derivative, there.
        """
        return [float(t.deriv(derivative)(self.log_mass(beta))) for t in self._polynomials]


@dataclass(frozen=True)
class SeaQuarks:
    """All dynamical quarks of a theory, with the settings of their Dirac operator and solver."""

    flavours: Sequence[Flavour]
    stout_steps: int = 0  # the number of stout steps that smear the links of the Dirac operator
    rho: float = 0.0  # the parameter ρ of each of those steps
    sources: int = 4  # the number of noise fields for each flavour in the measurement of a sample
    most_iterations: int = 20_000  # the solver fails if it has not converged after so many

    @property
    def depends_on_beta(self) -> bool:
        """Return whether any mass changes with β."""
        return any(flavour.depends_on_beta for flavour in self.flavours)
