"""The analysis of any set of runs on one lattice.

Runs that differ only in their seed and algorithm are merged into a part, by pooling their samples.
The parts are then joined: their ratios and absolute values are fitted by one curve of ln(Z1/Z0).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hpc_muca.analysis.grid import CURVE_POINTS
from hpc_muca.analysis.rarity import not_rare_warnings
from hpc_muca.analysis.results import Analysis, Results, UserMean, ZeroModeRow
from hpc_muca.config.compatibility import merging_differences
from hpc_muca.errors import InputError
from hpc_muca.methods.description import RunDescription
from hpc_muca.phrases import counted
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.statistics.curve import SLACK, AbsoluteValue, CorrelatedCurve
from hpc_muca.statistics.notices import Code, Notice, doubt, is_reliable
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.absolute import AbsoluteResults, AnchorRow, Conversion, Fit
from hpc_muca.study.anchors import outer_runs
from hpc_muca.study.common_scale import on_one_scale
from hpc_muca.study.joint import JointFit
from hpc_muca.study.merging import MergedAnalysis, MergedRuns, check_mergeable
from hpc_muca.study.one_lattice import one_lattice_warnings
from hpc_muca.study.options import AnalysisOptions
from hpc_muca.study.other_boxes import (
    absolute_values,
    box_warnings,
    cold_box_doubts,
    joining_differences,
    leading_first,
)
from hpc_muca.study.user_observables import user_observables
from hpc_muca.study.zero_modes import zero_mode_rows
from hpc_muca.theories.scales.registry import coupling_at


@dataclass(frozen=True)
class LatticeConclusion:
    """All that is known from the runs on one lattice. `report/` turns it into every output."""

    parts: Sequence[MergedAnalysis]  # one for each group of merged runs, with the main one first
    warnings: Sequence[Notice]  # the warnings about all parts
    absolute: AbsoluteResults | None = None  # χ itself, if there is an anchor
    absolute_curve: CorrelatedCurve | None = None  # ln(Z1/Z0) against β
    zero_modes: Sequence[ZeroModeRow] = ()
    user_observables: Mapping[str, Sequence[UserMean]] = field(default_factory=dict)

    @property
    def analysis(self) -> Analysis:
        """The analysis of the main part."""
        return self.parts[0].analysis

    @property
    def results(self) -> Results:
        """The results of the main part."""
        return self.analysis.results

    @property
    def lattice(self) -> Sequence[int] | None:
        """Nt, Nx, Ny and Nz, if the model has a lattice."""
        return self.parts[0].description.config.lattice

    @property
    def anchors(self) -> Sequence[AnchorRow]:
        """The values of ln(Z1/Z0) on which χ itself rests, whether measured or typed."""
        return (self.absolute.fit.anchors if self.absolute else None) or ()

    @property
    def box_error(self) -> float:
        """The error of ln χ that comes from the anchors' boxes, which no longer run removes."""
        return (self.absolute.fit.box_error if self.absolute else None) or 0.0

    @property
    def reliable(self) -> bool:
        """Whether the errors of all parts have passed every test."""
        return is_reliable(self.warnings)


def grouped(
    runs: Sequence[StoredRun], differences: Callable[[RunDescription, RunDescription], str]
) -> list[list[StoredRun]]:
    """Sort the runs into groups, within each of which the function finds no differences."""
    groups: list[list[StoredRun]] = []
    for run in runs:
        alike = (
            group for group in groups if not differences(group[0].description, run.description)
        )
        if group := next(alike, None):
            group.append(run)
        else:
            groups.append([run])
    return groups


