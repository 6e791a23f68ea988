"""Samples, readings and shells: one line of JSON, then fixed-size records, only ever appended.

The checkpoint says how many records count, and holds their checksum. A record that was written
after it, or half written, is therefore ignored by readers and cut off on resuming. Saving costs
the same however many samples there are. Each record also ends in a checksum of its own, so that a
flipped bit costs one sample and not the run.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_muca.physics.calorons import MAPS, Caloron
from hpc_muca.sampling.sector import Sample
from hpc_muca.storage.directory import DamagedError, unreadable, write_whole, writing
from hpc_muca.storage.migrations import as_file_takes_it

FORMAT_VERSIONS = {"samples": 2, "readings": 1, "shells": 2}
_COLUMNS = [
    ("walker", "<u4"),
    ("round_trips", "<u4"),
    ("stayed", "<u1"),
    ("charge", "<f4"),
    ("proposed_charge", "<f4"),
    ("action", "<f8"),
    ("weight", "<f8"),
]
_READING_COLUMNS = [
    ("sample", "<u4"),  # the number of the record of its block
    *((name, "<f8") for name in ("action", "laplacian", "gradient", "weight")),
]
_NO_CALORON = dict.fromkeys(Caloron._fields, math.nan)
_MALFORMED = OSError, ValueError, KeyError, TypeError, SyntaxError
_CHUNK = 2**16  # records
_TOLERATED = 0.01  # the share of damaged records that may be left out


@dataclass(frozen=True)
class Extent:
    """How much of a sample file belongs to a checkpoint. The CRC-32 covers the first line too."""

    count: int = 0
    crc32: int = 0


def _record_type(header: bytes) -> np.dtype:
    return np.dtype([tuple(column) for column in json.loads(header)["columns"]])


def _chunks(path: Path, count: int) -> Iterator[tuple[np.ndarray, int]]:
    """The first `count` records, in pieces, each with the file's CRC-32 up to its end."""
    try:
        with path.open("rb") as file:
            header = file.readline(2**16)
            kind = _record_type(header)
            crc = zlib.crc32(header)
            for start in range(0, count, _CHUNK):
                size = min(_CHUNK, count - start)
                data = file.read(size * kind.itemsize)
                crc = zlib.crc32(data, crc)
                yield np.frombuffer(data, kind, size), crc
    except _MALFORMED as error:
        raise unreadable(path, error) from None


def _record_checksums(records: np.ndarray) -> list[int]:
    """Not CRC-32: the file's CRC of records that end in their own is blind to their contents."""
    data, size = records.tobytes(), records.itemsize
    return [zlib.adler32(data[at : at + size - 4]) for at in range(0, len(data), size)]


def _failing(path: Path, count: int) -> list[int]:
    sound = [
        np.frombuffer(records.tobytes(), f"V{records.itemsize - 4},<u4")["f1"]
        == _record_checksums(records)
        for records, _ in _chunks(path, count)
    ]
    return np.flatnonzero(~np.concatenate(sound)).tolist() if sound else []


def _are_few(damaged: Sequence[int], count: int) -> bool:
    return len(damaged) <= max(1, _TOLERATED * count)


def _crc(path: Path, count: int) -> int:
    return [crc for _, crc in _chunks(path, count)][-1] if count else 0


def find_damage(path: Path, extent: Extent) -> list[int]:
    """The numbers of the records that fail their checksums, if only a few do."""
    if not extent.count or _crc(path, extent.count) == extent.crc32:
        return []
    if not (damaged := _failing(path, extent.count)) or not _are_few(damaged, extent.count):
        raise DamagedError(f"{path} fails its checksum")
    return damaged


def salvage(path: Path, extent: Extent) -> tuple[Extent, list[int]]:
    """As much of the beginning of a file as can be trusted, and its few damaged records.

    A whole file whose records are sound, but whose checksum is not, is another run's.
    """
    with contextlib.suppress(DamagedError):
        return extent, find_damage(path, extent)
    try:
        with path.open("rb") as file:
            header = file.readline(2**16)
        count = (path.stat().st_size - len(header)) // _record_type(header).itemsize
    except _MALFORMED:
        return Extent(), []
    damaged = _failing(path, count := min(count, extent.count))
    if not _are_few(damaged, count):
        count, damaged = damaged[0], []
    count *= count < extent.count
    return Extent(count, _crc(path, count)), damaged


