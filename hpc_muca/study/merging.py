"""Pooling the samples of runs that differ only in their seed and their algorithm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_muca.analysis.results import Analysis
from hpc_muca.config.compatibility import merging_differences
from hpc_muca.errors import InputError
from hpc_muca.methods.method import Rows
from hpc_muca.methods.ratio import WHOLE_BOX
from hpc_muca.methods.registry import method_of
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.storage.samples import read_header
from hpc_muca.storage.stored import StoredRun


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
    """The columns that all parts have."""
    names = [name for name in parts[0] if all(name in p for p in parts)] if parts else []
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in names}


class MergedRuns:
    """The `methods.method.Runs` of some stored runs."""

    def __init__(self, runs: Sequence[StoredRun]) -> None:
        check_mergeable(runs)
        self._runs, self.name = runs, str(runs[0].directory)
        self.method = method_of(runs[0].record.config)
        self.states = [run.record.state for run in runs]

    def _sources(self, sector: int | None) -> list[tuple[StoredRun, int]]:
        sectors = SECTORS if sector is None else (sector,)
        return [(run, n) for run in self._runs for n in sectors if run.record.samples[n].count]

    def chains(self, sector: int | None) -> list[tuple[Any, int]]:
        return [(run.record.state, n) for run, n in self._sources(sector)]

    def pooled(
        self, sector: int | None, rows: Rows | None = None, with_charge: bool = False
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Each chain's sum estimates Z(β) up to its own constant, so their total does too."""
        ends, insides, walkers, count, chains = [], [], 0, 0, self.chains(sector)
        for (run, n), chain in zip(self._sources(sector), chains, strict=True):
            part, inside = run.samples(n), getattr(run, rows)(n) if rows else {}
            if rows:  # where lengths do not vary, any common value will do
                part.setdefault("block_length", np.ones(len(part["action"])))
            self.method.align([part, inside], chain, chains[0])
            part["walker"] += walkers
            if not with_charge:
                del part["charge"]
            ends.append(part)
            if inside:
                inside["sample"] += count
                insides.append(inside)
            walkers += run.record.state.sectors[n].walkers_made
            count += len(part["action"])
        return _joined(ends), _joined(insides)

    def shell_header(self, sector: int) -> dict[str, Any]:
        run = next(run for run in self._runs if run.record.shells[sector].count)
        return read_header(run.directory.shells[sector])

    def _estimator(self) -> str:
        """The runs' own, or else one that all of them have the records for."""
        chosen: set[str] = {run.record.config.estimator for run in self._runs}
        if len(chosen) == 1:
            return chosen.pop()
        return WHOLE_BOX if chosen == {"local", WHOLE_BOX} else "plain"

    def analyse(
        self,
        betas: Sequence[float] | None = None,
        reference: float | None = None,
        estimator: str | None = None,
    ) -> Analysis:
        """At the first run's rows and reference, and by the runs' own estimator, or as given."""
        grid = self.method.grid(betas, reference)
        analysis = self.method.analyse(self, grid, estimator or self._estimator())
        damage = (notice for run in self._runs for notice in run.damage_warnings())
        return replace(analysis, results=analysis.results.warned(damage))
