"""Pooling the samples of runs that differ only in their seed and their algorithm."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Analysis
from hpc_muca.config.compatibility import merging_differences
from hpc_muca.errors import InputError
from hpc_muca.methods.method import Rows, TooEarly
from hpc_muca.methods.ratio import WHOLE_BOX
from hpc_muca.methods.registry import method_of
from hpc_muca.physics.calorons import Caloron
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage.fingerprints import disputed_names
from hpc_muca.storage.samples import read_header
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.centre_sectors import centre_doubts
from hpc_muca.study.seeds import compared


def check_mergeable(runs: Sequence[StoredRun]) -> None:
    seeds: dict[int, StoredRun] = {}
    for run in runs:
        config = run.record.config
        if differences := merging_differences(runs[0].record.config, config):
            raise InputError(
                f"{run.directory} cannot be merged with {runs[0].directory}: {differences}. "
                "Analyse them one by one."
            )
        if config.seed in seeds:
            raise InputError(
                f"{seeds[config.seed].directory} and {run.directory} share the seed {config.seed}, "
                "and so their random numbers. Leave one out, and give each run its own seed."
            )
        seeds[config.seed] = run


def _joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The columns that all parts have. Older runs have not measured their calorons."""
    for name in Caloron._fields:
        for part in parts if any(name in part for part in parts) else ():
            part.setdefault(name, np.full(len(part["action"]), np.nan))
    names = [name for name in parts[0] if all(name in p for p in parts)] if parts else []
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in names}


class MergedRuns:
    """The `methods.method.Runs` of some stored runs."""

    def __init__(self, runs: Sequence[StoredRun]) -> None:
        check_mergeable(runs)
        self._runs, self.name = runs, str(runs[0].directory)
        self.method = method_of(runs[0].record.config)
        self.states = [run.record.state for run in runs]
        self._begun = [run for run in runs if any(x.count for x in run.record.samples)] or [runs[0]]

    def _sources(self, sector: int | None) -> list[tuple[StoredRun, int]]:
        sectors = SECTORS if sector is None else (sector,)
        return [(run, n) for run in self._runs for n in sectors if run.record.samples[n].count]

    def chains(self, sector: int | None) -> list[tuple[Any, int]]:
        return [(run.record.state, n) for run, n in self._sources(sector)]

    def walkers(self, sector: int | None) -> list[tuple[StoredRun, int, int]]:
        """For each walker's number in `pooled`, return its run, its sector and its number there."""
        return [
            (run, n, number)
            for run, n in self._sources(sector)
            for number in range(run.record.state.sectors[n].walkers_made)
        ]

    def pooled(
        self, sector: int | None, rows: Rows | None = None, whole: bool = False
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Each chain's sum estimates Z(β) up to its own constant, so their total does too."""
        ends, insides, walkers, count, chains = [], [], 0, 0, self.chains(sector)
        for number, (run, n) in enumerate(self._sources(sector)):
            part, inside = run.samples(n), getattr(run, rows)(n) if rows else {}
            if rows:  # where lengths do not vary, any common value will do
                part.setdefault("block_length", np.ones(len(part["action"])))
            self.method.align([part, inside], chains, number)
            part["walker"] += walkers
            if not whole:
                del part["proposed_charge"]
            ends.append(part)
            if inside:
                inside["sample"] += count
                insides.append(inside)
            walkers += run.record.state.sectors[n].walkers_made
            count += len(part["action"])
        samples = _joined(ends)
        for name in disputed_names([run for run, _ in self._sources(sector)]):
            samples.pop(name, None)  # values of different functions make no column
        return samples, _joined(insides)

    def shell_header(self, sector: int) -> dict[str, Any]:
        run = next(run for run in self._runs if run.record.shells[sector].count)
        return read_header(run.directory.shells[sector])

    def _estimator(self) -> str:
        """The runs' own, or else the best that all of them have the records for."""
        chosen: set[str] = {run.record.config.estimator for run in self._begun}
        if len(chosen) == 1:
            return chosen.pop()
        return next(
            name for name in ("plain", "control_variate", WHOLE_BOX) if name in {*chosen, WHOLE_BOX}
        )

    def _compared(self, analysis: Analysis, grid: EvaluationGrid, estimator: str) -> Analysis:
        counts, seeds = {}, {}
        for run in self._begun:
            seed = run.record.config.seed
            counts[seed] = sum(sector.production.updates for sector in run.record.state.sectors)
            with contextlib.suppress(TooEarly):
                alone = MergedRuns([run])
                seeds[seed] = alone.method.analyse(alone, replace(grid, joints=()), estimator)
        shares = {seed: count / sum(counts.values()) for seed, count in counts.items()}
        return replace(analysis, results=compared(analysis, seeds, shares))

    def _by(self, grid: EvaluationGrid, estimator: str) -> Analysis:
        analysis = self.method.analyse(self, grid, estimator)
        return self._compared(analysis, grid, estimator) if len(self._begun) > 1 else analysis

    def _best(self, grid: EvaluationGrid) -> Analysis:
        """Of all runs, or of those that share a better estimator if they alone give less error."""
        common, choices, early = self._estimator(), [], None
        groups = {common: self._begun}
        for run in self._begun:
            if (own := run.record.config.estimator) != common:
                groups.setdefault(own, []).append(run)
        for estimator, runs in groups.items():
            try:
                choices.append((MergedRuns(runs)._by(grid, estimator), runs))
            except TooEarly as error:
                early = early or error
        if not choices:
            raise early or TooEarly()
        analysis, used = min(choices, key=lambda c: (not c[0].results.reliable, c[0].largest_error))
        if len(groups) == 1:
            return analysis
        left_out = ", ".join(str(run.directory) for run in self._begun if run not in used)
        what = f"the error is least without {left_out}" if left_out else "all are analysed"
        text = (
            f"these runs have different estimators, and {what}, by estimator: "
            f"{analysis.results.estimator}. Give further seeds the same one."
        )
        return replace(analysis, results=analysis.results.warned([Notice(Code.SUBSTITUTED, text)]))

    def analyse(
        self,
        betas: Sequence[float] | None = None,
        reference: float | None = None,
        estimator: str | None = None,
        joints: Sequence[float] = (),
    ) -> Analysis:
        """At the first run's rows and reference, and by the best estimator, or as given."""
        grid = self.method.grid(betas, reference, joints)
        try:
            analysis = self._by(grid, estimator) if estimator else self._best(grid)
        except TooEarly:
            for run in (run for run in self._runs if any(run.lost.values())):
                damage = run.damage_warnings()[0].text
                raise InputError(f"too little of {run.directory} is intact: {damage}") from None
            raise
        warnings = [
            *analysis.results.warnings,
            *(w for r in self._runs for w in r.damage_warnings()),
            *centre_doubts(self._runs),
        ]
        if all(run.directory.is_anchor for run in self._runs):
            warnings = [warning.lengthened_by("anchor.updates") for warning in warnings]
        return replace(analysis, results=replace(analysis.results, warnings=warnings))
