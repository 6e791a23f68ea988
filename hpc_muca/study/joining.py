"""Analysing any set of runs on one lattice: ratios joined with absolute values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.grid import CURVE_POINTS
from hpc_muca.analysis.results import Analysis, Results
from hpc_muca.config.compatibility import (
    merging_differences,
    theory_differences,
)
from hpc_muca.errors import InputError, Note
from hpc_muca.methods.registry import method_of
from hpc_muca.schema.config import Config
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.statistics import reliability
from hpc_muca.statistics.curve import AbsoluteValue, CorrelatedCurve
from hpc_muca.statistics.notices import Code, Notice, doubt
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.absolute import AbsoluteResults, AnchorRow, Conversion, Fit
from hpc_muca.study.axion import Units
from hpc_muca.study.field_names import FieldNames
from hpc_muca.study.joint import Joint
from hpc_muca.study.merging import MergedRuns, check_mergeable
from hpc_muca.study.options import AnalysisOptions
from hpc_muca.study.own_observables import located, with_own_observables
from hpc_muca.study.rarity import with_curve_checked, with_rows_marked
from hpc_muca.study.zero_modes import with_zero_modes
from hpc_muca.theories.registry import theory_of


class Part(NamedTuple):
    """Runs that were merged."""

    runs: Sequence[StoredRun]
    analysis: Analysis

    @property
    def name(self) -> str:
        return self.runs[0].directory.path.resolve().name


@dataclass(frozen=True)
class LatticeConclusion:
    """Of all runs on one lattice. The results are the first part's, with the warnings of all."""

    results: Results
    parts: Sequence[Part]
    absolute: AbsoluteResults | None = None
    absolute_curve: CorrelatedCurve | None = None  # of ln(Z1/Z0)

    @property
    def analysis(self) -> Analysis:
        return self.parts[0].analysis


def with_anchors(runs: Sequence[StoredRun], note: Note) -> list[StoredRun]:
    """These runs, and then the anchors that they have begun.

    Anchors with one coupling and one seed repeat each other, so only the longest counts.
    """
    places = filter(None, (run.directory.anchor(run.record.config) for run in runs))
    inner = []
    for directory in (place for place in places if place.records()):
        try:
            inner.append(StoredRun.open(directory, note))
        except InputError as error:
            note(f"{error} The results are without this anchor.")
    found = list(runs)
    for anchor in sorted(inner, key=lambda run: -sum(s.count for s in run.record.samples)):
        config, others = anchor.record.config, (run.record.config for run in found)
        if all(c.seed != config.seed or merging_differences(c, config) for c in others):
            found.append(anchor)
    return found


def _is_anchor_of(inner: StoredRun, outer: StoredRun) -> bool:
    """It may be the anchor that the outer run asks for now, or one that it asked for before."""
    place = inner.directory.path.resolve()
    current = outer.directory.anchor(outer.record.config)
    if current and current.path.resolve() == place:
        return True
    return inner.directory.is_anchor and place.parent == outer.directory.path.resolve()


def outer_runs(runs: Sequence[StoredRun]) -> list[StoredRun]:
    """Return these runs without those that are the anchor of another one among them."""
    return [run for run in runs if not any(_is_anchor_of(run, outer) for outer in runs)]


def grouped(runs: Sequence[StoredRun], differ: Callable[[Config, Config], str]) -> list[list]:
    groups: list[list[StoredRun]] = []
    for run in runs:
        alike = (g for g in groups if not differ(g[0].record.config, run.record.config))
        if group := next(alike, None):
            group.append(run)
        else:
            groups.append([run])
    return groups


def _typed_anchors(runs: Sequence[StoredRun], options: AnalysisOptions) -> list[AbsoluteValue]:
    """A value that several runs quote counts once."""
    sections = [run.record.config.anchor for run in runs]
    quoted = [
        AbsoluteValue(a.beta, a.ln_z1_over_z0, a.error)
        for a in sections
        if a and a.beta and a.error and a.ln_z1_over_z0 is not None
    ]
    return list(dict.fromkeys([*options.anchors, *quoted]))


def _distinct(betas: Sequence[float]) -> list[float]:
    return sorted({round(beta, 8): beta for beta in betas}.values())


def conversion(config: Config, options: AnalysisOptions) -> Conversion:
    theory = theory_of(config)
    given = options.decay_constant or config.axion.decay_constant, options.r0 or config.axion.r0
    units = Units.of(theory.matter, *given, theory.r0_tc)
    return Conversion(config.lattice, theory.temperature, units)


