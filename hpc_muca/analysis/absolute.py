"""From the joint curve of ln(Z1/Z0) to χ itself, by χa⁴ = Z1 / (V Z0)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from hpc_muca.analysis import axion
from hpc_muca.analysis.joint import Curve

_UNLIKELY = 0.003


@dataclass(frozen=True)
class Conversion:
    lattice: Sequence[int] | None  # the Gaussian model has none, and so no χ
    temperature: Callable[[float], float | None]
    units: Mapping[str, Any]

    def rows(self, curve: Curve) -> list[dict[str, Any]]:
        columns = (x.tolist() for x in (curve.points, curve.values, curve.errors))
        return [self._row(*point) for point in zip(*columns, strict=True)]

    def _row(self, beta: float, value: float, error: float) -> dict[str, Any]:
        heat = self.temperature(beta)
        row = {"beta": beta, "T_over_Tc": heat, "ln_z1_over_z0": value, "error": error}
        if not self.lattice:
            return row
        row["chi_a4"] = chi = math.exp(value) / math.prod(self.lattice)
        row["chi_over_T4"] = chi * self.lattice[0] ** 4
        row["chi_over_Tc4"] = heat and chi * (self.lattice[0] * heat) ** 4
        return row | axion.physical(row, self.units)

    def log_log(self, curve: Curve) -> Curve | None:
        """ln(χ/Tc⁴) against ln(T/Tc), as far as the scale is known."""
        rows = self.rows(curve)
        if not (known := [n for n, row in enumerate(rows) if row["T_over_Tc"]]):
            return None
        x, y = (np.log([rows[n][key] for n in known]) for key in ("T_over_Tc", "chi_over_Tc4"))
        return Curve(x, y, curve.covariance[np.ix_(known, known)])

    def results(self, rows: Curve, curve: Curve) -> dict[str, Any]:
        return {
            "absolute": self.rows(rows),
            "absolute_covariance": rows.covariance.tolist(),
            "absolute_curve": self.rows(curve),
            "exponent": exponent(self.log_log(curve)),
            "axion": dict(self.units),
        }


def exponent(log_log: Curve | None) -> dict[str, float] | None:
    """b in χ ∝ T^−b."""
    if not log_log or len(log_log.points) < 2:
        return None
    slope, error = log_log.slope()
    return {"value": -slope, "error": error}


def quality(chi_squared: float, freedom: int) -> dict[str, Any]:
    chance = float(chdtrc(freedom, chi_squared)) if freedom else None
    return {"chi_squared": chi_squared, "degrees_of_freedom": freedom, "p_value": chance}


def is_bad(fit: Mapping[str, Any]) -> bool:
    return fit["p_value"] is not None and fit["p_value"] < _UNLIKELY
