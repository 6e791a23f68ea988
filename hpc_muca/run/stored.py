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
from hpc_muca.sampling.settings import SECTORS

Columns = dict[str, np.ndarray]


@dataclass
class StoredRun:
    directory: RunDirectory
    record: Record
    damaged: dict[Path, list[int]] = field(default_factory=dict)  # the records to leave out

    @classmethod
    def read(cls, directory: RunDirectory, path: Path) -> StoredRun:
        """From one checkpoint, whose samples are checked."""
        run = cls(directory, read_record(path))
        files = run.files(0) | run.files(1)
        run.damaged = {file: samples.find_damage(file, extent) for file, extent in files.items()}
        return run

    def files(self, sector: int) -> dict[Path, samples.Extent]:
        """Those of the samples, the readings and the shells."""
        directory, record = self.directory, self.record
        return {
            directory.samples[sector]: record.samples[sector],
            directory.readings[sector]: record.readings[sector],
            directory.shells[sector]: record.shells[sector],
        }

    def damage_warnings(self) -> list[str]:
        return [
            f"{path.name} is damaged. The samples that fail their checksums, {len(numbers)} in "
            "all, are left out."
            for path, numbers in self.damaged.items()
            if numbers
        ]

    @classmethod
    def open(cls, directory: RunDirectory, note: Callable[[str], None]) -> StoredRun:
        paths = directory.records()
        return from_newest(directory, paths, lambda path: cls.read(directory, path), note)

    def builder(self, sector: int) -> Builder:
        builder = self.record.state.sectors[sector].builder
        assert builder
        return builder

    def samples(self, sector: int) -> Columns:
        path = self.directory.samples[sector]
        return samples.read_columns(path, self.record.samples[sector], self.damaged.get(path, []))

    def readings(self, sector: int) -> Columns:
        return self._of_blocks(self.directory.readings[sector], sector)

    def shells(self, sector: int) -> Columns:
        return self._of_blocks(self.directory.shells[sector], sector)

    def _of_blocks(self, path: Path, sector: int) -> Columns:
        """Records of blocks, if there are any, with `sample` as a row of `samples`."""
        if not (extent := self.files(sector)[path]).count:
            return {}
        columns = samples.read_columns(path, extent, self.damaged.get(path, []))
        if lost := self.damaged.get(self.directory.samples[sector]):
            kept = ~np.isin(columns["sample"], lost)
            columns = {name: values[kept] for name, values in columns.items()}
            columns["sample"] = columns["sample"] - np.searchsorted(lost, columns["sample"])
        return columns


Chain = tuple[StoredRun, int]  # the walkers of a run that began in one sector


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


def _align(part: Columns, readings: Columns, chain: Chain, first: Chain) -> None:
    """Choose the constant in each W, or V, so that every run's samples count about the same."""
    (run, sector), config = chain, chain[0].record.config
    for beta, coupling in zip(config.couplings, run.record.state.couplings, strict=False):
        part["weight"][part["beta"] == beta] -= coupling.builder.weight.values[0]
    if config.method == "multicanonical":
        own, common = run.builder(sector).weight, first[0].builder(first[1]).weight
        offset = float(np.mean([own.value(s) - common.value(s) for s in common.knots]))
        for columns in (part, readings):
            if "weight" in columns:
                columns["weight"] -= offset


def chains(runs: Sequence[StoredRun], sector: int | None) -> list[Chain]:
    """Those with samples that began in a sector, or in either."""
    sectors = SECTORS if sector is None else (sector,)
    return [(run, n) for run in runs for n in sectors if run.record.samples[n].count]


def pooled(
    sources: Sequence[Chain],
    rows_of: Callable[[StoredRun, int], Columns] | None = None,
    with_charge: bool = False,
) -> tuple[Columns, Columns]:
    """Their samples, and their readings or shells, as those of further walkers of one run.

    Each one's sum estimates Z(β) up to its own constant, so their total does too.
    """
    ends, insides, walkers, rows = [], [], 0, 0
    for run, sector in sources:
        part, readings = run.samples(sector), rows_of(run, sector) if rows_of else {}
        if rows_of:  # where lengths do not vary, any common value will do
            part.setdefault("block_length", np.ones(len(part["action"])))
        _align(part, readings, (run, sector), sources[0])
        part["walker"] += walkers
        if not with_charge:
            del part["charge"]
        ends.append(part)
        if readings:
            readings["sample"] += rows
            insides.append(readings)
        walkers += run.record.state.sectors[sector].walkers_made
        rows += len(part["action"])
    return _joined(ends), _joined(insides)
