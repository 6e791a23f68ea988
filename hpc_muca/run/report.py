"""Analysing stored runs of the same physics, alone or merged. Needs no MPI."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hpc_muca.analysis import results
from hpc_muca.analysis.charge import summarise_coupling
from hpc_muca.analysis.joint import Curve
from hpc_muca.analysis.question import Question
from hpc_muca.analysis.readings import IN_BLOCK
from hpc_muca.analysis.reliability import too_little_settling
from hpc_muca.analysis.summary import SectorSummary, both_sectors, summarise
from hpc_muca.analysis.trace import Trace
from hpc_muca.errors import InputError
from hpc_muca.models.gauge_facts import volumes
from hpc_muca.run import preparation
from hpc_muca.run.stored import StoredRun, chains, check_mergeable, pooled
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.weight import Potential

_FEWEST_SAMPLES = 2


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


def _too_early(run: StoredRun, what: str) -> InputError:
    return InputError(
        f"{run.directory} has no production samples{what} yet. "
        "Let it run on; the status command shows how far it is."
    )


def _summary(
    runs: Sequence[StoredRun], sector: int | None, question: Question, estimator: str
) -> SectorSummary:
    sources, nodes = chains(runs, sector), runs[0].record.config.nodes
    what = "" if sector is None else f" for {SECTOR_NAMES[sector]}"
    if sum(run.record.samples[n].count for run, n in sources) < _FEWEST_SAMPLES:
        raise _too_early(runs[0], what)
    samples, rows = pooled(sources, with_readings=estimator in IN_BLOCK)
    for beta in nodes:
        if (samples["beta"] == beta).sum() < _FEWEST_SAMPLES:
            raise _too_early(runs[0], f"{what} at β = {beta:.6g}")
    summary = summarise(samples, rows, estimator, sector, question, nodes)
    summary.facts |= _rates([run.record.state.sectors[n].production for run, n in sources])
    return summary


def _builders(runs: Sequence[StoredRun], sectors: Sequence[int | None]) -> list[Builder]:
    return [StoredRun.builder(*chains(runs, sector)[0]) for sector in sectors]


def _ratio_report(runs: Sequence[StoredRun], question: Question, estimator: str) -> Report:
    summaries = both_sectors(lambda sector, how: _summary(runs, sector, question, how), estimator)
    doubts = [
        too_little_settling(SECTOR_NAMES[sector], betas)
        for sector in SECTORS
        if (betas := [b for run in runs for b in run.record.state.sectors[sector].unsettled])
    ]
    return Report(
        results.results(summaries, question, doubts),
        runs,
        [summary.trace for summary in summaries],
        [] if runs[0].record.config.nodes else _builders(runs, SECTORS),
        curve=results.ratio_curve(summaries, question),
    )


def _unconstrained_report(runs: Sequence[StoredRun], question: Question) -> Report:
    summary = _summary(runs, None, question, "plain")
    contents = results.unconstrained_results(summary, question)
    return Report(contents, runs, [summary.trace], _builders(runs, [None]))


def _charge_report(runs: Sequence[StoredRun], question: Question) -> Report:
    samples, _ = pooled(chains(runs, None), with_readings=False)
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
    estimators = {run.record.config.estimator for run in runs}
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
    elif config.topology.constrained:
        report = _ratio_report(runs, question, estimator)
    else:
        report = _unconstrained_report(runs, question)
    report.results["warnings"] += [text for run in runs for text in run.damage_warnings()]
    report.results.update(
        method=config.method, estimator=estimator, model=config.model, lattice=config.lattice
    )
    return report
