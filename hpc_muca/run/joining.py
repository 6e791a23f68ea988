"""Analysing any set of runs: ratios joined with absolute values, and the continuum limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.analysis import absolute, axion, reliability, results
from hpc_muca.analysis.continuum import Lattice, continuum_results
from hpc_muca.analysis.joint import Anchor, Joint
from hpc_muca.analysis.question import CURVE_POINTS
from hpc_muca.errors import InputError
from hpc_muca.run.compatibility import physics_differences, place_differences
from hpc_muca.run.config import Config
from hpc_muca.run.report import Report, analyse
from hpc_muca.run.stored import StoredRun, check_mergeable
from hpc_muca.run.wishes import Wishes


def with_anchors(runs: Sequence[StoredRun], note: Callable[[str], None]) -> list[StoredRun]:
    """These runs, and then the anchors that they have begun.

    Anchors with one coupling and one seed repeat each other, so only the longest counts.
    """
    places = filter(None, (run.directory.anchor(run.record.config) for run in runs))
    inner = [StoredRun.open(directory, note) for directory in places if directory.records()]
    found = list(runs)
    for anchor in sorted(inner, key=lambda run: -sum(s.count for s in run.record.samples)):
        config, others = anchor.record.config, (run.record.config for run in found)
        if all(c.seed != config.seed or physics_differences(c, config) for c in others):
            found.append(anchor)
    return found


def _grouped(runs: Sequence[StoredRun], differ: Callable[[Config, Config], str]) -> list[list]:
    groups: list[list[StoredRun]] = []
    for run in runs:
        alike = (g for g in groups if not differ(g[0].record.config, run.record.config))
        if group := next(alike, None):
            group.append(run)
        else:
            groups.append([run])
    return groups


def _conversion(config: Config, wishes: Wishes) -> absolute.Conversion:
    given = wishes.decay_constant or config.axion.decay_constant, wishes.r0 or config.axion.r0
    units = axion.units(*given, config.scale.r0_tc)
    return absolute.Conversion(config.lattice, config.temperature_at, units)


def _wished_betas(config: Config, wishes: Wishes) -> Sequence[float] | None:
    if not wishes.temperatures:
        return wishes.betas
    try:
        return [config.coupling_at("--temperature", heat) for heat in wishes.temperatures]
    except ValueError as error:
        raise InputError(f"--temperature: {error}.") from None


def _typed_anchors(runs: Sequence[StoredRun], wishes: Wishes) -> list[Anchor]:
    """A value that several runs quote counts once."""
    sections = [run.record.config.anchor for run in runs]
    quoted = [
        Anchor(a.beta, a.ln_z1_over_z0, a.error)
        for a in sections
        if a and a.beta and a.error and a.ln_z1_over_z0 is not None
    ]
    return list(dict.fromkeys([*wishes.anchors, *quoted]))


def _parts(runs: Sequence[StoredRun], wishes: Wishes) -> list[Report]:
    """One report per group of mergeable runs, those with a curve first."""
    groups = sorted(_grouped(runs, physics_differences), key=lambda g: g[0].record.config.couplings)
    betas, reference = _wished_betas(runs[0].record.config, wishes), wishes.reference
    is_alone = sum(not group[0].record.config.couplings for group in groups) == 1
    reports = []
    for number, group in enumerate(groups):
        span = group[0].record.config.range
        own = [beta for beta in betas or () if is_alone or span.min <= beta <= span.max]
        reports.append(analyse(group, own, None if number else reference))
    return reports


def _gather_warnings(report: Report, parts: Sequence[Report]) -> None:
    for part in parts:
        name = part.runs[0].directory.path.resolve().name
        report.results["warnings"] += [f"{name}: {text}" for text in part.results["warnings"]]
        report.results["reliable"] &= part.results["reliable"]


def _distinct(betas: Sequence[float]) -> list[float]:
    return sorted({round(beta, 8): beta for beta in betas}.values())


def _fit(report: Report, parts: Sequence[Report], anchors: list[Anchor], wishes: Wishes) -> None:
    config, found = report.runs[0].record.config, report.results
    pieces = [part.curve for part in parts if part.curve]
    joint, conversion = Joint(pieces, anchors), _conversion(config, wishes)
    own = [
        row["beta"]
        for p in parts
        if p.curve
        for row in (p.results["reference"], *p.results["ratios"])
    ]
    betas = _wished_betas(config, wishes) or _distinct([*own, *(a.point for a in anchors)])
    for beta in (beta for beta in betas if not joint.covers(beta)):
        raise InputError(f"no run covers β = {beta:.6g}. Choose a coupling that one does.")
    spans = [np.linspace(p.points[0], p.points[-1], CURVE_POINTS).tolist() for p in joint.pieces]
    report.absolute_curve = curve = joint.at(_distinct([beta for span in spans for beta in span]))
    found |= conversion.results(joint.at(betas), curve)
    found["fit"] = absolute.quality(joint.chi_squared, joint.freedom) | {
        "anchors": [{"beta": b, "ln_z1_over_z0": value, "error": e} for b, value, e in anchors]
    }
    if absolute.is_bad(found["fit"]):
        found["reliable"] = False
        found["warnings"].append(
            f"the anchors and the ratios disagree: χ² = {joint.chi_squared:.1f} for "
            f"{joint.freedom} degrees of freedom. Analyse them one by one to find the odd one."
        )
    guessed = [text for text in found["warnings"] if reliability.NOT_RARE in text]
    found["warnings"] = [text for text in found["warnings"] if text not in guessed]
    common = curve.points[curve.values > math.log(reliability.COMMON)]
    found["warnings"] += reliability.not_rare(common.tolist())


def _one_lattice(runs: Sequence[StoredRun], wishes: Wishes) -> Report:
    first, typed = runs[0], _typed_anchors(runs, wishes)
    if not typed and not any(run.record.config.couplings for run in runs):
        check_mergeable(runs)
    for run in runs:
        if differences := place_differences(first.record.config, run.record.config):
            raise InputError(
                f"{run.directory} cannot be joined with {first.directory}, as it has another "
                f"lattice or definition of the sectors: {differences}. Leave it out, or for "
                "several Nt add --continuum."
            )
    if typed and not first.record.config.topology.constrained:
        raise InputError(f"{first.directory} has no sectors, and so no use for an anchor.")
    parts = _parts(runs, wishes)
    report = replace(parts[0], others=parts[1:])
    measured = [
        row for part in parts for row in part.results.get("couplings", ()) if "error" in row
    ]
    anchors = [Anchor(row["beta"], row["ln_z1_over_z0"], row["error"]) for row in measured] + typed
    _gather_warnings(report, parts[1:])
    if anchors:
        _fit(report, parts, anchors, wishes)
    elif not report.curve and first.record.config.couplings:
        report.results["absolute"] = []
    return report


def _continuum(runs: Sequence[StoredRun], wishes: Wishes) -> Report:
    if wishes.betas or wishes.reference or wishes.anchors:
        raise InputError(
            "a coupling belongs to one lattice, so --beta, --reference and --anchor do not go "
            "with --continuum. Use --temperature, and the key anchor of each run."
        )
    parts, lattices = [], []
    groups = _grouped(runs, place_differences)
    for group in sorted(groups, key=lambda g: g[0].record.config.lattice or []):
        config, part = group[0].record.config, _one_lattice(group, Wishes())
        curve = part.absolute_curve and _conversion(config, wishes).log_log(part.absolute_curve)
        if not curve:
            raise InputError(
                f"{group[0].directory} gives no χ/Tc⁴. Add a finished run of the charge method on "
                "its lattice, or the key anchor, at couplings where the scale is known."
            )
        parts.append(part)
        lattices.append(Lattice(config.extents, curve))
    units = _conversion(runs[0].record.config, wishes).units
    found = results.versions() | continuum_results(lattices, wishes.temperatures, units)
    report = Report(found, [], others=parts)
    _gather_warnings(report, parts)
    return report


def conclude(runs: Sequence[StoredRun], wishes: Wishes | None = None) -> Report:
    """All runs get one scale: the first run's, unless another is wished for."""
    wishes = wishes or Wishes()
    scale = runs[0].record.config.scale
    scale = wishes.scale.model_copy(update={"r0_tc": scale.r0_tc}) if wishes.scale else scale
    configs = [run.record.config.model_copy(update={"scale": scale}) for run in runs]
    runs = [
        replace(r, record=replace(r.record, config=c)) for r, c in zip(runs, configs, strict=True)
    ]
    report = (_continuum if wishes.continuum else _one_lattice)(runs, wishes)
    unsalted = [run.record.config.seed for run in runs if not run.record.state.salt]
    if len(set(unsalted)) < len(unsalted):
        report.results["warnings"].append(
            "some of these runs share their random numbers, so their errors may be correlated. "
            "Give each run its own seed."
        )
    return report
