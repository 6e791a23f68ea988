"""From the joint curve of ln(Z1/Z0) to χ itself, by χa⁴ = Z1 / (V Z0)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from hpc_muca.analysis.rarity import COMMON
from hpc_muca.analysis.results import Matrix, Point
from hpc_muca.methods.description import RunDescription
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.study.axion import Physical, Units

_UNLIKELY = 0.003


@dataclass(frozen=True)
class Susceptibility:
    chi_a4: float
    chi_over_t4: float
    chi_over_tc4: float | None
    physical: Physical


@dataclass(frozen=True)
class AbsoluteRow(Point):
    ln_z1_over_z0: float
    error: float
    chi: Susceptibility | None = None  # a model without a lattice has none
    not_rare: bool | None = None  # true where Z1/Z0 is not small, and so `chi` is not χ


@dataclass(frozen=True)
class Exponent:
    """b in χ ∝ T^−b."""

    value: float
    error: float

    @classmethod
    def of(cls, log_log: CorrelatedCurve | None) -> Exponent | None:
        if not log_log or len(log_log.points) < 2:
            return None
        slope, error = log_log.slope()
        return cls(-slope, error)


@dataclass(frozen=True)
class AnchorRow:
    beta: float
    ln_z1_over_z0: float
    error: float


@dataclass(frozen=True)
class Fit:
    chi_squared: float
    degrees_of_freedom: int
    p_value: float | None
    anchors: Sequence[AnchorRow] | None = None

    @classmethod
    def of(
        cls, chi_squared: float, freedom: int, anchors: Sequence[AnchorRow] | None = None
    ) -> Fit:
        """Return the fit with its p-value, which it has only if it has degrees of freedom."""
        p_value = float(chdtrc(freedom, chi_squared)) if freedom else None
        return cls(chi_squared, freedom, p_value, anchors)

    @property
    def is_bad(self) -> bool:
        return self.p_value is not None and self.p_value < _UNLIKELY


@dataclass(frozen=True)
class AbsoluteResults:
    absolute: Sequence[AbsoluteRow]
    absolute_covariance: Matrix
    absolute_curve: Sequence[AbsoluteRow]
    exponent: Exponent | None
    axion: Units
    fit: Fit


@dataclass(frozen=True)
class Conversion:
    lattice: Sequence[int] | None
    temperature: Callable[[float], float | None]
    units: Units

    @classmethod
    def of(cls, run: RunDescription) -> Conversion:
        """Return the conversion for a run's lattice, scale and units."""
        return cls(run.config.lattice, run.theory.temperature, Units.of(run))

    def rows(self, curve: CorrelatedCurve, common_up_to: float = 0.0) -> list[AbsoluteRow]:
        """Convert a curve of ln(Z1/Z0). Rows up to the coupling `common_up_to` are marked."""
        columns = (x.tolist() for x in (curve.points, curve.values, curve.errors))
        return [
            AbsoluteRow(
                beta,
                self.temperature(beta),
                value,
                error,
                self._susceptibility(beta, value, error),
                not_rare=True if beta <= common_up_to else None,
            )
            for beta, value, error in zip(*columns, strict=True)
        ]

    def _susceptibility(self, beta: float, value: float, error: float) -> Susceptibility | None:
        if not self.lattice:
            return None
        chi, nt = math.exp(value) / math.prod(self.lattice), self.lattice[0]
        t_over_tc = self.temperature(beta)
        over_tc4 = chi * (nt * t_over_tc) ** 4 if t_over_tc else None
        return Susceptibility(
            chi, chi * nt**4, over_tc4, self.units.physical(t_over_tc, over_tc4, error)
        )

    def log_log(self, curve: CorrelatedCurve) -> CorrelatedCurve | None:
        """ln(χ/Tc⁴) against ln(T/Tc), as far as the scale is known."""
        known = {
            n: (row.t_over_tc, row.chi.chi_over_tc4)
            for n, row in enumerate(self.rows(curve))
            if row.t_over_tc and row.chi and row.chi.chi_over_tc4
        }
        if not known:
            return None
        x, y = (np.log(column) for column in zip(*known.values(), strict=True))
        return CorrelatedCurve(x, y, curve.covariance[np.ix_(list(known), list(known))])

    def results(self, rows: CorrelatedCurve, curve: CorrelatedCurve, fit: Fit) -> AbsoluteResults:
        """Convert ln(Z1/Z0) at the rows of the table and along the continuous curve."""
        common = max(x.points[x.values > math.log(COMMON)].max(initial=0.0) for x in (rows, curve))
        return AbsoluteResults(
            self.rows(rows, common),
            rows.covariance.tolist(),
            self.rows(curve, common),
            Exponent.of(self.log_log(curve)),
            self.units,
            fit,
        )
