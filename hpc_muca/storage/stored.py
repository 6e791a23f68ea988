"""A stored run: its record, and the samples that belong to it. Needs no MPI."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hpc_muca.config.resolving import describe
from hpc_muca.errors import InputError, Note
from hpc_muca.methods.description import RunDescription
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage import samples
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.migrations import with_own_charges
from hpc_muca.storage.record import AnyRecord, from_newest, newest_record, read_record


@dataclass(eq=False)
class StoredRun:
    directory: RunDirectory
    record: AnyRecord
    damaged: dict[Path, list[int]] = field(default_factory=dict)  # the records to leave out
    lost: dict[Path, int] = field(default_factory=dict)  # how many are missing from the end

    @cached_property
    def description(self) -> RunDescription:
        """The run as it was last configured."""
        return describe(self.record.config)

    @property
    def anchor_directory(self) -> RunDirectory | None:
        """Where the run's anchor lies or will lie, if the run asks for one."""
        anchor = self.description.anchor
        return self.directory.anchor(anchor.config.range.min) if anchor else None

    @classmethod
    def checked(cls, directory: RunDirectory, record: AnyRecord) -> StoredRun:
        """With this record, against which the samples are checked."""
        run = cls(directory, record)
        files = run.files(0) | run.files(1)
        run.damaged = {file: samples.find_damage(file, extent) for file, extent in files.items()}
        return run

    @classmethod
    def salvaged(cls, directory: RunDirectory, record: AnyRecord) -> StoredRun:
        """With whatever is intact of the record's samples. It can be analysed, but not resumed."""
        run = cls(directory, replace(record))
        for kind in ("samples", "readings", "shells"):
            extents = []
            for path, whole in zip(getattr(directory, kind), getattr(record, kind), strict=True):
                extent, run.damaged[path] = samples.salvage(path, whole)
                run.lost[path] = whole.count - extent.count
                extents.append(extent)
            setattr(run.record, kind, extents)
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
            "{} is damaged. The samples that are missing or fail their checksums, {} in all, are "
            "left out. Restore the file from a backup, or {}."
        )
        remedy = "run another seed" if self.lost else "raise production.updates to make up for them"
        return [
            Notice(Code.DAMAGED_SAMPLES, text.format(path.name, count, remedy))
            for path, numbers in self.damaged.items()
            if (count := len(numbers) + self.lost.get(path, 0))
        ]

    @classmethod
    def open(cls, directory: RunDirectory, note: Note) -> StoredRun:
        """As of the newest checkpoint whose samples are whole, or else what is left of them."""
        paths = directory.records()
        with contextlib.suppress(InputError):
            return from_newest(
                directory, paths, lambda path: cls.checked(directory, read_record(path)), note
            )
        run = cls.salvaged(directory, newest_record(directory, note))
        for warning in run.damage_warnings():
            note(warning.within(f"{directory}: ").text)
        return run

    def samples(self, sector: int) -> dict[str, np.ndarray]:
        path = self.directory.samples[sector]
        extent, damaged = self.record.samples[sector], self.damaged.get(path, [])
        return with_own_charges(samples.read_columns(path, extent, damaged))

    def block_records(self, sector: int, kind: str) -> dict[str, np.ndarray]:
        """Return the `readings` or the `shells`, if any. Their `sample` is a row of `samples`."""
        path = getattr(self.directory, kind)[sector]
        if not (extent := self.files(sector)[path]).count:
            return {}
        columns = samples.read_columns(path, extent, self.damaged.get(path, []))
        lost = self.damaged.get(self.directory.samples[sector], [])
        count = self.record.samples[sector].count
        if lost or self.lost:
            kept = ~np.isin(columns["sample"], lost) & (columns["sample"] < count)
            columns = {name: values[kept] for name, values in columns.items()}
            columns["sample"] = columns["sample"] - np.searchsorted(lost, columns["sample"])
        return columns
