"""The continuum limit: at each T/Tc, ln(χ/Tc⁴) is fitted by a straight line in 1/Nt²."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hpc_muca.analysis.curve import CorrelatedCurve
from hpc_muca.analysis.grid import CURVE_POINTS
from hpc_muca.analysis.notices import Code, Notice, doubt, is_reliable
from hpc_muca.analysis.results import Matrix
from hpc_muca.errors import InputError
from hpc_muca.study.absolute import Exponent, Fit
from hpc_muca.study.axion import Physical, Units
from hpc_muca.theories.theory import Theory

_ROWS = 5
_CLOSE, _WIDEST_GAP = 1e-4, 0.15  # in ln T
_RUNNING = 1.25  # the factor by which a bare mass may run between the lattices
_FEWEST_LATTICES, _COARSE, _NARROW = 3, 6, 3


@dataclass(frozen=True)
class ContinuumRow:
    t_over_tc: float
    ln_chi_over_tc4: float
    error: float
    chi_over_t4: float
    chi_over_tc4: float
    slope: float  # in 1/Nt²
    fit: Fit
    lattices: Matrix  # each one's value and error
    physical: Physical


@dataclass(frozen=True)
class ContinuumResults:
    continuum: Sequence[ContinuumRow]
    covariance: Matrix
    absolute_curve: Sequence[ContinuumRow]
    exponent: Exponent | None
    axion: Units
    lattice: None
    lattices: Sequence[Sequence[int]]
    warnings: Sequence[Notice]

    @property
    def reliable(self) -> bool:
        return is_reliable(self.warnings)


class LatticeCurve(NamedTuple):
    extents: Sequence[int]
    curve: CorrelatedCurve  # ln(χ/Tc⁴) against ln(T/Tc)

    def knows(self, point: float) -> bool:
        """Whether a run is there. A line across the gap between two would have no honest error."""
        points = self.curve.points
        below, above = points[points <= point + _CLOSE], points[points >= point - _CLOSE]
        return bool(len(below) and len(above) and above[0] - below[-1] <= _WIDEST_GAP)


def _extrapolate(
    lattices: Sequence[LatticeCurve], points: np.ndarray, units: Units
) -> tuple[CorrelatedCurve, list[ContinuumRow]]:
    """The limit at these ln(T/Tc), and its rows."""
    curves = [lattice.curve.at(points) for lattice in lattices]
    values, errors = np.array([c.values for c in curves]), np.array([c.errors for c in curves])
    design = np.array([[1, lattice.extents[0] ** -2] for lattice in lattices])
    solvers = [np.linalg.pinv(design / error[:, None]) / error for error in errors.T]
    weights = np.hstack([np.diag(column) for column in np.array(solvers)[:, 0].T])
    together = CorrelatedCurve(points, values.ravel(), block_diag(*(c.covariance for c in curves)))
    limit, rows = together.mapped(weights, points), []
    for n, (solver, value, error) in enumerate(zip(solvers, values.T, errors.T, strict=True)):
        t_over_tc, (log_chi, slope) = math.exp(points[n]), (solver @ value).tolist()
        misses = (design @ solver @ value - value) / error
        chi, own_error = math.exp(log_chi), float(limit.errors[n])
        rows.append(
            ContinuumRow(
                t_over_tc,
                log_chi,
                own_error,
                chi / t_over_tc**4,
                chi,
                slope,
                Fit.of(float(misses @ misses), len(lattices) - 2),
                np.stack([value, error], axis=1).tolist(),
                units.physical(t_over_tc, chi, own_error),
            )
        )
    return limit, rows


def _doubts(extents: Sequence[Sequence[int]], rows: Sequence[ContinuumRow]) -> list[Notice]:
    found = []
    if len(extents) < _FEWEST_LATTICES:
        text = (
            "two lattices are too few: a line through two points cannot show that 1/Nt² holds. "
            "Add a run on a third lattice."
        )
        found.append(doubt(Code.TOO_FEW_LATTICES, text))
    if coarse := " and ".join(str(nt) for nt, *_ in extents if nt <= _COARSE):
        text = (
            f"Nt = {coarse} is too coarse for calorons, so 1/Nt² does not describe it. Give each "
            "lattice an Nt of at least 8."
        )
        found.append(doubt(Code.COARSE_LATTICE, text))
    if bad := ", ".join(f"{row.t_over_tc:.3g}" for row in rows if row.fit.is_bad):
        text = (
            f"the lattices do not lie on a line in 1/Nt² at {bad} Tc. Replace the coarsest by a "
            "run on a finer lattice."
        )
        found.append(doubt(Code.BAD_FIT, text))
    return found


def _caveats(extents: Sequence[Sequence[int]]) -> list[Notice]:
    ratios = [math.prod(space) ** (1 / 3) / nt for nt, *space in extents]
    found = []
    if max(ratios) > 1.01 * min(ratios):
        listed = ", ".join(f"{ratio:.3g}" for ratio in ratios)
        text = (
            f"Ns/Nt differs between the lattices ({listed}), so effects of the volume mix with "
            "those of the spacing. Give each lattice the same."
        )
        found.append(Notice(Code.VOLUMES_DIFFER, text))
    if narrow := " and ".join(str(nt) for nt, *space in extents if min(space) < _NARROW * nt):
        text = (
            f"Ns/Nt is below {_NARROW} at Nt = {narrow}, where the volume distorts χ. Widen that "
            "lattice."
        )
        found.append(Notice(Code.NARROW_BOX, text))
    return found


def _common_points(lattices: Sequence[LatticeCurve], count: int) -> np.ndarray:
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
    lattices: Sequence[LatticeCurve], temperatures: Sequence[float] | None, units: Units
) -> ContinuumResults:
    if len({lattice.extents[0] for lattice in lattices}) < max(len(lattices), 2):
        raise InputError(
            "a continuum limit needs two or more Nt, with one lattice and one definition of the "
            "sectors for each. Give such runs."
        )
    rows = _common_points(lattices, _ROWS)
    for t_over_tc in temperatures or ():
        if not all(lattice.knows(math.log(t_over_tc)) for lattice in lattices):
            listed = ", ".join(f"{each:.5g}" for each in np.exp(rows))
            raise InputError(
                f"not all lattices have a run at {t_over_tc} Tc. They do at {listed} Tc."
            )
    points = np.log(temperatures) if temperatures else rows
    limit, table = _extrapolate(lattices, points, units)
    fine, curve = _extrapolate(lattices, _common_points(lattices, CURVE_POINTS), units)
    extents = [list(lattice.extents) for lattice in lattices]
    covariance, warnings = limit.covariance.tolist(), _doubts(extents, table) + _caveats(extents)
    return ContinuumResults(
        table, covariance, curve, Exponent.of(fine), units, None, extents, warnings
    )


def unequal_masses(theories: Sequence[Theory], limit: ContinuumResults) -> list[Notice]:
    """At one temperature, all lattices must have about the same m/T = Nt · am."""
    for row in limit.continuum if theories[0].mass_terms else ():
        masses = [
            [t.config.extents[0] * term.flavour.mass(beta) for term in t.mass_terms]
            for t in theories
            for beta in [t.coupling("--temperature", row.t_over_tc)]
        ]
        if (factor := np.exp(np.ptp(np.log(masses), axis=0).max())) > _RUNNING:
            text = (
                f"at {row.t_over_tc:.3g} Tc the quarks' m/T differs between the lattices by a "
                f"factor of {factor:.2g}. Give them one quarks.line of constant physics."
            )
            return [doubt(Code.MASSES_DIFFER, text)]
    return []
