"""The conversion of ln(Z1/Z0) to the topological susceptibility, by χa⁴ = Z1 / (V Z0).

V is the number of sites. The formula holds only where Z1/Z0 is small, because the sectors with |Q|
> 1 contribute elsewhere.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtrc

from hpc_muca.analysis.rarity import COMMON
from hpc_muca.analysis.results import Matrix, Point
from hpc_muca.methods.description import RunDescription
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.study.axion import Physical, Units

_BAD_P_VALUE = 0.003  # a fit is bad below this, which is about three standard deviations


@dataclass(frozen=True)
class Susceptibility:
    """χ in lattice units, in units of T and of Tc, and in physical units."""

    chi_a4: float
    chi_over_t4: float
    chi_over_tc4: float | None  # None where the scale is unknown
    physical: Physical


@dataclass(frozen=True)
class AbsoluteRow(Point):
    """ln(Z1/Z0) at one coupling, and the susceptibility that follows from it."""

    ln_z1_over_z0: float
    error: float  # the error of ln(Z1/Z0), which is also that of ln χ
    chi: Susceptibility | None = None  # a model without a lattice has none
    not_rare: bool | None = None  # true where Z1/Z0 is not small, and so `chi` is not χ


@dataclass(frozen=True)
class Exponent:
    """The exponent b in χ ∝ T^−b."""

    value: float
    error: float

    @classmethod
    def of(cls, log_log: CorrelatedCurve | None) -> Self | None:
        """Fit a line to ln χ against ln T. Return None if there are fewer than two points."""
        if not log_log or len(log_log.points) < 2:
            return None
        slope, error = log_log.slope()
        return cls(-slope, error)


@dataclass(frozen=True)
class AnchorRow:
    """An anchor as the results list it: a known value of ln(Z1/Z0) at one coupling."""

    beta: float
    ln_z1_over_z0: float
    error: float


@dataclass(frozen=True)
class Fit:
    """The quality of a least-squares fit."""

    chi_squared: float
    degrees_of_freedom: int
    p_value: float | None  # the chance of a larger χ², or None without degrees of freedom
    anchors: Sequence[AnchorRow] | None = None  # the anchors that went into a joint fit

    @classmethod
    def of(
        cls, chi_squared: float, freedom: int, anchors: Sequence[AnchorRow] | None = None
    ) -> Self:
        """Return the fit with its p-value, which it has only if it has degrees of freedom."""
        p_value = float(chdtrc(freedom, chi_squared)) if freedom else None
        return cls(chi_squared, freedom, p_value, anchors)

    @property
    def is_bad(self) -> bool:
        """Whether χ² is too large to be put down to chance."""
        return self.p_value is not None and self.p_value < _BAD_P_VALUE


@dataclass(frozen=True)
class AbsoluteResults:
    """The results for χ itself on one lattice."""

    absolute: Sequence[AbsoluteRow]  # the rows of the table
    absolute_covariance: Matrix  # the covariance of ln(Z1/Z0) between those rows
    absolute_curve: Sequence[AbsoluteRow]  # closely spaced rows across the whole range
    exponent: Exponent | None
    axion: Units
    fit: Fit  # the joint fit of the ratios and the anchors


@dataclass(frozen=True)
class Conversion:
    """What is needed to convert ln(Z1/Z0) to χ on one lattice."""

    lattice: Sequence[int] | None  # Nt, Nx, Ny and Nz, or None for a model without a lattice
    temperature: Callable[[float], float | None]  # gives T/Tc at a coupling, if the scale is known
    units: Units

    @classmethod
    def of(cls, run: RunDescription) -> Self:
        """Return the conversion for a run's lattice, scale and units."""
        return cls(run.config.lattice, run.theory.temperature, Units.of(run))

    def rows(self, curve: CorrelatedCurve, not_rare_up_to: float = 0.0) -> list[AbsoluteRow]:
        """Convert a curve of ln(Z1/Z0) against β to rows.

        The rows at couplings up to `not_rare_up_to` are marked as those where Z1/Z0 is not small.
        """
        columns = (column.tolist() for column in (curve.points, curve.values, curve.errors))
        return [
            AbsoluteRow(
                beta,
                self.temperature(beta),
                value,
                error,
                self._susceptibility(beta, value, error),
                not_rare=True if beta <= not_rare_up_to else None,
            )
            for beta, value, error in zip(*columns, strict=True)
        ]

    def _susceptibility(
        self, beta: float, ln_z1_over_z0: float, error: float
    ) -> Susceptibility | None:
        if not self.lattice:
            return None
        chi_a4 = math.exp(ln_z1_over_z0) / math.prod(self.lattice)
        nt = self.lattice[0]
        t_over_tc = self.temperature(beta)
        over_tc4 = chi_a4 * (nt * t_over_tc) ** 4 if t_over_tc else None
        return Susceptibility(
            chi_a4, chi_a4 * nt**4, over_tc4, self.units.physical(t_over_tc, over_tc4, error)
        )

    def log_log(self, curve: CorrelatedCurve) -> CorrelatedCurve | None:
        """Return ln(χ/Tc⁴) against ln(T/Tc) where the scale is known, or None if it is nowhere."""
        known = {
            n: (row.t_over_tc, row.chi.chi_over_tc4)
            for n, row in enumerate(self.rows(curve))
            if row.t_over_tc and row.chi and row.chi.chi_over_tc4
        }
        if not known:
            return None
        log_t, log_chi = (np.log(column) for column in zip(*known.values(), strict=True))
        return CorrelatedCurve(log_t, log_chi, curve.covariance[np.ix_(list(known), list(known))])

    def results(self, rows: CorrelatedCurve, curve: CorrelatedCurve, fit: Fit) -> AbsoluteResults:
        """Convert ln(Z1/Z0) at the rows of the table and along the continuous curve."""
        not_rare_up_to = max(
            each.points[each.values > math.log(COMMON)].max(initial=0.0) for each in (rows, curve)
        )
        return AbsoluteResults(
            self.rows(rows, not_rare_up_to),
            rows.covariance.tolist(),
            self.rows(curve, not_rare_up_to),
            Exponent.of(self.log_log(curve)),
            self.units,
            fit,
        )