def _typed_anchors(runs: Sequence[StoredRun], options: AnalysisOptions) -> list[AbsoluteValue]:
    """Return the values of ln(Z1/Z0) that the options or the keys give, each only once."""
    quoted = [
        AbsoluteValue(keys.beta, keys.ln_z1_over_z0, keys.error)
        for run in runs
        if (keys := run.record.config.anchor)
        and keys.beta
        and keys.error
        and keys.ln_z1_over_z0 is not None
    ]
    lattice = runs[0].record.config.lattice or ()
    for nt, _ in options.lattice_anchors:
        if nt not in lattice[:1]:
            raise InputError(
                f"--lattice-anchor: {runs[0].directory} does not have Nt = {nt}. Leave that anchor "
                "out, or for several Nt add --continuum."
            )
    named = [anchor for _, anchor in options.lattice_anchors]
    return list(dict.fromkeys([*options.anchors, *named, *quoted]))


def _distinct(betas: Sequence[float]) -> list[float]:
    """Sort the couplings, and keep only one of any that differ just by rounding."""
    return sorted({round(beta, 8): beta for beta in betas}.values())


def _distinct_rows(betas: Sequence[float]) -> list[float]:
    """Sort the couplings of a table, and keep only the first of any that it would print alike.

    A user who copies a coupling from a table gives it with five decimals.
    """
    kept: list[float] = []
    for beta in betas:
        if all(abs(beta - other) > SLACK for other in kept):
            kept.append(beta)
    return sorted(kept)


def row_betas(run: RunDescription, options: AnalysisOptions) -> Sequence[float] | None:
    """Return the couplings of the rows that the options ask for, if they ask for any."""
    if not (temperatures := options.t_over_tc(run.theory.scale)):
        return options.betas
    try:
        return [coupling_at(run.theory.scale, t, "--temperature") for t in temperatures]
    except KeyProblem as error:
        raise InputError(f"--temperature: {error}.") from None


def _fixed_couplings(run: StoredRun) -> tuple[float, ...]:
    """Return the couplings of a run of the charge method, or none for a run that gives a curve."""
    return run.description.sampling.couplings if run.description.method.runs_at_rows else ()


def _parts(
    runs: Sequence[StoredRun], options: AnalysisOptions, typed: Sequence[AbsoluteValue]
) -> list[MergedAnalysis]:
    """Analyse each group of runs that can be merged. Those that give a curve come first."""
    groups = grouped(leading_first(sorted(runs, key=_fixed_couplings)), merging_differences)
    # Each curve is computed wherever the joint fit will ask for it, so that none is interpolated.
    meeting_points = [
        *(anchor.point for anchor in typed),
        *filter(None, [options.reference]),
        *options.meeting_points,
    ]
    if len(groups) > 1:
        for first, *_ in groups:
            grid = first.description.grid()
            meeting_points += _fixed_couplings(first) or [*grid.betas, *grid.curve]
    betas = row_betas(runs[0].description, options) or ()
    has_one_curve = sum(not _fixed_couplings(group[0]) for group in groups) == 1
    parts: list[MergedAnalysis] = []
    for group in groups:
        span = group[0].record.config.range
        rows = [beta for beta in betas if has_one_curve or span.min <= beta <= span.max]
        reference = None if parts else options.reference
        grid = group[0].description.grid(rows, reference, _distinct(meeting_points))
        parts.append(MergedRuns(group).analyse(replace(grid, for_job=options.for_job)))
    return parts


