"""A stored run, which is a record and the samples that belong to it. Reading it needs no MPI."""

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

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
    """A run as of one checkpoint. The plain constructor does not check its samples."""

    directory: RunDirectory
    record: AnyRecord
    damaged: dict[Path, list[int]] = field(default_factory=dict)  # the records to leave out
    lost: dict[Path, int] = field(default_factory=dict)  # the count missing from each file's end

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
    def checked(cls, directory: RunDirectory, record: AnyRecord) -> Self:
        """Return the run with this record, or raise `DamagedError` if its samples do not match.

        A few damaged samples are tolerated, and left out.
        """
        run = cls(directory, record)
        files = run.files(0) | run.files(1)
        run.damaged = {file: samples.find_damage(file, extent) for file, extent in files.items()}
        return run

    @classmethod
    def salvaged(cls, directory: RunDirectory, record: AnyRecord) -> Self:
        """Return the run with its intact samples only. It can be analysed, but not resumed."""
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
        """Return the extents of a sector's files of samples, readings and shells, in that order."""
        directory, record = self.directory, self.record
        return {
            directory.samples[sector]: record.samples[sector],
            directory.readings[sector]: record.readings[sector],
            directory.shells[sector]: record.shells[sector],
        }

    def damage_warnings(self) -> list[Notice]:
        """Return a warning for each file of which some records are left out."""
        text = (
            "{} is damaged. The samples that are missing or fail their checksums, {} in all, are "
            "left out."
        )
        otherwise = "run another seed" if self.lost else "resume with a larger production.updates"
        remedy = f"Restore the file from a backup, or {otherwise} to make up for them."
        return [
            Notice(Code.DAMAGED_SAMPLES, text.format(path.name, count), remedy)
            for path, numbers in self.damaged.items()
            if (count := len(numbers) + self.lost.get(path, 0))
        ]

    @classmethod
    def open(cls, directory: RunDirectory, note: Note) -> Self:
        """Return the run as of the newest checkpoint with whole samples, or else salvage it."""
        with contextlib.suppress(InputError):
            return from_newest(
                directory,
                directory.records(),
                lambda path: cls.checked(directory, read_record(path)),
                note,
            )
        run = cls.salvaged(directory, newest_record(directory, note))
        for warning in run.damage_warnings():
            note(warning.with_prefix(f"{directory}: ").text)
        return run

    def samples(self, sector: int) -> dict[str, np.ndarray]:
        """Return the columns of the samples of the chains that began in this sector."""
        path = self.directory.samples[sector]
        extent, damaged = self.record.samples[sector], self.damaged.get(path, [])
        return with_own_charges(samples.read_columns(path, extent, damaged))

    def block_records(self, sector: int, kind: str) -> dict[str, np.ndarray]:
        """Return the columns of a sector's "readings" or "shells", or nothing if it has none.

        Their column `sample` gives the row of each record's block in the result of `samples`.
        """
        path = getattr(self.directory, kind)[sector]
        if not (extent := self.files(sector)[path]).count:
            return {}
        columns = samples.read_columns(path, extent, self.damaged.get(path, []))
        skipped = self.damaged.get(self.directory.samples[sector], [])
        count = self.record.samples[sector].count
        if skipped or self.lost:
            kept = ~np.isin(columns["sample"], skipped) & (columns["sample"] < count)
            columns = {name: values[kept] for name, values in columns.items()}
            columns["sample"] = columns["sample"] - np.searchsorted(skipped, columns["sample"])
        return columns
