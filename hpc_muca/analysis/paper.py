"""The results of Jahn, Junnarkar, Moore and Robaina, arXiv:2103.01069, for comparison."""

from __future__ import annotations

from typing import Any

from hpc_muca.analysis.joint import Curve

LATTICE = (10, 32, 32, 36)
REFERENCE = 6.99311  # 2.8 Tc
_TABLE = (  # T/Tc, β, ln[χa⁴(T) / χa⁴(2.8 Tc)] and its error
    (3.5, 7.1771, -2.25, 0.17),
    (4.0, 7.2885, -3.68, 0.20),
    (5.0, 7.4764, -5.79, 0.24),
    (7.0, 7.7629, -9.39, 0.30),
    (9.0, 7.9788, -12.20, 0.36),
)


def comparison(lattice: list[int] | None, curve: Curve | None) -> list[dict[str, Any]]:
    """On the paper's lattice, its table with this curve's values wherever it has them."""
    if not (curve and lattice and (lattice[0], *sorted(lattice[1:])) == LATTICE):
        return []
    rows = []
    for heat, beta, value, error in _TABLE:
        row = {"T_over_Tc": heat, "beta": beta, "paper_ln_ratio": value, "paper_error": error}
        if curve.covers(REFERENCE) and curve.covers(beta):
            difference = curve.interpolation([beta]) - curve.interpolation([REFERENCE])
            own = curve.mapped(difference, curve.points[:1])
            row |= {"ln_ratio": float(own.values[0]), "error": float(own.errors[0])}
        rows.append(row)
    return rows
