"""The continuum limit: at each T/Tc, ln(χ/Tc⁴) or ln[χ(T)/χ(T₀)] is fitted by a line in 1/Nt²."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from hpc_muca.study.power_law import PowerLaw
from hpc_muca.theories.scales.registry import coupling_at

_ROWS = 5  # the default number of rows, chosen so that they lie among the points of the curve
_CLOSE = 1e-4  # two values of ln T that differ by less are the same temperature
_WIDEST_GAP = 0.15  # the widest gap in ln T across which a lattice's curve is interpolated
_RUNNING = 1.25  # the factor by which a bare mass may run between the lattices
_FEWEST_LATTICES = 3  # with fewer, the fit of a line has no degree of freedom
_COARSE_NT = 6  # up to this Nt, a lattice is too coarse for calorons
_LEAST_ASPECT = 3  # below this Ns/Nt, the volume distorts χ
# What is left out of a limit of χ itself that has the volume's effect only from its anchors.
_VOLUME_OF_EXPONENT = "volume_dependence_of_the_exponent"
_ONLY_AT_ANCHORS = (
    "This by itself does not keep the limit from being used. Its errors include the effect of the "
    "volume at the anchors, but not how that changes with the temperature."
)
_MEASURE_IT = "In pure glue, or for a limit of ratios, study.second_volume measures it instead."


@dataclass(frozen=True, kw_only=True)
class ContinuumRow:
    """The continuum limit at one temperature.

    It is either that of χ itself, or that of the ratio of χ to its value at the reference
    temperature. The fields of the other kind are None.
    """

    t_over_tc: float
    t_mev: float | None = None
    ln_chi_over_tc4: float | None = None
    ln_chi_ratio: float | None = None
    error: float  # the total error of the logarithm
    chi_over_t4: float | None = None
    chi_over_tc4: float | None = None
    chi_ratio: float | None = None
    slope: float  # the coefficient of 1/Nt² in the fitted line
    fit: Fit
    lattices: Matrix  # the value and the statistical error on each lattice
    physical: Physical | None = None
    budget: Budget
    forms: Forms
    not_rare: bool | None = None  # true where Z1/Z0 is not small, and so this is not χ

    @property
    def value(self) -> float:
        """The logarithm that was extrapolated, of χ/Tc⁴ or of the ratio."""
        return self.ln_chi_over_tc4 or self.ln_chi_ratio or 0.0


@dataclass(frozen=True)
class ContinuumExponent(Exponent):
    """The continuum limit of the exponent b. Its fields mean the same as in `ContinuumRow`."""

    slope: float
    fit: Fit
    lattices: Matrix
    budget: Budget
    forms: Forms


@dataclass(frozen=True)
class ContinuumResults:
    """The continuum limit at all temperatures, as results.json holds it."""

    continuum: Sequence[ContinuumRow]  # the rows of the table
    covariance: Matrix  # between those rows, with the systematic errors
    statistical_covariance: Matrix
    exponent: ContinuumExponent | None
    axion: Units
    lattices: Sequence[Sequence[int]]  # Nt, Nx, Ny and Nz of each lattice
    not_measured: Sequence[str]  # the parts of the budget that the errors do not include
    absolute_curve: Sequence[ContinuumRow] | None = None  # the curve, in a limit of χ itself
    reference_t_over_tc: float | None = None  # T₀/Tc, in a limit of ratios
    curve: Sequence[ContinuumRow] | None = None  # the curve, in a limit of ratios
    samples: Sequence[int] | None = None  # the number of samples on each lattice
    second_volume: Sequence[int] | None = None  # the lattice that has measured the volume's effect
    power_law: PowerLaw | None = None  # in a limit of χ itself


class LatticeCurve(NamedTuple):
    """What one lattice contributes to a continuum limit."""

    extents: Sequence[int]
    measured: Measured  # ln(χ/Tc⁴) against ln(T/Tc); for ratios it is known up to a constant
    samples: int = 0
    not_rare_up_to: float = 0.0  # the highest T/Tc at which Z1/Z0 is known not to be small
    anchored_at: Sequence[float] = ()  # ln(T/Tc) of each anchor

    @property
    def curve(self) -> CorrelatedCurve:
        """The measured values, with their statistical covariance."""
        return self.measured.curve

    def knows(self, point: float) -> bool:
        """Return whether a run on this lattice covers this ln(T/Tc).

        A line across a wide gap between two runs would have no honest error.
        """
        points = self.curve.points
        below, above = points[points <= point + _CLOSE], points[points >= point - _CLOSE]
        return bool(len(below) and len(above) and above[0] - below[-1] <= _WIDEST_GAP)

    def _volume_shifts(self, points: np.ndarray) -> np.ndarray | None:
        """Return the shifts of χ itself towards infinite volume, if those of the anchors are known.

        A second volume adds how the effect changes between the anchors and these ln(T/Tc).
        """
        of_anchors, of_ratios = self.measured.anchor_volume, self.measured.volume
        if of_anchors is None:
            return None
        to_points = self.curve.interpolation(points)
        rows = [to_points @ of_anchors]
        if of_ratios is not None:
            to_anchors = self.curve.interpolation(self.anchored_at).mean(axis=0)
            rows += [*of_ratios @ (to_points - to_anchors).T]
        return np.array(rows)

    def at(self, points: np.ndarray, origin: float | None) -> Measured:
        """Interpolate to these ln(T/Tc), and for a ratio subtract the value at `origin`."""
        if origin is None:
            return self.measured.at(points)._replace(volume=self._volume_shifts(points))
        at_origin = self.curve.interpolation([origin])
        return self.measured.mapped(self.curve.interpolation(points) - at_origin, points)


def _limit(
    lattices: Sequence[LatticeCurve], given: Sequence[Measured], is_log: bool = True
) -> tuple[Limit, list[dict[str, Any]]]:
    """Return the limit, and for each number the fields that rows and exponents have in common."""
    limit = limit_of([lattice.extents[0] for lattice in lattices], given, is_log)
    on_lattices = np.transpose(
        [[each.curve.values, each.curve.errors] for each in given], (2, 0, 1)
    ).tolist()
    return limit, [
        {
            "error": budget.total,
            "budget": budget,
            "lattices": values,
            "slope": line.slope,
            "fit": line.fit,
            "forms": line.forms,
        }
        for line, budget, values in zip(limit.lines, limit.budgets, on_lattices, strict=True)
    ]


def _rows(
    lattices: Sequence[LatticeCurve], points: np.ndarray, origin: float | None, units: Units
) -> tuple[Limit, list[ContinuumRow]]:
    """Return the limit and its rows at these ln(T/Tc).

    `origin` is ln(T₀/Tc) for a ratio, which has no row there, and None for χ itself.
    """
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
            if any(t <= lattice.not_rare_up_to * (1 + _CLOSE) for lattice in lattices):
                fields["not_rare"] = True
        else:
            fields |= {"ln_chi_ratio": value, "chi_ratio": chi}
        rows.append(ContinuumRow(t_over_tc=t, t_mev=units.tc_mev and t * units.tc_mev, **fields))
    return limit, rows


def _exponent(lattices: Sequence[LatticeCurve], points: np.ndarray) -> ContinuumExponent | None:
    """Fit the exponent b on each lattice across these ln(T/Tc), and return its limit."""
    if len(points) < 2:
        return None
    exponents = [
        each.measured.at(points).mapped(-slope_rule(points), points[:1]) for each in lattices
    ]
    limit, (fields,) = _limit(lattices, exponents, is_log=False)
    return ContinuumExponent(value=float(limit.curve.values[0]), **fields)


def bad_fit_warnings(rows: Sequence[ContinuumRow]) -> list[Notice]:
    """Doubt the limit if, in any of these rows, the lattices do not lie on a line in 1/Nt²."""
    bad = ", ".join(f"{row.t_over_tc:.3g}" for row in rows if row.fit.is_bad)
    text = f"the lattices do not lie on a line in 1/Nt² at {bad} Tc."
    remedy = "Replace the coarsest lattice by a run on a finer one (study.nt or study.lattices)."
    return [doubt(Code.BAD_FIT, text, remedy)] if bad else []


def lattice_warnings(
    extents: Sequence[Sequence[int]], not_measured: Sequence[str] = ("volume",)
) -> list[Notice]:
    """Warn of lattices that are too few, too coarse, too narrow or of different shapes.

    The last two need no warning unless `not_measured` says that the errors lack their effect.
    """
    warnings = []
    if len(extents) < _FEWEST_LATTICES:
        text = (
            "two lattices are too few: a line through two points cannot show that the lattice "
            "artefacts go as 1/Nt²."
        )
        remedy = "Add a run on a third lattice (study.nt or study.lattices)."
        warnings.append(doubt(Code.TOO_FEW_LATTICES, text, remedy))
    if coarse := " and ".join(str(nt) for nt, *_ in extents if nt <= _COARSE_NT):
        text = (
            f"at Nt = {coarse} the lattice is too coarse for calorons, so its artefacts do not "
            "go as 1/Nt²."
        )
        remedy = "Use only lattices with an Nt of at least 8, such as 8, 10 and 12."
        warnings.append(doubt(Code.COARSE_LATTICE, text, remedy))
    if not {"volume", _VOLUME_OF_EXPONENT} & {*not_measured}:
        return warnings
    verdict = "" if "volume" in not_measured else _ONLY_AT_ANCHORS
    aspects = [math.prod(space) ** (1 / 3) / nt for nt, *space in extents]
    if max(aspects) > 1.01 * min(aspects):
        listed = ", ".join(f"{aspect:.3g}" for aspect in aspects)
        text = (
            f"Ns/Nt differs between the lattices ({listed}), so finite-volume effects mix with "
            "those of the lattice spacing."
        )
        remedy = f"Give every lattice the same Ns/Nt (study.aspect in a study). {_MEASURE_IT}"
        warnings.append(Notice(Code.VOLUMES_DIFFER, text, remedy, own_verdict=verdict))
    if narrow := " and ".join(str(nt) for nt, *space in extents if min(space) < _LEAST_ASPECT * nt):
        text = f"Ns/Nt is below {_LEAST_ASPECT} at Nt = {narrow}, where the volume distorts χ."
        remedy = (
            f"Repeat that run on a wider lattice (study.aspect: {_LEAST_ASPECT} in a study). "
            f"{_MEASURE_IT}"
        )
        warnings.append(Notice(Code.NARROW_BOX, text, remedy, own_verdict=verdict))
    return warnings


def _even_points(spans: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Return evenly spaced points across the overlap of these spans, or one if there is none."""
    low, high = max(span[0] for span in spans), min(span[-1] for span in spans)
    return np.linspace(low, high, count if high - low > _CLOSE else 1)


