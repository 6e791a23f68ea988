"""ILDG gauge files: LIME records, with big-endian links and SciDAC's checksum."""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import xor
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpc_muca import __version__
from hpc_muca.formats.lexical import LexicalLinks
from hpc_muca.formats.sink import SITE_BYTES, GaugeSink
from hpc_muca.formats.source import Box, Claim, GaugeSource

MAGIC = bytes.fromhex("456789ab")
_RECORD = struct.Struct(">4sHHQ128s")  # magic, version, flags, length and type
_BEGINS, _ENDS = 0x8000, 0x4000  # a message
_LINKS = "ildg-binary-data"
_MOST_RECORDS, _LONGEST_TEXT = 1000, 2**16
_XML = '<?xml version="1.0" encoding="UTF-8"?>'


def _checksum(links: LexicalLinks, box: Box) -> int:
    """SciDAC's two sums, joined: of each site's CRC-32, turned by its number mod 29 and 31."""
    numbers = links.site_numbers(box).ravel().astype(np.uint64)
    sites = links.stored(box).view(np.uint8).reshape(len(numbers), -1)
    crcs = np.array([zlib.crc32(site.data) for site in sites], np.uint64)
    a, b = (
        int(np.bitwise_xor.reduce(crcs << turn | crcs >> (32 - turn))) % 2**32
        for turn in (numbers % 29, numbers % 31)
    )
    return a << 32 | b


class IldgSource(GaugeSource):
    format = "ildg"

    def __init__(self, path: Path, file: BinaryIO, size: int, given: Sequence[int] | None) -> None:
        super().__init__(path)
        self._texts: dict[str, str] = {}
        offset, length = self._scan(file, size)
        stated, rows, bits = [], 3, None
        if "ildg-format" in self._texts:
            self._tag("ildg-format", "field", "su3gauge")
            stated.append([int(self._tag("ildg-format", f"l{x}", r"\d{1,9}")) for x in "txyz"])
            bits = int(self._tag("ildg-format", "precision", "32|64"))
            if "<rows>" in self._texts["ildg-format"]:
                rows = int(self._tag("ildg-format", "rows", "2|3"))
        if "<dims>" in self._texts.get("scidac-private-file-xml", ""):
            *space, time = self._tag(
                "scidac-private-file-xml", "dims", r"(\d{1,9}\s+){3}\d{1,9}"
            ).split()
            stated.append([int(n) for n in (time, *space)])
        self.set_lattice(*stated, given=given)
        for kind in [bits] if bits else [32, 64]:
            self._links = LexicalLinks(path, offset, self.lattice, f">c{kind // 4}", rows)
            if self._links.size == length:
                break
        self.check_size(length, self._links.size)
        if "scidac-checksum" in self._texts:
            a, b = (self._tag("scidac-checksum", f"sum{x}", "[0-9a-fA-F]{1,8}") for x in "ab")
            self.checksum = int(a, 16) << 32 | int(b, 16)
        if "<hpc_muca>" in self._texts.get("scidac-record-xml", ""):
            self.plaquette = Claim(float(self._tag("scidac-record-xml", "plaquette", r"-?\d\.\d+")))

    def _scan(self, file: BinaryIO, size: int) -> tuple[int, int]:
        """Keep the texts, and return the place and the length of the links."""
        found, at = [], 0
        for _ in range(_MOST_RECORDS):
            if at >= size:
                break
            file.seek(at)
            magic, _, _, length, kind = _RECORD.unpack(file.read(_RECORD.size).ljust(_RECORD.size))
            at += _RECORD.size
            if magic != MAGIC or at + length > size:
                problem = "has a LIME record that is unreadable or longer than the file"
                raise self.refusal(problem, "It is truncated or damaged; copy it again.")
            name = kind.partition(b"\0")[0].decode("latin-1")
            if name == _LINKS:
                found.append((at, length))
            elif length <= _LONGEST_TEXT:
                self._texts[name] = file.read(length).decode("latin-1")
            at += length + -length % 8
        if len(found) != 1 or at < size:
            raise self.refusal(f"has {len(found)} records of links", "Give a file with one field.")
        return found[0]

    def _tag(self, record: str, name: str, pattern: str) -> str:
        match = re.search(rf"<{name}>\s*({pattern})\s*</{name}>", self._texts[record], re.ASCII)
        if not match:
            raise self.refusal(f"has no <{name}> for an SU(3) field in its record {record}")
        return match[1]

    def _read(self, box: Box) -> np.ndarray:
        return self._links.read(box)

    def checksum_of(self, box: Box) -> int:
        return 0 if self.checksum is None else _checksum(self._links, box)

    def combined(self, checksums: Iterable[int]) -> int:
        return reduce(xor, checksums, 0)


def _record(name: str, length: int, flags: int = 0) -> bytes:
    return _RECORD.pack(MAGIC, 1, flags, length, name.encode())


def _text_record(name: str, text: str, flags: int = 0) -> bytes:
    data = text.encode()
    return _record(name, len(data), flags) + data + bytes(-len(data) % 8)


def _xml(root: str, attributes: str = "", /, **tags: object) -> str:
    inside = "".join(f"<{tag}>{value}</{tag}>" for tag, value in tags.items())
    return f"{_XML}<{root}{attributes}>{inside}</{root}>"


class IldgSink(GaugeSink):
    suffix = ".ildg"
    _checksum = 0

    def put(self, box: Box, links: np.ndarray) -> None:
        stored = LexicalLinks(self.path, self.offset, self.lattice)
        stored.write(box, links)
        self._checksum ^= _checksum(stored, box)

    def _head(self) -> bytes:
        t, x, y, z = self.lattice
        file = _xml("scidacFile", version="1.1", spacetime=4, dims=f"{x} {y} {z} {t} ", volfmt=0)
        sizes = {"colors": 3, "typesize": SITE_BYTES // 4, "datacount": 4}
        kind = {"recordtype": 0, "datatype": "QDP_D3_ColorMatrix", "precision": "D"}
        field = {"field": "su3gauge", "precision": 64, "lx": x, "ly": y, "lz": z, "lt": t}
        records = [
            ("scidac-private-file-xml", file, _BEGINS),
            ("scidac-file-xml", _xml("info", title="SU(3) gauge field"), _ENDS),
            (
                "scidac-private-record-xml",
                _xml("scidacRecord", version="1.1", date="", **kind, **sizes),
                _BEGINS,
            ),
            (
                "scidac-record-xml",
                _xml("hpc_muca", version=__version__, plaquette=f"{self.plaquette:.15f}"),
                0,
            ),
            (
                "ildg-format",
                _xml("ildgFormat", ' xmlns="http://www.lqcd.org/ildg"', version="1.0", **field),
                0,
            ),
            ("ildg-data-lfn", "lfn://hpc_muca", 0),
        ]
        return b"".join(_text_record(*r) for r in records) + _record(_LINKS, self.link_bytes)

    def _tail(self) -> bytes:
        a, b = divmod(self._checksum, 2**32)
        text = _xml("scidacChecksum", version="1.0", suma=f"{a:08x}", sumb=f"{b:08x}")
        return _text_record("scidac-checksum", text, _ENDS)
