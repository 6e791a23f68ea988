"""The continuum limit: at each T/Tc, ln(χ/Tc⁴) is fitted by a straight line in 1/Nt²."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hpc_muca.analysis import absolute, axion
from hpc_muca.analysis.joint import Curve
from hpc_muca.analysis.question import CURVE_POINTS
from hpc_muca.errors import InputError

_ROWS = 5
_FEWEST_LATTICES, _COARSE, _NARROW = 3, 6, 3


class Lattice(NamedTuple):
    extents: Sequence[int]
    curve: Curve  # ln(χ/Tc⁴) against ln(T/Tc)


def _extrapolate(
    lattices: Sequence[Lattice], points: np.ndarray, units: Mapping[str, Any]
) -> tuple[Curve, list[dict[str, Any]]]:
    """The limit at these ln(T/Tc), and its rows."""
    curves = [lattice.curve.at(points) for lattice in lattices]
    values, errors = np.array([c.values for c in curves]), np.array([c.errors for c in curves])
    design = np.array([[1, lattice.extents[0] ** -2] for lattice in lattices])
    solvers = [np.linalg.pinv(design / error[:, None]) / error for error in errors.T]
    weights = np.hstack([np.diag(column) for column in np.array(solvers)[:, 0].T])
    together = Curve(points, values.ravel(), block_diag(*(c.covariance for c in curves)))
    limit, rows = together.mapped(weights, points), []
    for n, (solver, value, error) in enumerate(zip(solvers, values.T, errors.T, strict=True)):
        heat, (log_chi, slope) = math.exp(points[n]), (solver @ value).tolist()
        misses = (design @ solver @ value - value) / error
        row = {
            "T_over_Tc": heat,
            "ln_chi_over_Tc4": log_chi,
            "error": float(limit.errors[n]),
            "chi_over_T4": math.exp(log_chi) / heat**4,
            "chi_over_Tc4": math.exp(log_chi),
            "slope": slope,
            "fit": absolute.quality(float(misses @ misses), len(lattices) - 2),
            "lattices": np.stack([value, error], axis=1).tolist(),
        }
        rows.append(row | axion.physical(row, units))
    return limit, rows


def _doubts(extents: Sequence[Sequence[int]], rows: Sequence[Mapping[str, Any]]) -> list[str]:
    found = []
    if len(extents) < _FEWEST_LATTICES:
        found.append(
            "two lattices are too few: a line through two points cannot show that 1/Nt² holds. "
            "Add a third Nt."
        )
    if coarse := [str(nt) for nt, *_ in extents if nt <= _COARSE]:
        found.append(
            f"Nt = {' and '.join(coarse)} is too coarse for calorons, so 1/Nt² does not describe "
            "it. Use Nt = 8 and above."
        )
    if bad := [f"{row['T_over_Tc']:.3g}" for row in rows if absolute.is_bad(row["fit"])]:
        found.append(f"the lattices do not lie on a line in 1/Nt² at {', '.join(bad)} Tc.")
    return found


def _caveats(extents: Sequence[Sequence[int]]) -> list[str]:
    ratios = [math.prod(space) ** (1 / 3) / nt for nt, *space in extents]
    found = []
    if max(ratios) > 1.01 * min(ratios):
        listed = ", ".join(f"{ratio:.3g}" for ratio in ratios)
        found.append(
            f"Ns/Nt differs between the lattices ({listed}), so effects of the volume mix with "
            "those of the spacing."
        )
    if narrow := [str(nt) for nt, *space in extents if min(space) < _NARROW * nt]:
        found.append(
            f"Ns/Nt is below {_NARROW} at Nt = {' and '.join(narrow)}, where the volume distorts χ."
        )
    return found


def _common_range(lattices: Sequence[Lattice]) -> tuple[float, float]:
    if len({lattice.extents[0] for lattice in lattices}) < max(len(lattices), 2):
        raise InputError(
            "a continuum limit needs two or more Nt, with one lattice and one definition of the "
            "sectors for each. Give such runs."
        )
    low = max(lattice.curve.points[0] for lattice in lattices)
    high = min(lattice.curve.points[-1] for lattice in lattices)
    if not all(lattice.curve.covers(low) for lattice in lattices):
        raise InputError("the lattices have no temperature in common. Add runs that overlap.")
    return low, max(high, low)


def continuum_results(
    lattices: Sequence[Lattice], temperatures: Sequence[float] | None, units: Mapping[str, Any]
) -> dict[str, Any]:
    low, high = _common_range(lattices)
    for heat in temperatures or ():
        if not all(lattice.curve.covers(math.log(heat)) for lattice in lattices):
            raise InputError(
                f"{heat} Tc is outside the range that all lattices cover, {math.exp(low):.4g} to "
                f"{math.exp(high):.4g} Tc. Choose a temperature within it."
            )

    def spread(count: int) -> np.ndarray:
        return np.linspace(low, high, count if high - low > 1e-6 else 1)

    points = np.log(temperatures) if temperatures else spread(_ROWS)
    limit, table = _extrapolate(lattices, points, units)
    fine, curve = _extrapolate(lattices, spread(CURVE_POINTS), units)
    extents = [list(lattice.extents) for lattice in lattices]
    doubts = _doubts(extents, table)
    return {
        "continuum": table,
        "covariance": limit.covariance.tolist(),
        "absolute_curve": curve,
        "exponent": absolute.exponent(fine),
        "axion": dict(units),
        "lattice": None,
        "lattices": extents,
        "reliable": not doubts,
        "warnings": doubts + _caveats(extents),
    }