def _row_betas(config: Config, options: AnalysisOptions) -> Sequence[float] | None:
    if not options.temperatures:
        return options.betas
    try:
        return [theory_of(config).coupling("--temperature", t) for t in options.temperatures]
    except KeyProblem as error:
        raise InputError(f"--temperature: {error}.") from None


def _own_rows(run: StoredRun) -> tuple[float, ...]:
    """The couplings that the run is tied to, or none if it covers its range."""
    method = method_of(run.record.config)
    return method.couplings if method.runs_at_rows else ()


def _joints(
    groups: Sequence[list], options: AnalysisOptions, typed: Sequence[AbsoluteValue]
) -> list[float]:
    """Every coupling at which a joint fit asks for a curve, so that none is interpolated."""
    found = [*(a.point for a in typed), *filter(None, [options.reference]), *options.joints]
    for first, *_ in groups if len(groups) > 1 else ():
        grid = method_of(first.record.config).grid(None, None)
        found += _own_rows(first) or [*grid.betas, *grid.curve]
    return _distinct(found)


def _parts(
    runs: Sequence[StoredRun], options: AnalysisOptions, typed: Sequence[AbsoluteValue]
) -> list[Part]:
    """One per group of mergeable runs, those with a curve first."""
    groups = sorted(grouped(runs, merging_differences), key=lambda group: _own_rows(group[0]))
    betas, is_alone = (
        _row_betas(runs[0].record.config, options),
        sum(not _own_rows(g[0]) for g in groups) == 1,
    )
    parts, joints = [], _joints(groups, options, typed)
    for number, group in enumerate(groups):
        span = group[0].record.config.range
        own = [beta for beta in betas or () if is_alone or span.min <= beta <= span.max]
        reference = None if number else options.reference
        parts.append(Part(group, MergedRuns(group).analyse(own, reference, joints=joints)))
    return parts


def named(part: Part, warnings: Sequence[Notice]) -> list[Notice]:
    return [warning.within(f"{part.name}: ") for warning in warnings]


def _fitted(
    found: LatticeConclusion, anchors: list[AbsoluteValue], options: AnalysisOptions
) -> LatticeConclusion:
    config, analyses = found.parts[0].runs[0].record.config, [part.analysis for part in found.parts]
    joint = Joint([analysis.curve for analysis in analyses if analysis.curve], anchors)
    own = [
        row.beta for a in analyses if a.curve for row in (a.results.reference, *a.results.ratios)
    ]
    betas = _row_betas(config, options) or _distinct([*own, *(a.point for a in anchors)])
    for beta in (beta for beta in betas if not joint.covers(beta)):
        raise InputError(f"no run covers β = {beta:.6g}. Choose a coupling that one does.")
    spans = [np.linspace(p.points[0], p.points[-1], CURVE_POINTS).tolist() for p in joint.pieces]
    spans.append([*filter(joint.covers, options.joints)])
    curve = joint.at(_distinct([beta for span in spans for beta in span]))
    fit = replace(
        Fit.of(joint.chi_squared, joint.freedom), anchors=[AnchorRow(*a) for a in anchors]
    )
    # With Z1/Z0 known, the guess of where it is not small gives way to the facts.
    warnings = [warning for warning in found.results.warnings if warning.code != Code.NOT_RARE]
    if fit.is_bad:
        text = (
            f"the anchors and the ratios disagree: χ² = {joint.chi_squared:.1f} for "
            f"{joint.freedom} degrees of freedom. Analyse them one by one to find the odd one, "
            "and mend its anchor keys or raise its production.updates."
        )
        warnings.append(doubt(Code.BAD_FIT, text))
    absolute = with_rows_marked(conversion(config, options).results(joint.at(betas), curve, fit))
    rows = *absolute.absolute, *absolute.absolute_curve
    warnings += reliability.not_rare([row.beta for row in rows if row.not_rare])
    return LatticeConclusion(
        replace(found.results, warnings=warnings), found.parts, absolute, curve
    )


