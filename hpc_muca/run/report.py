"""Analysing stored runs of the same physics, alone or merged. Needs no MPI."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpc_muca.analysis import results
from hpc_muca.analysis.charge import summarise_coupling
from hpc_muca.analysis.joint import Curve
from hpc_muca.analysis.local import summarise_local
from hpc_muca.analysis.local_rule import Windows, needs_whole_box, stands_aside
from hpc_muca.analysis.question import Question
from hpc_muca.analysis.readings import IN_BLOCK, Columns
from hpc_muca.analysis.reliability import too_little_settling
from hpc_muca.analysis.shells import ShellSeries
from hpc_muca.analysis.summary import SectorSummary, both_sectors, summarise
from hpc_muca.analysis.trace import Trace
from hpc_muca.errors import InputError
from hpc_muca.models.gauge_facts import volumes
from hpc_muca.run import preparation
from hpc_muca.run.samples import read_header
from hpc_muca.run.stored import StoredRun, chains, check_mergeable, pooled
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.weight import Potential

_FEWEST_SAMPLES = 2
_WHOLE_BOX = "improved"  # the estimator that stands beside the local one, or in for it


@dataclass
class Report:
    results: dict[str, Any]
    runs: Sequence[StoredRun]
    traces: list[Trace] = field(default_factory=list)
    builders: list[Builder] = field(default_factory=list)  # one per trace, or none
    potentials: list[Potential] = field(default_factory=list)  # likewise
    curve: Curve | None = None  # of ln_ratio
    absolute_curve: Curve | None = None  # of ln(Z1/Z0)
    others: list[Report] = field(default_factory=list)  # that were joined with this one


def _rates(tallies: Sequence[Tally]) -> dict[str, float]:
    updates = sum(tally.updates for tally in tallies)
    if not updates:
        return {"updates": 0}
    return {
        "updates": updates,
        "check_every": updates / sum(tally.blocks for tally in tallies),
        "acceptance": sum(tally.accepted for tally in tallies) / updates,
        "exp_minus_delta_h": sum(tally.boltzmann_sum for tally in tallies) / updates,
    }


class _TooEarly(InputError):
    pass


def _too_early(run: StoredRun, what: str) -> InputError:
    return _TooEarly(
        f"{run.directory} has no production samples{what} yet. "
        "Let it run on; the status command shows how far it is."
    )


def _check_samples(run: StoredRun, samples: Columns, rows: Columns | None, what: str) -> None:
    """Those that count are the `rows`' own samples, if there are to be any."""
    numbers = np.arange(len(samples.get("action", ()))) if rows is None else rows.get("sample", ())
    if len(numbers) < _FEWEST_SAMPLES:
        raise _too_early(run, what)
    for beta in run.record.config.nodes:
        if (samples["beta"][numbers] == beta).sum() < _FEWEST_SAMPLES:
            raise _too_early(run, f"{what} at β = {beta:.6g}")


def _summary(
    runs: Sequence[StoredRun], sector: int | None, question: Question, estimator: str
) -> SectorSummary:
    sources, nodes = chains(runs, sector), runs[0].record.config.nodes
    samples, rows = pooled(sources, StoredRun.readings if estimator in IN_BLOCK else None)
    _check_samples(runs[0], samples, None, "" if sector is None else f" for {SECTOR_NAMES[sector]}")
    summary = summarise(samples, rows, estimator, sector, question, nodes)
    summary.facts |= _rates([run.record.state.sectors[n].production for run, n in sources])
    return summary


def shell_series(runs: Sequence[StoredRun], sector: int = 1) -> tuple[Columns, ShellSeries]:
    """A sector's samples, and its shells."""
    sources = chains(runs, sector)
    samples, shells = pooled(sources, StoredRun.shells)
    _check_samples(runs[0], samples, shells, f" that stayed in {SECTOR_NAMES[sector]}")
    run = next(run for run, _ in sources if run.record.shells[sector].count)
    header, (nt, *space) = read_header(run.directory.shells[sector]), run.record.config.extents
    windows = Windows(nt, tuple(header["sites"]), tuple(header["flow_times"]))
    return samples, ShellSeries(samples, shells, windows, space)


def _builders(runs: Sequence[StoredRun], sectors: Sequence[int | None]) -> list[Builder]:
    return [StoredRun.builder(*chains(runs, sector)[0]) for sector in sectors]