def _joint_fit(
    parts: Sequence[MergedAnalysis], anchors: Sequence[AbsoluteValue], options: AnalysisOptions
) -> tuple[AbsoluteResults, CorrelatedCurve, list[Notice]]:
    """Fit one curve of ln(Z1/Z0) to all ratios and absolute values, and convert it to χ."""
    run = parts[0].description
    joint = JointFit([part.analysis.curve for part in parts if part.analysis.curve], anchors)
    with_curves = [part.analysis.results for part in parts if part.analysis.curve]
    usual = [row.beta for results in with_curves for row in (results.reference, *results.ratios)]
    betas = row_betas(run, options) or _distinct_rows([*usual, *(a.point for a in anchors)])
    for beta in betas:
        if not joint.covers(beta):
            raise InputError(f"no run covers β = {beta:.6g}. Choose a coupling that one does.")
    spans = [np.linspace(p.points[0], p.points[-1], CURVE_POINTS).tolist() for p in joint.pieces]
    spans.append([*filter(joint.covers, options.meeting_points)])
    curve = joint.at(_distinct([beta for span in spans for beta in span]))
    fit = Fit.of(joint.chi_squared, joint.freedom, [*map(AnchorRow.of, anchors)])
    fit = replace(fit, box_error=float(abs(joint.box_shifts(betas)).max()) or None)
    warnings = cold_box_doubts(run, anchors)
    if fit.is_bad:
        text = (
            f"the anchors and the ratios disagree: χ² = {joint.chi_squared:.1f} for "
            f"{counted(joint.freedom, 'degree')} of freedom."
        )
        remedy = (
            "Give the runs to hpc-muca analyze one by one, to find the one that disagrees. "
            "Correct its anchor keys, or resume it with twice its production.updates."
        )
        warnings.append(doubt(Code.BAD_FIT, text, remedy))
    absolute = Conversion.of(run).results(joint.at(betas), curve, fit)
    rows = *absolute.absolute, *absolute.absolute_curve
    warnings += not_rare_warnings([row.beta for row in rows if row.not_rare])
    return absolute, curve, warnings


def _check_joinable(runs: Sequence[StoredRun], has_typed_anchors: bool) -> None:
    """Refuse runs that can be neither merged nor joined into one curve."""
    first = leading_first(runs)[0]
    if not has_typed_anchors and not any(map(_fixed_couplings, runs)):
        check_mergeable(runs)  # without an absolute value, nothing could join different runs
    for run in runs:
        if differences := joining_differences(first.description, run.description):
            raise InputError(
                f"{run.directory} cannot be joined with {first.directory}, as it has another "
                f"lattice or definition of the sectors: {differences}. Leave it out, or for "
                "several Nt add --continuum."
            )
    if has_typed_anchors and not first.record.config.topology.constrained:
        raise InputError(f"{first.directory} has no sectors, and so no use for an anchor.")


def shared_stream_warnings(runs: Sequence[StoredRun]) -> list[Notice]:
    """Warn of runs with one seed whose random streams are not set apart by a salt."""
    unsalted = [run.record.config.seed for run in runs if not run.record.state.salt]
    if len(set(unsalted)) == len(unsalted):
        return []
    text = "some of these runs share their random numbers, so their errors may be correlated."
    remedy = "Repeat them so that each has its own value of seed."
    return [Notice(Code.SHARED_RANDOM_NUMBERS, text, remedy)]


def conclude_lattice(
    runs: Sequence[StoredRun], options: AnalysisOptions | None = None
) -> LatticeConclusion:
    """Merge the runs that can be merged, join the rest, and gather all that follows from them.

    With `options.continuum` this is one lattice of a limit, which needs only χ and its warnings.
    """
    options = options or AnalysisOptions()
    runs = on_one_scale(runs, options)
    typed = _typed_anchors(runs, options)
    _check_joinable(runs, bool(typed))
    main, *others = parts = _parts(runs, options, typed)
    warnings = [*main.warnings, *(w.with_prefix(f"{p.name}: ") for p in others for w in p.warnings)]
    absolute = curve = None
    if anchors := [*absolute_values(parts), *typed]:
        absolute, curve, fit_warnings = _joint_fit(parts, anchors, options)
        # The fit shows where Z1/Z0 is not small, which replaces each part's guess of that.
        warnings = [*(w for w in warnings if w.code != Code.NOT_RARE), *fit_warnings]
    if options.continuum:
        return LatticeConclusion(parts, warnings, absolute, curve)
    warnings += one_lattice_warnings(main.description, main.analysis.results)
    warnings += box_warnings(absolute) if absolute else []
    zero_modes = zero_mode_rows(parts, absolute, is_reliable(warnings))
    user_means, user_notices = user_observables(
        main, options, has_other_runs=len(outer_runs(runs)) > 1
    )
    warnings += [*user_notices, *shared_stream_warnings(runs)]
    return LatticeConclusion(parts, warnings, absolute, curve, zero_modes, user_means)
