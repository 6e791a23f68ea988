"""A sector's samples on disk: one line of JSON, then fixed-size records, only ever appended.

The checkpoint says how many records count, and holds their checksum. A record that was written
after it, or half written, is therefore ignored by readers and cut off on resuming. Saving costs
the same however many samples there are.
"""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpc_muca.run.directory import DamagedError, write_whole, writing
from hpc_muca.sampling.sector import Sample

FORMAT_VERSION = 1
_COLUMNS = [
    ("walker", "<u4"),
    ("round_trips", "<u4"),
    ("stayed", "<u1"),
    ("charge", "<f4"),
    ("action", "<f8"),
    ("weight", "<f8"),
]
_CHUNK = 2**16  # records


@dataclass(frozen=True)
class Extent:
    """How much of a sample file belongs to a checkpoint. The CRC-32 covers the first line too."""

    count: int = 0
    crc32: int = 0


def _chunks(path: Path, extent: Extent) -> Iterator[np.ndarray]:
    """The records of an extent. The check comes after the last of them."""
    try:
        with path.open("rb") as file:
            header = file.readline(2**16)
            kind = np.dtype([tuple(column) for column in json.loads(header)["columns"]])
            crc = zlib.crc32(header)
            for start in range(0, extent.count, _CHUNK):
                count = min(_CHUNK, extent.count - start)
                data = file.read(count * kind.itemsize)
                crc = zlib.crc32(data, crc)
                yield np.frombuffer(data, kind, count)
    except (OSError, ValueError, KeyError, TypeError, SyntaxError):
        raise DamagedError(f"{path} is missing, cut short or unreadable") from None
    if crc != extent.crc32:
        raise DamagedError(f"{path} fails its checksum")


def verify(path: Path, extent: Extent) -> None:
    if extent.count:
        for _ in _chunks(path, extent):
            pass


def read_columns(path: Path, extent: Extent) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for number, records in enumerate(_chunks(path, extent)):
        for name in records.dtype.names or ():
            if name not in columns:
                columns[name] = np.empty(extent.count, records.dtype[name])
            columns[name][number * _CHUNK :][: len(records)] = records[name]
    return columns


class SampleWriter:
    """Collects samples, and appends them when a checkpoint is made."""

    def __init__(self, path: Path, observables: Sequence[str], extent: Extent) -> None:
        self._path, self._observables, self._extent = path, observables, extent
        columns = [*_COLUMNS, *((name, "<f8") for name in observables)]
        self._kind = np.dtype(columns)
        header = {
            "format": "hpc_muca samples",
            "format_version": FORMAT_VERSION,
            "columns": columns,
        }
        self._header = json.dumps(header).encode() + b"\n"
        self._pending: list[tuple] = []

    def add(self, sample: Sample) -> None:
        self._pending.append((*sample[:-1], *(sample.observables[n] for n in self._observables)))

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
        data = records.tobytes()
        with writing(self._path), self._path.open("r+b") as file:
            file.truncate(file.seek(len(self._header) + count * self._kind.itemsize))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        self._extent = Extent(count + len(records), zlib.crc32(data, crc))
