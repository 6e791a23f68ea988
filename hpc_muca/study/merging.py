"""Pooling the samples of runs that differ only in their seed and their algorithm."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Analysis, SeedComparison
from hpc_muca.config.compatibility import merging_differences
from hpc_muca.errors import InputError, TooEarly
from hpc_muca.estimators.estimator import BlockRecords, Estimator
from hpc_muca.estimators.registry import common_estimator
from hpc_muca.methods.description import RunDescription
from hpc_muca.physics.samples import Columns
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.statistics.notices import Code, Notice, is_reliable
from hpc_muca.storage.fingerprints import disputed_names
from hpc_muca.storage.migrations import add_unmeasured_calorons
from hpc_muca.storage.samples import read_header
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.centre_sectors import centre_doubts
from hpc_muca.study.longer_runs import with_longer_run
from hpc_muca.study.names import merged_name
from hpc_muca.study.seeds import seed_doubts, seed_rows


@dataclass(frozen=True)
class MergedAnalysis:
    """The analysis of some runs that were merged."""

    description: RunDescription  # the description of the first run
    runs: Sequence[StoredRun]
    analysis: Analysis
    warnings: Sequence[Notice]  # the warnings of the analysis, and about the runs themselves
    seeds: Sequence[SeedComparison] = ()  # each seed's own result, if there are several
    without_zero_modes: Analysis | None = None  # the analysis without their factor, with quarks

    @property
    def name(self) -> str:
        """What messages call these runs. It tells their lattice and their seeds."""
        return merged_name(self.runs)

    @property
    def reliable(self) -> bool:
        """Whether the errors have passed every test."""
        return is_reliable(self.warnings)


def check_mergeable(runs: Sequence[StoredRun]) -> None:
    """Refuse runs whose samples cannot be pooled, or that share their random numbers."""
    seeds: dict[int, StoredRun] = {}
    for run in runs:
        if differences := merging_differences(runs[0].description, run.description):
            raise InputError(
                f"{run.directory} cannot be merged with {runs[0].directory}: {differences}. "
                "Analyse them one by one."
            )
        if (seed := run.record.config.seed) in seeds:
            raise InputError(
                f"{seeds[seed].directory} and {run.directory} share the seed {seed}, "
                "and so their random numbers. Leave one out, and give each run its own seed."
            )
        seeds[seed] = run


def _concatenated(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Join the columns that all tables have. The tables are emptied, to save memory."""
    names = [name for name in tables[0] if all(name in t for t in tables)] if tables else []
    return {name: np.concatenate([table.pop(name) for table in tables]) for name in names}


