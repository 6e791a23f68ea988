"""The conversion of ln(Z1/Z0) to the topological susceptibility, by χa⁴ = Z1 / (V Z0).

V is the number of sites. The formula holds only where Z1/Z0 is small, because the sectors with |Q|
> 1 contribute elsewhere.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc

from hpc_muca.analysis.rarity import COMMON
from hpc_muca.analysis.results import Matrix, Point
from hpc_muca.methods.description import RunDescription
from hpc_muca.statistics.curve import AbsoluteValue, CorrelatedCurve, slope_rule
from hpc_muca.study.axion import Physical, Units
from hpc_muca.study.power_law import PowerLaw
from hpc_muca.study.scale_error import scale_shifts
from hpc_muca.theories.theory import Theory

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
    # The further error of ln χ at this temperature, if the scale is an extrapolation.
    scale_error: float | None = None

    @property
    def physical(self) -> Physical | None:
        """T, χ and the axion's mass in physical units, if the scale is known here."""
        return self.chi.physical if self.chi and self.t_mev else None


@dataclass(frozen=True)
class Exponent:
    """The exponent b in χ ∝ T^−b."""

    value: float
    error: float
    # On one lattice, the further error from a scale that is an extrapolation.
    scale_error: float | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, log_log: CorrelatedCurve | None, shifts: np.ndarray | None = None) -> Self | None:
        """Fit a line to ln χ against ln T. Return None if there are fewer than two points.

        `shifts` has a row of changes in ln χ for each other form of the scale.
        """
        if not log_log or len(log_log.points) < 2:
            return None
        slope, error = log_log.slope()
        if shifts is None:
            return cls(-slope, error)
        return cls(
            -slope, error, scale_error=float(abs(shifts @ slope_rule(log_log.points)[0]).max())
        )


@dataclass(frozen=True)
class AnchorRow:
    """An anchor as the results list it: a known value of ln(Z1/Z0) at one coupling."""

    beta: float
    ln_z1_over_z0: float
    error: float
    box_error: float | None = None  # the further error of a value from another box, with its sign

    @classmethod
    def of(cls, anchor: AbsoluteValue) -> Self:
        """Return the row that lists this value."""
        return cls(anchor.point, anchor.value, anchor.error, anchor.box_error or None)

    @property
    def value(self) -> AbsoluteValue:
        """The value that this row lists."""
        return AbsoluteValue(self.beta, self.ln_z1_over_z0, self.error, self.box_error or 0.0)


@dataclass(frozen=True)
class Fit:
    """The quality of a least-squares fit."""

    chi_squared: float
    degrees_of_freedom: int
    p_value: float | None  # the chance of a larger χ², or None without degrees of freedom
    anchors: Sequence[AnchorRow] | None = None  # the anchors that went into a joint fit
    box_error: float | None = None  # the most that their other boxes add to the error of a row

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
    power_law: PowerLaw | None = None


@dataclass(frozen=True)
class Conversion:
    """What is needed to convert ln(Z1/Z0) to χ on one lattice."""

    lattice: Sequence[int] | None  # Nt, Nx, Ny and Nz, or None for a model without a lattice
    theory: Theory
    units: Units

    @classmethod
    def of(cls, run: RunDescription) -> Self:
        """Return the conversion for a run's lattice, scale and units."""
        return cls(run.config.lattice, run.theory, Units.of(run))

    def rows(
        self, curve: CorrelatedCurve, not_rare_up_to: float, log_log: CorrelatedCurve | None
    ) -> list[AbsoluteRow]:
        """Convert a curve of ln(Z1/Z0) against β to rows. `log_log` is the whole curve of χ.

        The rows at couplings up to `not_rare_up_to` are marked as those where Z1/Z0 is not small.
        """
        shifts = scale_shifts(self.theory, curve.points, log_log)
        scale_errors = [None] * len(curve.points) if shifts is None else abs(shifts).max(0).tolist()
        columns = (column.tolist() for column in (curve.points, curve.values, curve.errors))
        return [
            AbsoluteRow(
                beta,
                self.theory.temperature(beta),
                value,
                error,
                self._susceptibility(beta, value, math.hypot(error, scale_error or 0)),
                not_rare=True if beta <= not_rare_up_to else None,
                scale_error=scale_error,
                t_mev=self.theory.t_mev(beta),
            )
            for beta, value, error, scale_error in zip(*columns, scale_errors, strict=True)
        ]

    def _susceptibility(
        self, beta: float, ln_z1_over_z0: float, error: float
    ) -> Susceptibility | None:
        if not self.lattice:
            return None
        chi_a4 = math.exp(ln_z1_over_z0) / math.prod(self.lattice)
        nt = self.lattice[0]
        t_over_tc = self.theory.temperature(beta)
        over_tc4 = chi_a4 * (nt * t_over_tc) ** 4 if t_over_tc else None
        return Susceptibility(
            chi_a4, chi_a4 * nt**4, over_tc4, self.units.physical(t_over_tc, over_tc4, error)
        )

    def log_log(self, curve: CorrelatedCurve) -> CorrelatedCurve | None:
        """Return ln(χ/Tc⁴) against ln(T/Tc) where the scale is known, or None if it is nowhere."""
        known = {n: t for n, b in enumerate(curve.points) if (t := self.theory.temperature(b))}
        if not (known and self.lattice):
            return None
        log_t = np.log([*known.values()])
        part = curve.mapped(np.eye(len(curve.points))[[*known]], log_t)
        to_chi = 4 * (log_t + math.log(self.lattice[0])) - math.log(math.prod(self.lattice))
        return replace(part, values=part.values + to_chi)

    def results(self, rows: CorrelatedCurve, curve: CorrelatedCurve, fit: Fit) -> AbsoluteResults:
        """Convert ln(Z1/Z0) at the rows of the table and along the continuous curve."""
        not_rare_up_to = max(
            each.points[each.values > math.log(COMMON)].max(initial=0.0) for each in (rows, curve)
        )
        log_log = with_scale_error = self.log_log(curve)
        betas = np.array([*filter(self.theory.temperature, curve.points)])
        if log_log and (shifts := scale_shifts(self.theory, betas, log_log)) is not None:
            largest = max(shifts, key=np.linalg.norm)
            covariance = log_log.covariance + np.outer(largest, largest)
            with_scale_error = replace(log_log, covariance=covariance)
        return AbsoluteResults(
            self.rows(rows, not_rare_up_to, log_log),
            rows.covariance.tolist(),
            self.rows(curve, not_rare_up_to, log_log),
            Exponent.of(log_log, scale_shifts(self.theory, betas, log_log)),
            self.units,
            fit,
            None if not_rare_up_to else PowerLaw.of(with_scale_error, self.units),
        )
