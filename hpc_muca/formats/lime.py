"""LIME, the container of ILDG and SciDAC files: named records, each padded to eight bytes."""

from __future__ import annotations

import struct
from typing import BinaryIO, NamedTuple

from hpc_muca.formats.source import GaugeSource

MAGIC = bytes.fromhex("456789ab")
BEGINS, ENDS = 0x8000, 0x4000  # a message
_HEADER = struct.Struct(">4sHHQ128s")  # magic, version, flags, length and type
_MOST_RECORDS, _LONGEST_TEXT = 10_000, 2**16


class Record(NamedTuple):
    name: str
    offset: int
    length: int

    def text(self, file: BinaryIO) -> str:
        file.seek(self.offset)
        return file.read(min(self.length, _LONGEST_TEXT)).decode("latin-1")


def read_records(source: GaugeSource, file: BinaryIO, size: int) -> tuple[list[Record], int]:
    """Also returns the number of bytes after the last record."""
    records, at = list[Record](), 0
    while at < size:
        file.seek(at)
        header = file.read(_HEADER.size)
        if not header.startswith(MAGIC):
            break
        *_, length, kind = _HEADER.unpack(header.ljust(_HEADER.size))
        at += _HEADER.size
        if at + length > size:
            problem = "has a LIME record that is longer than the file"
            raise source.refusal(problem, "It is truncated or damaged; copy it again.")
        if len(records) == _MOST_RECORDS:
            problem = f"has more than {_MOST_RECORDS} LIME records"
            raise source.refusal(problem, "Give a file with one field.")
        records.append(Record(kind.partition(b"\0")[0].decode("latin-1").strip(), at, length))
        at += length + -length % 8
    return records, max(size - at, 0)


def record_header(name: str, length: int, flags: int = 0) -> bytes:
    return _HEADER.pack(MAGIC, 1, flags, length, name.encode())


def text_record(name: str, text: str, flags: int = 0) -> bytes:
    data = text.encode()
    return record_header(name, len(data), flags) + data + bytes(-len(data) % 8)
