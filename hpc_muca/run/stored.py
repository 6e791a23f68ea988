"""Reading the samples of stored runs, alone or merged. Needs no MPI."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpc_muca.errors import InputError
from hpc_muca.run import samples
from hpc_muca.run.compatibility import physics_differences
from hpc_muca.run.directory import RunDirectory
from hpc_muca.run.record import Record, from_newest, read_record
from hpc_muca.sampling.builder import Builder

Columns = dict[str, np.ndarray]


@dataclass
class StoredRun:
    directory: RunDirectory
    record: Record
    damaged: dict[Path, list[int]] = field(default_factory=dict)  # the records to leave out

    @classmethod
    def read(cls, directory: RunDirectory, path: Path) -> StoredRun:
        """From one checkpoint, whose samples are checked."""
        record = read_record(path)
        files = zip(
            directory.samples + directory.readings, record.samples + record.readings, strict=True
        )
        return cls(
            directory, record, {file: samples.find_damage(file, extent) for file, extent in files}
        )

    def damage_warnings(self) -> list[str]:
        return [
            f"{path.name} is damaged. The samples that fail their checksums, {len(numbers)} in "
            "all, are left out."
            for path, numbers in self.damaged.items()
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

    def samples(self, sector: int) -> Columns:
        path = self.directory.samples[sector]
        return samples.read_columns(path, self.record.samples[sector], self.damaged.get(path, []))

    def readings(self, sector: int) -> Columns:
        """With `sample` as a row of `samples`. Empty if there are none."""
        path, lost = (
            self.directory.readings[sector],
            self.damaged.get(self.directory.samples[sector]),
        )
        if not self.record.readings[sector].count:
            return {}
        columns = samples.read_columns(
            path, self.record.readings[sector], self.damaged.get(path, [])
        )
        if lost:
            kept = ~np.isin(columns["sample"], lost)
            columns = {name: values[kept] for name, values in columns.items()}
            columns["sample"] = columns["sample"] - np.searchsorted(lost, columns["sample"])
        return columns


def check_mergeable(runs: Sequence[StoredRun]) -> None:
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


def _joined(parts: list[Columns]) -> Columns:
    """The columns that all parts have."""
    names = [name for name in parts[0] if all(name in p for p in parts)] if parts else []
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in names}


def pooled(runs: Sequence[StoredRun], sector: int, with_readings: bool) -> tuple[Columns, Columns]:
    """The runs' samples and readings, as those of further walkers of one run.

    Each run's sum estimates Z(β) up to its own constant, so their total does too. The constant in
    each W is chosen to match the first run's, which lets every sample count about the same.
    """
    runs = [run for run in runs if run.record.samples[sector].count]
    ends, insides, walkers, rows = [], [], 0, 0
    for run in runs:
        part, readings = run.samples(sector), run.readings(sector) if with_readings else {}
        offset = 0.0
        if not run.record.config.nodes:
            own, common = run.builder(sector).weight, runs[0].builder(sector).weight
            offset = float(np.mean([own.value(s) - common.value(s) for s in common.knots]))
        part["weight"] -= offset
        part["walker"] += walkers
        del part["charge"]
        ends.append(part)
        if readings:
            readings["weight"] -= offset
            readings["sample"] += rows
            insides.append(readings)
        walkers += run.record.state.sectors[sector].walkers_made
        rows += len(part["action"])
    return _joined(ends), _joined(insides)
