"""Analysing any set of runs, on one lattice or towards the continuum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from hpc_muca.config.compatibility import discretisation_differences, theory_differences
from hpc_muca.errors import InputError
from hpc_muca.statistics.notices import Code, Notice, is_reliable
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.axion import Units
from hpc_muca.study.common_scale import check_one_scale, on_one_scale
from hpc_muca.study.continuum import (
    ContinuumResults,
    LatticeCurve,
    bad_fits,
    continuum_results,
    lattice_warnings,
    needed_temperatures,
    unequal_masses,
)
from hpc_muca.study.joining import LatticeConclusion, conclude_lattice, grouped, shared_numbers
from hpc_muca.study.lattice_curve import check_definitions, measured_curve
from hpc_muca.study.merging import Part
from hpc_muca.study.options import AnalysisOptions


@dataclass(frozen=True)
class ContinuumConclusion:
    """The continuum limit, with the analyses of all lattices on which it rests."""

    lattice: ClassVar[None] = None  # a limit belongs to no one lattice
    results: ContinuumResults
    parts: Sequence[Part]
    warnings: Sequence[Notice]

    @property
    def reliable(self) -> bool:
        """Whether the errors of the limit and of all lattices have passed every test."""
        return is_reliable(self.warnings)


Conclusion = LatticeConclusion | ContinuumConclusion


def _each_lattice(
    groups: Sequence[Sequence[StoredRun]], rows: Sequence[float] | None
) -> list[LatticeConclusion]:
    """Analyse each lattice at all temperatures that the limit needs, so that none is interpolated."""
    spans, conclusions = [], []
    for group in groups:
        ends = (
            beta
            for run in group
            for beta in (run.record.config.range.min, run.record.config.range.max)
        )
        spans.append(sorted(filter(None, map(group[0].description.theory.temperature, ends))))
    temperatures = needed_temperatures(spans, rows) if all(spans) else []
    for group in groups:
        scale = group[0].description.theory.scale
        # A temperature beyond the scale is left out. The limit then says which lattice lacks it.
        betas = [*filter(None, map(scale.coupling, temperatures))] if scale else []
        conclusions.append(
            conclude_lattice(group, AnalysisOptions(continuum=True, meeting_points=betas))
        )
    return conclusions


def _lattice_curve(found: LatticeConclusion, is_ratio: bool) -> LatticeCurve:
    """Return what one lattice gives to a limit of ratios, or to one of χ itself."""
    run, absolute = found.parts[0].description, None if is_ratio else found.absolute
    curve = found.analysis.curve if is_ratio else found.absolute_curve
    analyses, anchors = (
        [part.analysis for part in found.parts],
        absolute.fit.anchors if absolute else None,
    )
    if not (curve and (measured := measured_curve(run, analyses, curve, anchors))):
        raise InputError(
            f"{found.parts[0].runs[0].directory} gives no {'ratio' if is_ratio else 'χ/Tc⁴'} "
            "where the scale is known. Give every lattice an anchor, or a run of the slope "
            "or the multicanonical method there."
        )
    samples = sum(x.count for part in found.parts for run in part.runs for x in run.record.samples)
    rows = absolute.absolute_curve if absolute else ()
    common_up_to = max((row.t_over_tc or 0 for row in rows if row.not_rare), default=0)
    return LatticeCurve(run.config.extents, measured, samples, common_up_to)


def _continuum(runs: Sequence[StoredRun], options: AnalysisOptions) -> ContinuumConclusion:
    if options.betas or options.reference or options.anchors or options.values:
        raise InputError(
            "a coupling belongs to one lattice, so --beta, --reference, --anchor and --values do "
            "not go with --continuum. Use --temperature, and the key anchor of each run."
        )
    for run in runs:
        if differences := discretisation_differences(runs[0].description, run.description):
            raise InputError(
                f"{run.directory} has no continuum limit in common with {runs[0].directory}: "
                f"{differences}. Leave it out."
            )
    groups = sorted(
        grouped(runs, theory_differences), key=lambda g: g[0].record.config.lattice or []
    )
    descriptions = [group[0].description for group in groups]
    check_definitions([description.theory for description in descriptions])
    each = _each_lattice(groups, options.temperatures)
    is_ratio = not all(found.absolute for found in each)
    lattices = [_lattice_curve(found, is_ratio) for found in each]
    limit = continuum_results(
        lattices, options.temperatures, Units.of(runs[0].description), is_ratio
    )
    warnings = [*bad_fits(limit.continuum), *lattice_warnings(limit.lattices)]
    warnings += [w.within(f"{found.parts[0].name}: ") for found in each for w in found.warnings]
    if is_ratio and any(found.absolute for found in each):
        text = "only some lattices have an anchor, so this is the limit of ratios. Give all one."
        warnings.append(Notice(Code.SUBSTITUTED, text))
    warnings += [*unequal_masses(descriptions, limit), *shared_numbers(runs)]
    return ContinuumConclusion(limit, [part for found in each for part in found.parts], warnings)


def conclude(runs: Sequence[StoredRun], options: AnalysisOptions) -> Conclusion:
    """Analyse these runs, among which any anchors must be listed."""
    check_one_scale(runs, options)
    if options.continuum:
        return _continuum(on_one_scale(runs, options), options)
    return conclude_lattice(runs, options)
