"""Analysing any set of runs, on one lattice or towards the continuum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hpc_muca.config.anchor_box import is_box_effect_known
from hpc_muca.config.compatibility import discretisation_differences
from hpc_muca.errors import InputError, TooEarly
from hpc_muca.phrases import listed
from hpc_muca.statistics.curve import AbsoluteValue
from hpc_muca.statistics.notices import Code, Notice, is_reliable
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.absolute import AnchorRow
from hpc_muca.study.anchors import outer_runs
from hpc_muca.study.axion import Units
from hpc_muca.study.common_scale import check_one_scale, on_one_scale
from hpc_muca.study.continuum import (
    ContinuumResults,
    LatticeCurve,
    bad_fit_warnings,
    continuum_results,
    lattice_warnings,
    needed_temperatures,
    unequal_mass_warnings,
)
from hpc_muca.study.joining import (
    LatticeConclusion,
    conclude_lattice,
    grouped,
    shared_stream_warnings,
)
from hpc_muca.study.lattice_curve import check_definitions, measured_curve
from hpc_muca.study.merging import MergedAnalysis
from hpc_muca.study.names import merged_name
from hpc_muca.study.options import AnalysisOptions
from hpc_muca.study.other_boxes import joining_differences, leading_first
from hpc_muca.study.published_anchors import anchors_by_lattice
from hpc_muca.study.selection import FINISH_THE_RUNS, StudyProgress
from hpc_muca.study.volumes import check_second_volume, split_second_volume, with_volume_shifts


@dataclass(frozen=True)
class ContinuumConclusion:
    """The continuum limit, with the analyses of all lattices on which it rests."""

    lattice: ClassVar[None] = None  # a limit belongs to no one lattice
    results: ContinuumResults
    parts: Sequence[MergedAnalysis]
    warnings: Sequence[Notice]
    lattices: Sequence[LatticeCurve] = ()  # what each lattice has given to the limit
    anchors: Sequence[AnchorRow] = ()  # those of all lattices, in a limit of χ itself

    @property
    def reliable(self) -> bool:
        """Whether the errors of the limit and of all lattices have passed every test."""
        return is_reliable(self.warnings)


Conclusion = LatticeConclusion | ContinuumConclusion


def _temperature_span(runs: Sequence[StoredRun]) -> list[float]:
    """Return T/Tc at the ends of these runs' ranges, in rising order, where the scale is known."""
    ranges = [run.record.config.range for run in runs]
    ends = [beta for span in ranges for beta in (span.min, span.max)]
    return sorted(filter(None, map(runs[0].description.theory.temperature, ends)))


def _lattice_conclusion(
    runs: Sequence[StoredRun], temperatures: Sequence[float], anchors: Sequence[AbsoluteValue]
) -> LatticeConclusion | None:
    """Analyse one lattice at these T/Tc too, so that the limit needs no interpolation.

    Return None if its runs are still under way, and have too few samples for any result.
    """
    scale = runs[0].description.theory.scale
    # A temperature beyond the scale is left out. The limit then says which lattice lacks it.
    betas = [*filter(None, map(scale.coupling, temperatures))] if scale else []
    options = AnalysisOptions(continuum=True, meeting_points=betas, anchors=anchors)
    is_finished = all(run.record.finished for run in runs)
    try:
        lattice = conclude_lattice(runs, options)
    except TooEarly:
        if is_finished:
            raise
        return None
    return lattice if is_finished or lattice.absolute or lattice.analysis.curve else None


def _knows_volume(conclusion: LatticeConclusion) -> bool:
    """Return whether the distance from infinite volume is known for all anchors of a lattice."""
    run = conclusion.parts[0].description
    return all(is_box_effect_known(run, anchor.beta) for anchor in conclusion.anchors)


