"""Analysing any set of runs, on one lattice or towards the continuum."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hpc_muca.config.compatibility import discretisation_differences, theory_differences
from hpc_muca.errors import InputError
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.continuum import (
    ContinuumResults,
    LatticeCurve,
    continuum_results,
    needed_temperatures,
    unequal_masses,
)
from hpc_muca.study.joining import (
    LatticeConclusion,
    Part,
    check_one_scale,
    conclude_lattice,
    conversion,
    grouped,
    named,
    on_one_scale,
    one_lattice,
    shared_numbers,
)
from hpc_muca.study.lattice_curve import check_definitions, measured_curve
from hpc_muca.study.options import AnalysisOptions
from hpc_muca.study.rarity import with_limit_marked
from hpc_muca.theories.registry import theory_of
from hpc_muca.theories.theory import Theory


@dataclass(frozen=True)
class ContinuumConclusion:
    results: ContinuumResults
    parts: Sequence[Part]


Conclusion = LatticeConclusion | ContinuumConclusion


def _meeting_points(
    theories: Sequence[Theory], groups: Sequence[list[StoredRun]], rows: Sequence[float] | None
) -> list[list[float]]:
    """Each lattice's couplings at the temperatures of the limit, so that none is interpolated."""
    spans = []
    for theory, group in zip(theories, groups, strict=True):
        ranges = (run.record.config.range for run in group)
        ends = (theory.temperature(beta) for span in ranges for beta in (span.min, span.max))
        spans.append(sorted(filter(None, ends)))
    found: list[list[float]] = [[] for _ in theories]
    for t_over_tc in needed_temperatures(spans, rows) if all(spans) else ():
        for theory, betas in zip(theories, found, strict=True):
            with contextlib.suppress(KeyProblem):  # the limit says which lattice lacks it
                betas.append(theory.coupling("--temperature", t_over_tc))
    return found


def _continuum(runs: Sequence[StoredRun], options: AnalysisOptions) -> ContinuumConclusion:
    if options.betas or options.reference or options.anchors or options.values:
        raise InputError(
            "a coupling belongs to one lattice, so --beta, --reference, --anchor and --values do "
            "not go with --continuum. Use --temperature, and the key anchor of each run."
        )
    for run in runs:
        if differences := discretisation_differences(runs[0].record.config, run.record.config):
            raise InputError(
                f"{run.directory} has no continuum limit in common with {runs[0].directory}: "
                f"{differences}. Leave it out."
            )
    groups = sorted(
        grouped(runs, theory_differences), key=lambda g: g[0].record.config.lattice or []
    )
    theories = [theory_of(group[0].record.config) for group in groups]
    check_definitions(theories)
    pairs = zip(groups, _meeting_points(theories, groups, options.temperatures), strict=True)
    each = [one_lattice(group, AnalysisOptions(joints=betas)) for group, betas in pairs]
    is_ratio = not all(found.absolute for found in each)
    parts, lattices, warnings = list[Part](), [], []
    for theory, found in zip(theories, each, strict=True):
        analyses = [part.analysis for part in found.parts]
        curve = found.analysis.curve if is_ratio else found.absolute_curve
        anchors = found.absolute.fit.anchors if found.absolute and not is_ratio else None
        if not (measured := curve and measured_curve(theory, analyses, curve, anchors)):
            raise InputError(
                f"{found.parts[0].runs[0].directory} gives no {'ratio' if is_ratio else 'χ/Tc⁴'} "
                "where the scale is known. Give every lattice an anchor, or a run of the slope "
                "or the multicanonical method there."
            )
        parts += found.parts
        lattices.append(LatticeCurve(theory.config.extents, measured))
        warnings += named(found.parts[0], found.results.warnings)
    if is_ratio and any(found.absolute for found in each):
        text = "only some lattices have an anchor, so this is the limit of ratios. Give all one."
        warnings.append(Notice(Code.SUBSTITUTED, text))
    units = conversion(runs[0].record.config, options).units
    limit = continuum_results(lattices, options.temperatures, units, is_ratio)
    limit = with_limit_marked(limit, [found.absolute for found in each])
    warnings += unequal_masses(theories, limit)
    samples = [sum(x.count for run in group for x in run.record.samples) for group in groups]
    limit = replace(limit, warnings=[*limit.warnings, *warnings], samples=samples)
    return ContinuumConclusion(limit, parts)


def conclude(runs: Sequence[StoredRun], options: AnalysisOptions) -> Conclusion:
    check_one_scale(runs, options)
    if not options.continuum:
        return conclude_lattice(runs, options)
    found = _continuum(on_one_scale(runs, options), options)
    warnings = [*found.results.warnings, *shared_numbers(runs)]
    return replace(found, results=replace(found.results, warnings=warnings))
