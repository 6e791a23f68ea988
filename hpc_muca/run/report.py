"""Analysing stored runs, alone or merged, and writing results.json and the plots. Needs no MPI."""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_muca.analysis.results import Question, SectorSummary, results, summarise
from hpc_muca.analysis.reweighting import Ensemble
from hpc_muca.errors import InputError
from hpc_muca.run import preparation, samples
from hpc_muca.run.compatibility import physics_differences
from hpc_muca.run.directory import RunDirectory, write_whole
from hpc_muca.run.record import Record, from_newest, read_record
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS

_FEWEST_SAMPLES = 2


@dataclass
class StoredRun:
    directory: RunDirectory
    record: Record
    damaged: Sequence[Sequence[int]] = ((), ())  # by sector, the samples to leave out

    @classmethod
    def read(cls, directory: RunDirectory, path: Path) -> StoredRun:
        """From one checkpoint, whose samples are checked."""
        record = read_record(path)
        return cls(
            directory, record, list(map(samples.find_damage, directory.samples, record.samples))
        )

    def damage_warnings(self) -> list[str]:
        return [
            f"{path.name} is damaged. The samples that fail their checksums, {len(numbers)} in "
            "all, are left out."
            for path, numbers in zip(self.directory.samples, self.damaged, strict=True)
            if numbers
        ]

    @classmethod
    def open(cls, directory: RunDirectory, note: Callable[[str], None]) -> StoredRun:
        paths = directory.checkpoints()
        return from_newest(directory, paths, lambda path: cls.read(directory, path), note)

    def builder(self, sector: int) -> Builder:
        builder = self.record.state.sectors[sector].builder
        assert builder
        return builder


def _check_mergeable(runs: Sequence[StoredRun]) -> None:
    seeds: dict[int, StoredRun] = {}
    for run in runs:
        config = run.record.config
        if differences := physics_differences(runs[0].record.config, config):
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


def _ensemble(runs: Sequence[StoredRun], sector: int) -> Ensemble:
    """The runs' samples as further walkers of one run.

    Each run's sum estimates Z(β) up to its own constant, so their total does too. The constant in
    each W is chosen to match the first run's, which lets every sample count about the same.
    """
    runs = [run for run in runs if run.record.samples[sector].count]
    parts, walkers, common = [], 0, runs[0].builder(sector).weight
    for run in runs:
        part = samples.read_columns(
            run.directory.samples[sector], run.record.samples[sector], run.damaged[sector]
        )
        own = run.builder(sector).weight
        part["weight"] -= np.mean([own.value(s) - common.value(s) for s in common.knots])
        part["walker"] += walkers
        walkers += run.record.state.sectors[sector].walkers_made
        del part["charge"]
        parts.append(part)
    return Ensemble({name: np.concatenate([p.pop(name) for p in parts]) for name in list(parts[0])})


def _has_samples(runs: Sequence[StoredRun], sector: int) -> bool:
    return sum(run.record.samples[sector].count for run in runs) >= _FEWEST_SAMPLES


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
            "weight_change": plots.weight_change(self.builders),
            "weight_slope": plots.weight_slope(self.builders),
            "histograms": plots.histograms([s.histogram for s in self.summaries], self.builders),
            "ratio": plots.ratio(self.results),
        }
        for name, figure in figures.items():
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=130)
            write_whole(directory.plots / f"{name}.png", image.getvalue())


def analyse(
    runs: Sequence[StoredRun], betas: Sequence[float] | None = None, reference: float | None = None
) -> Report:
    """The results at the first run's couplings, or at those given."""
    _check_mergeable(runs)
    config = runs[0].record.config
    question = Question(
        config.range.min,
        config.range.max,
        config.range.anchor if reference is None else reference,
        betas or config.range.rows,
        preparation.observables(config),
        config.temperature_at,
    )
    for sector in SECTORS:
        if not _has_samples(runs, sector):
            raise InputError(
                f"{runs[0].directory} has no production samples for {SECTOR_NAMES[sector]} yet. "
                "Let it run on; the status command shows how far it is."
            )
    summaries = [summarise(_ensemble(runs, sector), sector, question) for sector in SECTORS]
    builders = [next(r for r in runs if r.record.samples[s].count).builder(s) for s in SECTORS]
    contents = results(summaries, question)
    contents["warnings"] += [text for run in runs for text in run.damage_warnings()]
    contents.update(model=config.model, lattice=config.lattice)
    for sector, facts in enumerate(contents["sectors"]):
        tallies = [run.record.state.sectors[sector].production for run in runs]
        facts["updates"] = updates = sum(tally.updates for tally in tallies)
        facts["acceptance"] = sum(tally.accepted for tally in tallies) / updates
        facts["exp_minus_delta_h"] = sum(tally.boltzmann_sum for tally in tallies) / updates
    return Report(contents, summaries, builders)