def _lattice_curve(
    conclusion: LatticeConclusion, is_ratio: bool, with_volume: bool = False
) -> LatticeCurve:
    """Return what one lattice gives to a limit of ratios, or to one of χ itself.

    With `with_volume`, the anchors' distance from infinite volume is a source of error of its own.
    """
    run = conclusion.parts[0].description
    absolute = None if is_ratio else conclusion.absolute
    curve = conclusion.analysis.curve if is_ratio else conclusion.absolute_curve
    analyses = [part.analysis for part in conclusion.parts]
    anchors = () if is_ratio else conclusion.anchors
    if not (curve and (measured := measured_curve(run, analyses, curve, anchors, with_volume))):
        raise InputError(
            f"{conclusion.parts[0].runs[0].directory} gives no {'ratio' if is_ratio else 'χ/Tc⁴'} "
            "where the scale is known. Give every lattice an anchor, or a run of the slope "
            "or the multicanonical method there."
        )
    samples = sum(
        sector.count
        for part in conclusion.parts
        for run in part.runs
        for sector in run.record.samples
    )
    rows = absolute.absolute_curve if absolute else ()
    not_rare_up_to = max((row.t_over_tc or 0 for row in rows if row.not_rare), default=0)
    anchored = [math.log(t) for a in anchors if (t := run.theory.temperature(a.beta))]
    return LatticeCurve(run.config.extents, measured, samples, not_rare_up_to, anchored)


def _nt(runs: Sequence[StoredRun]) -> int:
    """Return the time extent of the lattice that these runs share."""
    return runs[0].description.config.extents[0]


def _lattice_groups(runs: Sequence[StoredRun]) -> list[list[StoredRun]]:
    """Return the runs of each lattice, from coarse to fine, unless they share no limit."""
    for run in runs:
        if differences := discretisation_differences(runs[0].description, run.description):
            raise InputError(
                f"{run.directory} has no continuum limit in common with {runs[0].directory}: "
                f"{differences}. Leave it out."
            )
    groups = grouped(leading_first(runs), joining_differences)
    groups.sort(key=lambda group: group[0].record.config.lattice or [])
    check_definitions([group[0].description.theory for group in groups])
    return groups


def _named_warnings(lattice: LatticeConclusion) -> list[Notice]:
    """Return a lattice's warnings, each of which then begins with the runs that it is about."""
    main, *others = lattice.parts
    named = tuple(f"{part.name}: " for part in others)  # those parts' warnings have their names
    warnings = [
        warning if warning.finding.startswith(named) else warning.with_prefix(f"{main.name}: ")
        for warning in lattice.warnings
    ]
    if not main.runs[0].directory.study_folder:  # the folders' names need not tell the lattice
        return [warning.with_prefix(f"Nt = {_nt(main.runs)}, ") for warning in warnings]
    return warnings


def _missing_anchor_warnings(lattices: Sequence[LatticeConclusion]) -> list[Notice]:
    """Say which lattices keep the limit from being that of χ itself, if others have an anchor."""
    lacking = [lattice.parts[0] for lattice in lattices if not lattice.absolute]
    if len(lacking) in (0, len(lattices)):
        return []
    is_planned = all(part.description.anchor for part in lacking)
    remedy = (
        "Let the anchors' runs go on. The same command resumes them."
        if is_planned
        else (
            "For χ itself, resume those runs with the key anchor.temperature, or give analyze a "
            "known value by --lattice-anchor NT BETA VALUE ERROR."
        )
    )
    text = (
        "only some lattices have an anchor, so this is the limit of ratios, and not of χ itself. "
        f"There is none at Nt = {listed([str(_nt(part.runs)) for part in lacking])}."
    )
    return [Notice(Code.SUBSTITUTED, text, remedy)]


def _with_second_volume(
    curves: Sequence[LatticeCurve], second: LatticeConclusion, temperatures: Sequence[float]
) -> list[LatticeCurve]:
    """Return the lattices' curves with the volume's effect at these T/Tc."""
    other, points = _lattice_curve(second, is_ratio=True), np.log(np.unique(temperatures))
    in_range = [point for point in points if all(curve.knows(point) for curve in curves)]
    if not all(map(other.knows, in_range)):
        raise InputError(
            f"{second.parts[0].runs[0].directory} is a second volume, but does not cover the "
            "temperatures of the other lattices. Run it across their range, or leave it out."
        )
    return with_volume_shifts(curves, other, np.array(in_range)) if in_range else list(curves)


