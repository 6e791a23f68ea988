"""A stored run: its record, and the samples that belong to it. Needs no MPI."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpc_muca.analysis.notices import Code, Notice
from hpc_muca.errors import Note
from hpc_muca.storage import samples
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.migrations import with_own_charges
from hpc_muca.storage.record import Record, from_newest, read_record


@dataclass(eq=False)
class StoredRun:
    directory: RunDirectory
    record: Record
    damaged: dict[Path, list[int]] = field(default_factory=dict)  # the records to leave out

    @classmethod
    def checked(cls, directory: RunDirectory, record: Record) -> StoredRun:
        """With this record, against which the samples are checked."""
        run = cls(directory, record)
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

    def damage_warnings(self) -> list[Notice]:
        text = (
            "{} is damaged. The samples that fail their checksums, {} in all, are left out. "
            "Restore the file from a backup, or raise production.updates to make up for them."
        )
        return [
            Notice(Code.DAMAGED_SAMPLES, text.format(path.name, len(numbers)))
            for path, numbers in self.damaged.items()
            if numbers
        ]

    @classmethod
    def open(cls, directory: RunDirectory, note: Note) -> StoredRun:
        paths = directory.records()
        return from_newest(
            directory, paths, lambda path: cls.checked(directory, read_record(path)), note
        )

    def samples(self, sector: int) -> dict[str, np.ndarray]:
        path = self.directory.samples[sector]
        extent, damaged = self.record.samples[sector], self.damaged.get(path, [])
        return with_own_charges(samples.read_columns(path, extent, damaged))

    def readings(self, sector: int) -> dict[str, np.ndarray]:
        return self._of_blocks(self.directory.readings[sector], sector)

    def shells(self, sector: int) -> dict[str, np.ndarray]:
        return self._of_blocks(self.directory.shells[sector], sector)

    def _of_blocks(self, path: Path, sector: int) -> dict[str, np.ndarray]:
        """Records of blocks, if there are any, with `sample` as a row of `samples`."""
        if not (extent := self.files(sector)[path]).count:
            return {}
        columns = samples.read_columns(path, extent, self.damaged.get(path, []))
        if lost := self.damaged.get(self.directory.samples[sector]):
            kept = ~np.isin(columns["sample"], lost)
            columns = {name: values[kept] for name, values in columns.items()}
            columns["sample"] = columns["sample"] - np.searchsorted(lost, columns["sample"])
        return columns