def one_lattice(runs: Sequence[StoredRun], options: AnalysisOptions) -> LatticeConclusion:
    first, typed = runs[0], _typed_anchors(runs, options)
    if not typed and not any(map(_own_rows, runs)):  # nothing could join runs that do not merge
        check_mergeable(runs)
    for run in runs:
        if differences := theory_differences(first.record.config, run.record.config):
            raise InputError(
                f"{run.directory} cannot be joined with {first.directory}, as it has another "
                f"lattice or definition of the sectors: {differences}. Leave it out, or for "
                "several Nt add --continuum."
            )
    if typed and not first.record.config.topology.constrained:
        raise InputError(f"{first.directory} has no sectors, and so no use for an anchor.")
    parts = _parts(runs, options, typed)
    others = (w for part in parts[1:] for w in named(part, part.analysis.results.warnings))
    found = LatticeConclusion(with_curve_checked(parts[0].analysis.results).warned(others), parts)
    anchors = [*(value for part in parts for value in part.analysis.absolute_values or ()), *typed]
    found = _fitted(found, anchors, options) if anchors else found
    absolute = found.absolute.absolute if found.absolute else ()
    return replace(found, results=with_zero_modes(found.results, absolute))


def _unnamed_scale_keys(config: Config, options: AnalysisOptions) -> dict[tuple[str, str], object]:
    """Return a run's values of the scale and axion keys that no option replaces.

    Each is listed under its name and the option that would replace it.
    """
    scale, axion = config.scale, config.axion
    found: dict[tuple[str, str], object] = {}
    if not options.scale:
        rows = list(zip(scale.beta, scale.r0_over_a, strict=True))
        found["the table of β and r0/a", "--scale"] = rows or "built-in"
    if not options.r0_tc:
        found["scale.r0_tc", "--r0-tc"] = scale.r0_tc
    if not options.r0:
        found["axion.r0", "--r0"] = axion.r0
    if not options.decay_constant:
        found["axion.decay_constant", "--decay-constant"] = axion.decay_constant
    return found


def check_one_scale(runs: Sequence[StoredRun], options: AnalysisOptions) -> None:
    """Refuse runs whose scale or axion keys differ, unless the options say which values to use.

    An anchor follows its outer run, whose keys may have changed since the anchor was made.
    """
    first, *others = outer_runs(runs)
    there = _unnamed_scale_keys(first.record.config, options)
    for run in others:
        here = _unnamed_scale_keys(run.record.config, options)
        if keys := [key for key in there if there[key] != here[key]]:
            differences = "; ".join(
                f"{name} is {there[name, option]} there and {here[name, option]} here"
                for name, option in keys
            )
            raise InputError(
                f"{run.directory} has another scale or other units than {first.directory}: "
                f"{differences}. Say which to use, by giving analyze "
                f"{' and '.join(option for _, option in keys)}."
            )


def on_one_scale(runs: Sequence[StoredRun], options: AnalysisOptions) -> list[StoredRun]:
    """Give all runs the scale that the options name, or else that of the first outer run."""
    first = outer_runs(runs)[0]
    config = first.record.config
    r0_tc = options.r0_tc or config.scale.r0_tc
    scale = (options.scale or config.scale).model_copy(update={"r0_tc": r0_tc})
    shared = {"scale": scale, "axion": config.axion}
    if options.scale and scale.beta and not theory_of(config.model_copy(update=shared)).r0_tc:
        raise InputError(
            f"--scale: {first.directory} has quarks, and so needs its own r0·Tc as well. Add "
            "--r0-tc."
        )
    configs = [run.record.config.model_copy(update=shared) for run in runs]
    return [
        replace(r, record=replace(r.record, config=c)) for r, c in zip(runs, configs, strict=True)
    ]


def shared_numbers(runs: Sequence[StoredRun]) -> list[Notice]:
    unsalted = [run.record.config.seed for run in runs if not run.record.state.salt]
    text = (
        "some of these runs share their random numbers, so their errors may be correlated. "
        "Give each run its own seed."
    )
    return [Notice(Code.SHARED_RANDOM_NUMBERS, text)] * (len(set(unsalted)) < len(unsalted))


def _values_on_fields(
    merged: Sequence[StoredRun], runs: Sequence[StoredRun], options: AnalysisOptions
) -> dict[str, dict[Path, float]]:
    """Find the fields of the user's table among those of the merged runs."""
    if not options.values:
        return {}
    fields = FieldNames(merged, options.values_folder, has_other_runs=len(outer_runs(runs)) > 1)
    return {name: located(column, fields) for name, column in options.values.items()}


def conclude_lattice(
    runs: Sequence[StoredRun], options: AnalysisOptions | None = None
) -> LatticeConclusion:
    options = options or AnalysisOptions()
    found = one_lattice(on_one_scale(runs, options), options)
    merged = found.parts[0].runs
    results = with_own_observables(found.results, merged, _values_on_fields(merged, runs, options))
    return replace(found, results=results.warned(shared_numbers(runs)))
