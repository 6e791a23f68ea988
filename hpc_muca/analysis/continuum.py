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
_CLOSE, _WIDEST_GAP = 1e-4, 0.15  # in ln T
_FEWEST_LATTICES, _COARSE, _NARROW = 3, 6, 3


class Lattice(NamedTuple):
    extents: Sequence[int]
    curve: Curve  # ln(χ/Tc⁴) against ln(T/Tc)

    def knows(self, point: float) -> bool:
        """Whether a run is there. A line across the gap between two would have no honest error."""
        points = self.curve.points
        below, above = points[points <= point + _CLOSE], points[points >= point - _CLOSE]
        return bool(len(below) and len(above) and above[0] - below[-1] <= _WIDEST_GAP)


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


def _common_points(lattices: Sequence[Lattice], count: int) -> np.ndarray:
    """At most so many ln(T/Tc) that all lattices know, evenly spread if there are no gaps."""
    low = max(lattice.curve.points[0] for lattice in lattices)
    high = min(lattice.curve.points[-1] for lattice in lattices)
    even = np.linspace(low, high, count if high - low > _CLOSE else 1)
    if all(lattice.knows(point) for lattice in lattices for point in even):
        return even
    own = np.unique(np.concatenate([lattice.curve.points for lattice in lattices]))
    own = own[np.diff(own, prepend=-np.inf) > _CLOSE]
    known = own[[all(lattice.knows(point) for lattice in lattices) for point in own]]
    if not len(known):
        raise InputError("the lattices have no temperature in common. Add runs that overlap.")
    return known[np.linspace(0, len(known) - 1, min(count, len(known))).round().astype(int)]


def continuum_results(
    lattices: Sequence[Lattice], temperatures: Sequence[float] | None, units: Mapping[str, Any]
) -> dict[str, Any]:
    if len({lattice.extents[0] for lattice in lattices}) < max(len(lattices), 2):
        raise InputError(
            "a continuum limit needs two or more Nt, with one lattice and one definition of the "
            "sectors for each. Give such runs."
        )
    rows = _common_points(lattices, _ROWS)
    for heat in temperatures or ():
        if not all(lattice.knows(math.log(heat)) for lattice in lattices):
            listed = ", ".join(f"{each:.5g}" for each in np.exp(rows))
            raise InputError(f"not all lattices have a run at {heat} Tc. They do at {listed} Tc.")
    points = np.log(temperatures) if temperatures else rows
    limit, table = _extrapolate(lattices, points, units)
    fine, curve = _extrapolate(lattices, _common_points(lattices, CURVE_POINTS), units)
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