def needed_temperatures(
    spans: Sequence[Sequence[float]], rows: Sequence[float] | None
) -> list[float]:
    """Return the T/Tc at which a continuum limit will evaluate each lattice's curve.

    `spans` holds, for each lattice, the rising T/Tc at which the ranges of its runs end. `rows`
    holds any T/Tc that the user has asked for.
    """
    even = _even_points([np.log(span) for span in spans], CURVE_POINTS)
    return [*np.exp(even).tolist(), *(rows or ())]


def _common_points(lattices: Sequence[LatticeCurve], count: int) -> np.ndarray:
    """Return at most `count` values of ln(T/Tc) that all lattices cover.

    They are evenly spaced, unless there are gaps between the runs.
    """
    even = _even_points([lattice.curve.points for lattice in lattices], count)
    if all(lattice.knows(point) for lattice in lattices for point in even):
        return even
    measured = np.unique(np.concatenate([lattice.curve.points for lattice in lattices]))
    measured = measured[np.diff(measured, prepend=-np.inf) > _CLOSE]
    known = measured[[all(lattice.knows(point) for lattice in lattices) for point in measured]]
    if not len(known):
        raise InputError("the lattices have no temperature in common. Add runs that overlap.")
    chosen = np.linspace(0, len(known) - 1, min(count, len(known))).round().astype(int)
    return np.asarray(known[chosen])