class MergedRuns:
    """Some stored runs, in the form that a method's analyser reads: `methods.description.Runs`."""

    def __init__(self, runs: Sequence[StoredRun]) -> None:
        check_mergeable(runs)
        self.runs = runs
        self.name = str(runs[0].directory)
        self.description = runs[0].description
        self.states = [run.record.state for run in runs]
        self.analyser = self.description.method.analyser(self.description, self)
        # The runs that have samples. If none has, analysing the first raises `TooEarly`.
        self._begun = [run for run in runs if any(x.count for x in run.record.samples)] or [runs[0]]

    def _sources(self, sector: int | None) -> list[tuple[StoredRun, int]]:
        """Return each run and sector that has samples."""
        sectors = SECTORS if sector is None else (sector,)
        return [(run, n) for run in self.runs for n in sectors if run.record.samples[n].count]

    def run_sectors(self, sector: int | None) -> list[tuple[Any, int]]:
        """Return the run's state and the sector's number, for each chain that has samples."""
        return [(run.record.state, n) for run, n in self._sources(sector)]

    def begun_in(self, sector: int | None) -> int | None:
        """Return the sector whose chains may have samples in this one, or None if both may."""
        return None if self.description.method.changes_sector else sector

    def walkers(self, sector: int | None) -> list[tuple[StoredRun, int, int]]:
        """For each walker's number in `pooled`, return its run, its sector and its number there."""
        return [
            (run, n, number)
            for run, n in self._sources(sector)
            for number in range(run.record.state.sectors[n].walkers_made)
        ]

    def pooled(
        self, sector: int | None, records: BlockRecords | None = None
    ) -> tuple[Columns, Columns]:
        """Return the samples of all chains as one table, and these `records` of their blocks.

        The walkers and samples are renumbered, as if all belonged to one run. Each chain's sum of
        weights estimates Z(β) up to a constant, so their total does too.
        """
        all_samples, all_records = [], []
        walkers_before = samples_before = 0
        run_sectors = self.run_sectors(sector)
        for number, (run, n) in enumerate(self._sources(sector)):
            samples = run.samples(n)
            chain_records = run.block_records(n, records) if records else {}
            if records:  # where the lengths of blocks do not vary, any common value will do
                samples.setdefault("block_length", np.ones(len(samples["action"])))
            self.analyser.align([samples, chain_records], run_sectors, number)
            samples["walker"] += walkers_before
            all_samples.append(samples)
            if chain_records:
                chain_records["sample"] += samples_before
                all_records.append(chain_records)
            walkers_before += run.record.state.sectors[n].walkers_made
            samples_before += len(samples["action"])
        add_unmeasured_calorons(all_samples)
        pooled = _concatenated(all_samples)
        for name in disputed_names([run for run, _ in self._sources(sector)]):
            pooled.pop(name, None)  # values of different functions make no column
        return pooled, _concatenated(all_records)

    def shell_header(self, sector: int | None) -> Mapping[str, Any]:
        """Return the header of the first file of shells that has records, or an empty one."""
        paths = (
            run.directory.shells[n]
            for run, n in self._sources(sector)
            if run.record.shells[n].count
        )
        return next(map(read_header, paths), {})

    def _seed_rows(
        self, merged: Analysis, grid: EvaluationGrid, estimator: Estimator
    ) -> list[SeedComparison]:
        """Analyse each seed alone, and compare it with the merged analysis."""
        alone, updates = {}, {}
        for run in self._begun:
            seed = run.record.config.seed
            updates[seed] = sum(sector.production.updates for sector in run.record.state.sectors)
            with contextlib.suppress(TooEarly):
                alone[seed] = MergedRuns([run]).analyser.analyse(
                    replace(grid, meeting_points=(), for_job=False), estimator
                )
        shares = {seed: count / sum(updates.values()) for seed, count in updates.items()}
        return seed_rows(merged, alone, shares)

    def _analysed(self, grid: EvaluationGrid, estimator: Estimator) -> MergedAnalysis:
        """Analyse the runs together and, if there are several, each seed alone."""
        analysis = self.analyser.analyse(grid, estimator)
        seeds = self._seed_rows(analysis, grid, estimator) if len(self._begun) > 1 else []
        theory = grid.theory.without_zero_modes()
        without = self.analyser.analyse(replace(grid, theory=theory), estimator) if theory else None
        warnings = [*analysis.warnings, *seed_doubts(seeds)]
        return MergedAnalysis(self.description, self.runs, analysis, warnings, seeds, without)

    def _with_best_estimator(self, grid: EvaluationGrid) -> tuple[MergedAnalysis, list[Notice]]:
        """Analyse all runs, or only those with a better estimator if they give a smaller error."""
        common = common_estimator([run.description.estimator for run in self._begun])
        groups = {common.name: (common, self._begun)}
        for run in self._begun:
            if (better := run.description.estimator).name != common.name:
                groups.setdefault(better.name, (better, []))[1].append(run)
        choices, too_early = [], []
        for estimator, runs in groups.values():
            try:
                choices.append(MergedRuns(runs)._analysed(grid, estimator))
            except TooEarly as error:
                too_early.append(error)
        if not choices:
            raise too_early[0]
        best = min(choices, key=lambda part: (not part.reliable, part.analysis.largest_error))
        if len(groups) == 1:
            return best, []
        left_out = ", ".join(str(run.directory) for run in self._begun if run not in best.runs)
        outcome = f"the error is least without {left_out}" if left_out else "all are analysed"
        name = best.analysis.results.estimator
        text = (
            f"these runs have different estimators, and {outcome}. The results are those of the "
            f"{name} estimator."
        )
        remedy = "Give all further seeds the same value of the key estimator."
        return best, [Notice(Code.SUBSTITUTED, text, remedy)]

    def analyse(self, grid: EvaluationGrid | None = None) -> MergedAnalysis:
        """Analyse the runs on this grid, or else on that of the first run's configuration."""
        try:
            best, notices = self._with_best_estimator(grid or self.description.grid())
        except TooEarly:
            if damaged := next((run for run in self.runs if any(run.lost.values())), None):
                warning = damaged.damage_warnings()[0]
                damage = f"{warning.finding} {warning.remedy}"
                raise InputError(f"too little of {damaged.directory} is intact: {damage}") from None
            raise
        damage_warnings = (
            warning.with_prefix(f"{run.directory.name}: ") if len(self.runs) > 1 else warning
            for run in self.runs
            for warning in run.damage_warnings()
        )
        warnings = [*best.warnings, *notices, *damage_warnings, *centre_doubts(self.runs)]
        warnings = with_longer_run(warnings, best.runs)
        return replace(best, description=self.description, runs=self.runs, warnings=warnings)