def _limit(
    lattices: Sequence[LatticeConclusion],
    second: LatticeConclusion | None,
    temperatures: Sequence[float],
    options: AnalysisOptions,
) -> ContinuumConclusion:
    """Extrapolate χ itself if every lattice has an anchor, and otherwise the ratios.

    `second` is the second volume, if any. All have been analysed at the `temperatures`.
    """
    descriptions = [lattice.parts[0].description for lattice in lattices]
    is_ratio = options.ratios_only or not all(lattice.absolute for lattice in lattices)
    with_volume = not is_ratio and all(map(_knows_volume, lattices))
    curves = [_lattice_curve(lattice, is_ratio, with_volume) for lattice in lattices]
    if second:
        curves = _with_second_volume(curves, second, temperatures)
    rows = options.t_over_tc(descriptions[0].theory.scale)
    limit = continuum_results(curves, rows, Units.of(descriptions[0]), is_ratio)
    limit = replace(limit, second_volume=second.lattice if second else None)
    analysed = [*lattices, second] if second else lattices
    parts = [part for lattice in analysed for part in lattice.parts]
    warnings = [
        *bad_fit_warnings(limit.continuum),
        *lattice_warnings(limit.lattices, limit.not_measured),
        *(warning for lattice in analysed for warning in _named_warnings(lattice)),
        *_missing_anchor_warnings(lattices),
        *unequal_mass_warnings(descriptions, limit),
        *shared_stream_warnings([run for part in parts for run in part.runs]),
    ]
    anchors = [] if is_ratio else [anchor for lattice in lattices for anchor in lattice.anchors]
    return ContinuumConclusion(limit, parts, warnings, curves, anchors)


def _continuum(
    runs: Sequence[StoredRun], options: AnalysisOptions, progress: StudyProgress
) -> Conclusion:
    """Analyse each lattice on its own, and extrapolate those that have a result to the continuum.

    If the others are still to come and only one lattice has a result, return that lattice's.
    """
    if options.betas or options.reference or options.values:
        raise InputError(
            "a coupling belongs to one lattice, so --beta, --reference and --values do not go with "
            "a continuum limit. Use --temperature, or analyse that lattice's folder alone."
        )
    runs, second_runs = split_second_volume(runs)
    groups = _lattice_groups(runs)
    anchors, warnings = anchors_by_lattice(
        options, {_nt(group): group for group in groups}, progress.has_every_lattice
    )
    spans = [_temperature_span(group) for group in groups]
    rows = options.t_over_tc(groups[0][0].description.theory.scale)
    temperatures = needed_temperatures(spans, rows) if all(spans) else []
    ready, too_early = [], []
    for group in groups:
        if lattice := _lattice_conclusion(group, temperatures, anchors[_nt(group)]):
            ready.append((group, lattice))
        else:
            too_early.append(merged_name(outer_runs(group)))
    if not ready:
        raise TooEarly(
            f"no lattice has enough production samples yet: {'; '.join(too_early)}. Let them run "
            "on; status shows how far they are."
        )
    text = "this lattice is left out, as it has too few production samples yet."
    left_out, second = list(too_early), None
    if second_runs:
        check_second_volume(second_runs[0], [group[0] for group in groups])
        second = _lattice_conclusion(second_runs, temperatures, anchors=())
        if not (second and any(_nt(group) == _nt(second_runs) for group, _ in ready)):
            left_out, second = [*too_early, merged_name(outer_runs(second_runs))], None
    warnings += [Notice(Code.UNFINISHED, f"{name}: {text}", FINISH_THE_RUNS) for name in left_out]
    warnings += progress.warnings
    if len(ready) > 1 or (progress.has_every_lattice and not too_early):
        limit = _limit([lattice for _, lattice in ready], second, temperatures, options)
        return replace(limit, warnings=[*warnings, *limit.warnings])
    runs = ready[0][0]
    alone = conclude_lattice(
        runs, replace(options, continuum=False, anchors=anchors[_nt(runs)], lattice_anchors=())
    )
    text = (
        f"only Nt = {_nt(runs)} has a result so far, so these are the results of that lattice, and "
        "no continuum limit."
    )
    return replace(
        alone,
        warnings=[
            Notice(Code.UNFINISHED, text, FINISH_THE_RUNS),
            *warnings,
            *_named_warnings(alone),
        ],
    )


def conclude(
    runs: Sequence[StoredRun], options: AnalysisOptions, progress: StudyProgress | None = None
) -> Conclusion:
    """Analyse these runs, on one lattice or in the continuum. They must include their anchors."""
    check_one_scale(runs, options)
    if options.continuum:
        return _continuum(on_one_scale(runs, options), options, progress or StudyProgress())
    return conclude_lattice(runs, options)