def continuum_results(
    lattices: Sequence[LatticeCurve],
    temperatures: Sequence[float] | None,
    units: Units,
    is_ratio: bool = False,
) -> ContinuumResults:
    """Extrapolate the lattices to the continuum at these T/Tc, or by default at up to five.

    With `is_ratio`, the result is the ratio to the lowest temperature that all lattices cover.
    """
    if len({lattice.extents[0] for lattice in lattices}) < max(len(lattices), 2):
        raise InputError(
            "a continuum limit needs two or more Nt, with one lattice and one definition of the "
            "sectors for each. Give such runs."
        )
    default_points = _common_points(lattices, _ROWS)
    for t_over_tc in temperatures or ():
        if not all(lattice.knows(math.log(t_over_tc)) for lattice in lattices):
            listed = ", ".join(f"{each:.5g}" for each in np.exp(default_points))
            raise InputError(
                f"not all lattices have a run at {t_over_tc} Tc. They do at {listed} Tc."
            )
    points = np.log(temperatures) if temperatures else default_points
    origin = default_points[0] if is_ratio else None
    curve_points = _common_points(lattices, CURVE_POINTS)
    limit, table = _rows(lattices, points, origin, units)
    along_curve, curve = _rows(lattices, curve_points, origin, units)
    log_log = replace(along_curve.curve, covariance=along_curve.covariance)
    is_chi = not (is_ratio or any(row.not_rare for row in curve))
    exponent = _exponent(lattices, curve_points)
    not_measured = [name for name, part in vars(table[0].budget).items() if part is None]
    if exponent and exponent.budget.volume is None and "volume" not in not_measured:
        not_measured.append(_VOLUME_OF_EXPONENT)
    return ContinuumResults(
        continuum=table,
        covariance=limit.covariance.tolist(),
        statistical_covariance=limit.curve.covariance.tolist(),
        exponent=exponent,
        axion=units,
        lattices=[list(lattice.extents) for lattice in lattices],
        not_measured=not_measured,
        absolute_curve=None if is_ratio else curve,
        reference_t_over_tc=math.exp(default_points[0]) if is_ratio else None,
        curve=curve if is_ratio else None,
        samples=[lattice.samples for lattice in lattices],
        power_law=PowerLaw.of(log_log, units) if is_chi else None,
    )