def _settling_doubts(runs: Sequence[StoredRun], sectors: Sequence[int]) -> list[str]:
    return [
        too_little_settling(SECTOR_NAMES[sector], betas)
        for sector in sectors
        if (betas := [b for run in runs for b in run.record.state.sectors[sector].unsettled])
    ]


def _ratio_report(runs: Sequence[StoredRun], question: Question, estimator: str) -> Report:
    summaries = both_sectors(lambda sector, how: _summary(runs, sector, question, how), estimator)
    return Report(
        results.results(summaries, question, _settling_doubts(runs, SECTORS)),
        runs,
        [summary.trace for summary in summaries],
        [] if runs[0].record.config.nodes else _builders(runs, SECTORS),
        curve=results.ratio_curve(summaries, question),
    )


def _standing_aside(report: Report, obstacles: Sequence[str]) -> Report:
    report.results["estimator"] = _WHOLE_BOX
    report.results["warnings"].append(stands_aside(obstacles))
    return report


def _local_report(runs: Sequence[StoredRun], question: Question) -> Report:
    config = runs[0].record.config
    if config.local_obstacles:
        return _standing_aside(_ratio_report(runs, question, _WHOLE_BOX), config.local_obstacles)
    local = summarise_local(*shell_series(runs), question, config.nodes)
    whole_box = None
    if chains(runs, 0):
        with contextlib.suppress(_TooEarly):  # it may have been added to a finished run
            whole_box = _ratio_report(runs, question, _WHOLE_BOX)
    if local.obstacles and whole_box:
        return _standing_aside(whole_box, local.obstacles)
    one = _summary(runs, 1, question, "plain")
    doubts = [*_settling_doubts(runs, [1]), *map(needs_whole_box, local.obstacles)]
    beside = whole_box.results if whole_box else None
    found, curve = results.local_results(local, one, question, doubts, beside)
    alone = Report(found, runs, [one.trace], [] if config.nodes else _builders(runs, [1]))
    return replace(whole_box or alone, results=found, curve=curve)


def _unconstrained_report(runs: Sequence[StoredRun], question: Question) -> Report:
    summary = _summary(runs, None, question, "plain")
    contents = results.unconstrained_results(summary, question)
    return Report(contents, runs, [summary.trace], _builders(runs, [None]))


def _charge_report(runs: Sequence[StoredRun], question: Question) -> Report:
    samples, _ = pooled(chains(runs, None))
    summaries = [summarise_coupling(samples, beta) for beta in question.report]
    traces, potentials = [], []
    for node, summary in enumerate(summaries):
        states = [s for run in runs for s in run.record.state.couplings[node : node + 1]]
        summary.facts.update(_rates([state.production for state in states]))
        if summary.trace:
            traces.append(summary.trace)
            potentials.append(next(state.potential for state in states if state.production.updates))
    return Report(results.charge_results(summaries, question), runs, traces, potentials=potentials)


def analyse(
    runs: Sequence[StoredRun],
    betas: Sequence[float] | None = None,
    reference: float | None = None,
    estimator: str | None = None,
) -> Report:
    """The results at the first run's couplings and by the runs' own estimator, or as given."""
    check_mergeable(runs)
    estimators: set[str] = {run.record.config.estimator for run in runs}
    if estimators == {"local", _WHOLE_BOX}:  # a local run records all that the other needs
        estimators = {_WHOLE_BOX}
    estimator = estimator or (estimators.pop() if len(estimators) == 1 else "plain")
    config = runs[0].record.config
    question = Question(
        config.range.min,
        config.range.max,
        config.range.origin if reference is None else reference,
        config.couplings or betas or config.range.rows,
        preparation.observables(config),
        config.temperature_at,
        volumes(config.lattice) if config.lattice else {},
    )
    if config.couplings:
        report = _charge_report(runs, question)
    elif estimator == "local":
        report = _local_report(runs, question)
    elif config.topology.constrained:
        report = _ratio_report(runs, question, estimator)
    else:
        report = _unconstrained_report(runs, question)
    report.results["warnings"] += [text for run in runs for text in run.damage_warnings()]
    estimator = report.results.pop("estimator", estimator)
    report.results.update(
        method=config.method, estimator=estimator, model=config.model, lattice=config.lattice
    )
    return report
