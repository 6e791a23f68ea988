"""The continuum limit: at each T/Tc, ln(χ/Tc⁴) or ln[χ(T)/χ(T₀)] is fitted by a line in 1/Nt²."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpc_muca.analysis.grid import CURVE_POINTS
from hpc_muca.analysis.results import Matrix
from hpc_muca.errors import InputError
from hpc_muca.methods.description import RunDescription
from hpc_muca.statistics.curve import CorrelatedCurve, slope_rule
from hpc_muca.statistics.notices import Code, Notice, doubt
from hpc_muca.study.absolute import Exponent, Fit
from hpc_muca.study.axion import Physical, Units
from hpc_muca.study.budget import Budget, Limit, Measured, limit_of
from hpc_muca.study.extrapolation import Forms
from hpc_muca.theories.scales.registry import coupling_at

_ROWS = 5  # they lie among the points of a curve
_CLOSE, _WIDEST_GAP = 1e-4, 0.15  # in ln T
_RUNNING = 1.25  # the factor by which a bare mass may run between the lattices
_FEWEST_LATTICES, _COARSE, _NARROW = 3, 6, 3


@dataclass(frozen=True, kw_only=True)
class ContinuumRow:
    """Of χ itself, or else of its ratio to that at the reference temperature."""

    t_over_tc: float
    ln_chi_over_tc4: float | None = None
    ln_chi_ratio: float | None = None
    error: float
    chi_over_t4: float | None = None
    chi_over_tc4: float | None = None
    chi_ratio: float | None = None
    slope: float  # in 1/Nt²
    fit: Fit
    lattices: Matrix  # each one's value and statistical error
    physical: Physical | None = None
    budget: Budget
    forms: Forms
    not_rare: bool | None = None  # true where Z1/Z0 is not small, and so this is not χ

    @property
    def value(self) -> float:
        return self.ln_chi_over_tc4 or self.ln_chi_ratio or 0.0


@dataclass(frozen=True)
class ContinuumExponent(Exponent):
    slope: float
    fit: Fit
    lattices: Matrix
    budget: Budget
    forms: Forms


@dataclass(frozen=True)
class ContinuumResults:
    continuum: Sequence[ContinuumRow]
    covariance: Matrix
    statistical_covariance: Matrix
    exponent: ContinuumExponent | None
    axion: Units
    lattices: Sequence[Sequence[int]]
    not_measured: Sequence[str]  # the parts of the budget that are in no error
    absolute_curve: Sequence[ContinuumRow] | None = None  # belongs to a limit of χ itself
    reference_t_over_tc: float | None = None  # these two belong to a limit of ratios
    curve: Sequence[ContinuumRow] | None = None
    samples: Sequence[int] | None = None  # of each lattice


class LatticeCurve(NamedTuple):
    extents: Sequence[int]
    measured: Measured  # ln(χ/Tc⁴) against ln(T/Tc), for ratios up to a constant
    samples: int = 0
    common_up_to: float = 0.0  # the highest T/Tc at which Z1/Z0 is known not to be small

    @property
    def curve(self) -> CorrelatedCurve:
        return self.measured.curve

    def knows(self, point: float) -> bool:
        """Whether a run is there. A line across the gap between two would have no honest error."""
        points = self.curve.points
        below, above = points[points <= point + _CLOSE], points[points >= point - _CLOSE]
        return bool(len(below) and len(above) and above[0] - below[-1] <= _WIDEST_GAP)

    def at(self, points: np.ndarray, origin: float | None) -> Measured:
        """For a ratio, less its value at the origin."""
        less = 0 if origin is None else self.curve.interpolation([origin])
        return self.measured.mapped(self.curve.interpolation(points) - less, points)


def _limit(
    lattices: Sequence[LatticeCurve], given: Sequence[Measured], is_log: bool = True
) -> tuple[Limit, list[dict[str, Any]]]:
    """With the fields that all kinds of result have, for each of its numbers."""
    limit = limit_of([lattice.extents[0] for lattice in lattices], given, is_log)
    own = np.transpose([[x.curve.values, x.curve.errors] for x in given], (2, 0, 1)).tolist()
    return limit, [
        {"error": budget.total, "budget": budget, "lattices": values}
        | {"slope": line.slope, "fit": line.fit, "forms": line.forms}
        for line, budget, values in zip(limit.lines, limit.budgets, own, strict=True)
    ]


def _rows(
    lattices: Sequence[LatticeCurve], points: np.ndarray, origin: float | None, units: Units
) -> tuple[Limit, list[ContinuumRow]]:
    """At these ln(T/Tc). A ratio has no row at its origin."""
    points = points if origin is None else points[abs(points - origin) > _CLOSE]
    if not len(points):
        raise InputError("a ratio needs a second temperature that all lattices have. Add one.")
    limit, shared = _limit(lattices, [lattice.at(points, origin) for lattice in lattices])
    rows = []
    for t, value, fields in zip(
        np.exp(points).tolist(), limit.curve.values.tolist(), shared, strict=True
    ):
        chi = math.exp(value)
        if origin is None:
            fields |= {"ln_chi_over_tc4": value, "chi_over_t4": chi / t**4, "chi_over_tc4": chi}
            fields["physical"] = units.physical(t, chi, fields["error"])
            if any(t <= lattice.common_up_to * (1 + _CLOSE) for lattice in lattices):
                fields["not_rare"] = True
        else:
            fields |= {"ln_chi_ratio": value, "chi_ratio": chi}
        rows.append(ContinuumRow(t_over_tc=t, **fields))
    return limit, rows


def _exponent(lattices: Sequence[LatticeCurve], points: np.ndarray) -> ContinuumExponent | None:
    """The limit of each lattice's own, across these ln(T/Tc)."""
    if len(points) < 2:
        return None
    falls = [each.measured.at(points).mapped(-slope_rule(points), points[:1]) for each in lattices]
    limit, (fields,) = _limit(lattices, falls, is_log=False)
    return ContinuumExponent(value=float(limit.curve.values[0]), **fields)


