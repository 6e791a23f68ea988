"""LIME, the container of ILDG and SciDAC files: named records, each padded to eight bytes."""

import struct
from typing import BinaryIO, NamedTuple

from hpc_muca.formats.source import ONE_FIELD, TRUNCATED, GaugeSource

MAGIC = bytes.fromhex("456789ab")
MESSAGE_BEGIN, MESSAGE_END = 0x8000, 0x4000  # the flags of a message's first and last record
_HEADER = struct.Struct(">4sHHQ128s")  # magic number, version, flags, length and name
_MOST_RECORDS = 10_000  # a file with more records is refused
_LONGEST_TEXT = 2**16  # the most bytes that are read from a record of text


class Record(NamedTuple):
    """A LIME record's name, and the position and length of its contents in bytes."""

    name: str
    offset: int
    length: int

    def text(self, file: BinaryIO) -> str:
        """Read the contents as text. A very long record is cut short."""
        file.seek(self.offset)
        return file.read(min(self.length, _LONGEST_TEXT)).decode("latin-1")


def read_records(source: GaugeSource, file: BinaryIO, size: int) -> tuple[list[Record], int]:
    """Return the records of a file of `size` bytes, and the number of bytes after the last one."""
    records: list[Record] = []
    offset = 0
    while offset < size:
        file.seek(offset)
        header = file.read(_HEADER.size)
        if not header.startswith(MAGIC):
            break
        *_, length, name = _HEADER.unpack(header.ljust(_HEADER.size))
        offset += _HEADER.size
        if offset + length > size:
            raise source.refusal("has a LIME record that is longer than the file", TRUNCATED)
        if len(records) == _MOST_RECORDS:
            raise source.refusal(f"has more than {_MOST_RECORDS} LIME records", ONE_FIELD)
        records.append(Record(name.partition(b"\0")[0].decode("latin-1").strip(), offset, length))
        offset += length + -length % 8
    return records, max(size - offset, 0)


def record_header(name: str, length: int, flags: int = 0) -> bytes:
    """Return the header of a record whose contents have `length` bytes."""
    return _HEADER.pack(MAGIC, 1, flags, length, name.encode())


def text_record(name: str, text: str, flags: int = 0) -> bytes:
    """Return a whole record that holds this text, with its header and its padding."""
    data = text.encode()
    return record_header(name, len(data), flags) + data + bytes(-len(data) % 8)