def limit_curve(
    lattices: Sequence[LatticeCurve], t_over_tc: Sequence[float] | None, origin: float | None
) -> CorrelatedCurve:
    """Return the limit against T/Tc, with its total covariance, by default across the range.

    `origin` is T₀/Tc for a limit of ratios, which is exactly zero there, and None for χ itself.
    """
    points = np.log(t_over_tc) if t_over_tc else _common_points(lattices, CURVE_POINTS)
    log_origin = None if origin is None else math.log(origin)
    is_free = abs(points - (-np.inf if log_origin is None else log_origin)) > _CLOSE
    given = [lattice.at(points[is_free], log_origin) for lattice in lattices]
    limit, _ = _limit(lattices, given)
    total = replace(limit.curve, covariance=limit.covariance)
    return total.mapped(np.eye(len(points))[:, is_free], np.exp(points))


def _masses_over_t(run: RunDescription, t_over_tc: float) -> list[float]:
    """Return m/T = Nt · am of each flavour at this temperature."""
    beta = coupling_at(run.theory.scale, t_over_tc, "--temperature")
    nt = run.config.extents[0]
    return [nt * term.flavour.mass(beta) for term in run.theory.observables.mass_terms]


def unequal_mass_warnings(runs: Sequence[RunDescription], limit: ContinuumResults) -> list[Notice]:
    """Doubt the limit unless all lattices have about the same quark masses m/T at each T."""
    if not runs[0].theory.observables.mass_terms:
        return []
    for row in limit.continuum:
        masses = [_masses_over_t(run, row.t_over_tc) for run in runs]
        if (factor := np.exp(np.ptp(np.log(masses), axis=0).max())) > _RUNNING:
            text = (
                f"at {row.t_over_tc:.3g} Tc the quarks' m/T differs between the lattices by a "
                f"factor of {factor:.2g}."
            )
            remedy = "Start new runs that all have one line of constant physics in quarks.line."
            return [doubt(Code.MASSES_DIFFER, text, remedy)]
    return []