def read_columns(path: Path, extent: Extent, skip: Sequence[int] = ()) -> dict[str, np.ndarray]:
    """The columns of the records that `find_damage` has checked, without those that it found."""
    columns: dict[str, np.ndarray] = {}
    for number, (records, _) in enumerate(_chunks(path, extent.count)):
        for name in (records.dtype.names or ())[:-1]:
            if name not in columns:
                columns[name] = np.empty(extent.count, records.dtype[name])
            columns[name][number * _CHUNK :][: len(records)] = records[name]
    if skip:
        return {name: np.delete(columns.pop(name), skip, axis=0) for name in list(columns)}
    return columns


def read_header(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return dict(json.loads(file.readline()))


def counted_bytes(path: Path, extent: Extent) -> bytes:
    """The file as far as it belongs to a checkpoint."""
    with path.open("rb") as file:
        header = file.readline()
        return header + file.read(extent.count * _record_type(header).itemsize)


class RecordWriter:
    """Collects records, and appends them when a checkpoint is made."""

    def __init__(
        self, path: Path, what: str, columns: Sequence[tuple], extent: Extent, **facts: Any
    ) -> None:
        self._path, self._extent = path, extent
        header = {
            "format": f"hpc_muca {what}",
            "format_version": FORMAT_VERSIONS[what],
            **facts,
            "columns": [*columns, ("adler32", "<u4")],
        }
        self._header = json.dumps(header).encode() + b"\n"
        if extent.count:  # a file keeps the columns that it began with
            with path.open("rb") as file:
                self._header = file.readline()
        self._kind = _record_type(self._header)
        self.columns: Sequence[str] = (self._kind.names or ())[:-1]
        self._pending: list[tuple] = []

    def add(self, values: Mapping[str, Any]) -> int:
        """Returns the number of the record."""
        self._pending.append((*(values[name] for name in self.columns), 0))
        return self._extent.count + len(self._pending) - 1

    def flush(self) -> Extent:
        """Put the collected samples on disk, in place of anything beyond the last extent."""
        if self._pending:
            self.append(np.array(self._pending, self._kind))
            self._pending.clear()
        return self._extent

    def append(self, records: np.ndarray) -> None:
        count, crc = self._extent.count, self._extent.crc32
        if not count:
            write_whole(self._path, self._header)
            crc = zlib.crc32(self._header)
        records["adler32"] = _record_checksums(records)
        data = records.tobytes()
        with writing(self._path), self._path.open("r+b") as file:
            file.truncate(file.seek(len(self._header) + count * self._kind.itemsize))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        self._extent = Extent(count + len(records), zlib.crc32(data, crc))


def _shell_columns(count: int) -> list[tuple]:
    return [
        ("sample", "<u4"),  # the number of the record of its block
        ("peak", "<f4", [3]),
        *((f"total_{name}", "<f8") for name in MAPS),
        *((name, "<f4", [count]) for name in MAPS),
    ]


class SampleWriter:
    """The `sampling.sector.Sink` of one sector: files of block ends, of readings and of shells."""

    def __init__(
        self,
        paths: Sequence[Path],
        observables: Sequence[str],
        extents: Sequence[Extent],
        shell_header: Mapping[str, Any],
    ) -> None:
        columns = [*_COLUMNS, *((name, "<f8") for name in observables)]
        self.samples = RecordWriter(paths[0], "samples", columns, extents[0])
        self.readings = RecordWriter(paths[1], "readings", _READING_COLUMNS, extents[1])
        shell_columns = _shell_columns(len(shell_header.get("sites", ())))
        self.shells = RecordWriter(paths[2], "shells", shell_columns, extents[2], **shell_header)
        self.last: Sample | None = None

    def add(self, sample: Sample) -> None:
        self.last = sample
        values = _NO_CALORON | sample._asdict() | sample.observables
        number = self.samples.add(as_file_takes_it(values, self.samples.columns))
        names = [name for name, _ in _READING_COLUMNS]
        for measurement in sample.schwinger_dyson:
            self.readings.add(dict(zip(names, (number, *measurement), strict=True)))
        if shells := sample.shells:
            self.shells.add(
                {"sample": number, "peak": shells.peak}
                | {f"total_{name}": x for name, x in zip(MAPS, shells.totals, strict=True)}
                | dict(zip(MAPS, shells.excess, strict=True))
            )