def _doubts(extents: Sequence[Sequence[int]]) -> list[Notice]:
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
    return found


def bad_fits(rows: Sequence[ContinuumRow]) -> list[Notice]:
    bad = ", ".join(f"{row.t_over_tc:.3g}" for row in rows if row.fit.is_bad)
    text = (
        f"the lattices do not lie on a line in 1/Nt² at {bad} Tc. Replace the coarsest by a run "
        "on a finer lattice."
    )
    return [doubt(Code.BAD_FIT, text)] * bool(bad)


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


def lattice_warnings(extents: Sequence[Sequence[int]]) -> list[Notice]:
    """What is wrong with a choice of lattices, whatever they give."""
    return _doubts(extents) + _caveats(extents)


def _even(spans: Sequence[np.ndarray], count: int) -> np.ndarray:
    low, high = max(span[0] for span in spans), min(span[-1] for span in spans)
    return np.linspace(low, high, count if high - low > _CLOSE else 1)


def needed_temperatures(
    spans: Sequence[Sequence[float]], rows: Sequence[float] | None
) -> list[float]:
    """Where a limit will ask for the curves of lattices whose runs end at these rising T/Tc."""
    even = _even([np.log(span) for span in spans], CURVE_POINTS)
    return [*np.exp(even).tolist(), *(rows or ())]


def _common_points(lattices: Sequence[LatticeCurve], count: int) -> np.ndarray:
    """At most so many ln(T/Tc) that all lattices know, evenly spread if there are no gaps."""
    even = _even([lattice.curve.points for lattice in lattices], count)
    if all(lattice.knows(point) for lattice in lattices for point in even):
        return even
    own = np.unique(np.concatenate([lattice.curve.points for lattice in lattices]))
    own = own[np.diff(own, prepend=-np.inf) > _CLOSE]
    known = own[[all(lattice.knows(point) for lattice in lattices) for point in own]]
    if not len(known):
        raise InputError("the lattices have no temperature in common. Add runs that overlap.")
    return known[np.linspace(0, len(known) - 1, min(count, len(known))).round().astype(int)]


def continuum_results(
    lattices: Sequence[LatticeCurve],
    temperatures: Sequence[float] | None,
    units: Units,
    is_ratio: bool = False,
) -> ContinuumResults:
    """A ratio is to the lowest temperature that all lattices have."""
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
    origin, fine = rows[0] if is_ratio else None, _common_points(lattices, CURVE_POINTS)
    (limit, table), curve = (
        _rows(lattices, points, origin, units),
        _rows(lattices, fine, origin, units)[1],
    )
    extents = [list(lattice.extents) for lattice in lattices]
    return ContinuumResults(
        table,
        limit.covariance.tolist(),
        limit.curve.covariance.tolist(),
        _exponent(lattices, fine),
        units,
        extents,
        [name for name, part in vars(table[0].budget).items() if part is None],
        absolute_curve=None if is_ratio else curve,
        reference_t_over_tc=math.exp(rows[0]) if is_ratio else None,
        curve=curve if is_ratio else None,
        samples=[lattice.samples for lattice in lattices],
    )


def unequal_masses(runs: Sequence[RunDescription], limit: ContinuumResults) -> list[Notice]:
    """At one temperature, all lattices must have about the same m/T = Nt · am."""
    for row in limit.continuum if runs[0].theory.observables.mass_terms else ():
        masses = [
            [
                run.config.extents[0] * term.flavour.mass(beta)
                for term in run.theory.observables.mass_terms
            ]
            for run in runs
            for beta in [coupling_at(run.theory.scale, row.t_over_tc, "--temperature")]
        ]
        if (factor := np.exp(np.ptp(np.log(masses), axis=0).max())) > _RUNNING:
            text = (
                f"at {row.t_over_tc:.3g} Tc the quarks' m/T differs between the lattices by a "
                f"factor of {factor:.2g}. Give them one quarks.line of constant physics."
            )
            return [doubt(Code.MASSES_DIFFER, text)]
    return []
