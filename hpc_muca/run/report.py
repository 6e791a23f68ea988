"""Analysing stored runs, alone or merged, and writing results.json and the plots. Needs no MPI."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hpc_muca.analysis.question import Question
from hpc_muca.analysis.readings import IN_BLOCK
from hpc_muca.analysis.reliability import too_little_settling
from hpc_muca.analysis.results import results
from hpc_muca.analysis.summary import SectorSummary, summarise
from hpc_muca.errors import InputError
from hpc_muca.run import preparation
from hpc_muca.run.directory import RunDirectory, write_whole
from hpc_muca.run.stored import StoredRun, check_mergeable, pooled
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS

_FEWEST_SAMPLES = 2


@dataclass
class Report:
    results: dict[str, Any]
    summaries: list[SectorSummary]
    builders: list[Builder]

    def as_json(self) -> str:
        return json.dumps(self.results, indent=1, allow_nan=False) + "\n"

    def write(self, directory: RunDirectory) -> None:
        from hpc_muca.analysis import plots

        write_whole(directory.results, self.as_json().encode())
        figures = {
            "histograms": plots.histograms([s.histogram for s in self.summaries], self.builders),
            "ratio": plots.ratio(self.results),
        }
        if self.builders:
            figures["weight_change"] = plots.weight_change(self.builders)
            figures["weight_slope"] = plots.weight_slope(self.builders)
        else:
            figures["slopes"] = plots.slopes(self.results)
        for name, figure in figures.items():
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=130)
            write_whole(directory.plots / f"{name}.png", image.getvalue())


def _summary(
    runs: Sequence[StoredRun], sector: int, question: Question, estimator: str
) -> SectorSummary:
    def too_early(where: str) -> InputError:
        return InputError(
            f"{runs[0].directory} has no production samples for {SECTOR_NAMES[sector]}{where} yet. "
            "Let it run on; the status command shows how far it is."
        )

    if sum(run.record.samples[sector].count for run in runs) < _FEWEST_SAMPLES:
        raise too_early("")
    samples, rows = pooled(runs, sector, with_readings=estimator in IN_BLOCK)
    nodes = runs[0].record.config.nodes
    for beta in nodes:
        if (samples["beta"] == beta).sum() < _FEWEST_SAMPLES:
            raise too_early(f" at β = {beta:.6g}")
    return summarise(samples, rows, estimator, sector, question, nodes)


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
        config.range.anchor if reference is None else reference,
        betas or config.range.rows,
        preparation.observables(config),
        config.temperature_at,
    )
    summaries = [_summary(runs, sector, question, estimator) for sector in SECTORS]
    builders = [
        next(run for run in runs if run.record.samples[sector].count).builder(sector)
        for sector in (() if config.nodes else SECTORS)
    ]
    unsettled = [
        [b for run in runs for b in run.record.state.sectors[s].unsettled] for s in SECTORS
    ]
    doubts = [too_little_settling(s, unsettled[s]) for s in SECTORS if unsettled[s]]
    contents = results(summaries, question, doubts)
    contents["warnings"] += [text for run in runs for text in run.damage_warnings()]
    contents.update(
        method=config.method, estimator=estimator, model=config.model, lattice=config.lattice
    )
    for sector, facts in enumerate(contents["sectors"]):
        tallies = [run.record.state.sectors[sector].production for run in runs]
        facts["updates"] = updates = sum(tally.updates for tally in tallies)
        facts["check_every"] = updates / sum(tally.blocks for tally in tallies)
        facts["acceptance"] = sum(tally.accepted for tally in tallies) / updates
        facts["exp_minus_delta_h"] = sum(tally.boltzmann_sum for tally in tallies) / updates
    return Report(contents, summaries, builders)
