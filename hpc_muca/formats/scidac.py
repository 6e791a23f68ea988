"""Reading SciDAC and ILDG gauge files, which differ only in the records that they have.

Tags are found by regular expressions, because the XML of real files is not always well formed.
"""

import math
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpc_muca.formats.checksums import rotated_xor_sums
from hpc_muca.formats.layouts import SU3_LAYOUTS, LinkRegion, MatrixLayout
from hpc_muca.formats.lexical import LexicalLinks, LexicalSource
from hpc_muca.formats.lime import Record, read_records
from hpc_muca.formats.source import ONE_FIELD, ONLY_SU3, Box, HeaderValue

# The names of the records that hold binary data, and of the records of XML that describe them.
ILDG_LINKS, _SCIDAC_DATA = "ildg-binary-data", "scidac-binary-data"
_FORMAT, _FILE, _GRID = "ildg-format", "scidac-private-file-xml", "grid-format"
_TYPE, _NOTES, _CHECKSUM = "scidac-private-record-xml", "scidac-record-xml", "scidac-checksum"
_INTEGER = r"\d{1,9}"
# The sizes of a site with four whole SU(3) matrices, in single and in double precision.
_SITE_BYTES = {layout.site_bytes for layout in SU3_LAYOUTS if layout.rows == 3}
_BITS = {"32": 32, "64": 64, "F": 32, "D": 64}  # of a real number, by the tag <precision>


def checksum(links: LexicalLinks, box: Box) -> int:
    """Return SciDAC's checksum of a box, which is formed from the CRC-32 of each site."""
    numbers = links.site_numbers(box)
    sites = links.stored(box).view(np.uint8).reshape(numbers.size, -1)
    return rotated_xor_sums(np.array([zlib.crc32(site.data) for site in sites]), numbers)


def _descriptions(records: Sequence[Record]) -> dict[Record, dict[str, Record]]:
    """Return, for each record of binary data, the records that describe it, by their names.

    With one record of data, the order of the records does not matter. With several, each is
    described by the records since the one before it, and by the checksum that follows it.
    """
    indices = [n for n, record in enumerate(records) if record.name in (ILDG_LINKS, _SCIDAC_DATA)]
    names = _FORMAT, _FILE, _GRID, _TYPE, _NOTES, _CHECKSUM
    texts = {record.name: record for record in records if record.name in names}
    if len(indices) < 2:
        return {records[n]: texts for n in indices}
    shared = {name: texts[name] for name in (_FORMAT, _FILE) if name in texts}
    descriptions = {}
    for last, n, following in zip([0, *indices], indices, [*indices[1:], None], strict=False):
        before = {r.name: r for r in records[last:n] if r.name in names and r.name != _CHECKSUM}
        after = {r.name: r for r in records[n:following] if r.name == _CHECKSUM}
        descriptions[records[n]] = shared | before | after
    return descriptions


class ScidacSource(LexicalSource):
    """The reader of a SciDAC or ILDG file, which must hold exactly one SU(3) gauge field."""

    def __init__(self, path: Path, file: BinaryIO, size: int, given: Sequence[int] | None) -> None:
        super().__init__(path)
        records, trailing = read_records(self, file, size)
        data = self._choose_record(file, records, trailing)
        self.format = "ildg" if data.name == ILDG_LINKS else "scidac"
        if trailing:
            self.note_trailing_bytes(trailing)
        self.set_lattice(*self._extents(), given=given)
        if _CHECKSUM in self._texts:
            a, b = (self._required_tag(_CHECKSUM, f"sum{x}", "(0x)?[0-9a-f]{1,8}") for x in "ab")
            self.checksum = (int(a, 16) << 32 | int(b, 16)) or None
        if "<hpc_muca>" in self._texts.get(_NOTES, ""):
            self.plaquette = HeaderValue(
                float(self._required_tag(_NOTES, "plaquette", r"-?\d\.\d+"))
            )
        if any(record.name == "scidac-sitelist" for record in records):
            # The file of one node (volfmt 1) has its own order of sites. The file of a partition
            # has the usual order, so it can be read if it has all the sites.
            is_whole = data.length / math.prod(self.lattice) in _SITE_BYTES
            if self._tag(_FILE, "volfmt") == "1" or not is_whole:
                raise self.refusal(
                    "is one part of a field that was saved in several files",
                    "Save the field as a single file.",
                )
        self._find_links(file, LinkRegion(data.offset, data.length, is_exact=True), self._layouts())

    def _choose_record(self, file: BinaryIO, records: Sequence[Record], trailing: int) -> Record:
        """Return the one record of links, and leave the texts that describe it in `_texts`.

        `trailing` is the number of bytes after the last record. An ILDG record is preferred to a
        SciDAC one.
        """
        descriptions = _descriptions(records)
        is_propagator = any("propagator" in record.name for record in records)
        fields, others = [], []
        for data, described in descriptions.items():
            self._load_texts(file, described)
            if other := self._other_content(data, is_propagator):
                others.append(other)
            else:
                fields.append(data)
        fields = [data for data in fields if data.name == ILDG_LINKS] or fields
        if len(fields) == 1:
            self._load_texts(file, descriptions[fields[0]])
            return fields[0]
        if fields:
            raise self.refusal(f"has {len(fields)} records of links", ONE_FIELD)
        if others:
            raise self.refusal(f"holds {others[0]}", ONLY_SU3)
        if trailing:
            raise self.refusal("has an unreadable LIME record, and no links before it")
        raise self.refusal(
            "is a LIME file with no record of links", "Give a gauge file, or copy all of this one."
        )

    def _load_texts(self, file: BinaryIO, described: dict[str, Record]) -> None:
        """Store the texts of these records in `_texts`, where `_tag` looks for them."""
        self._texts = {name: record.text(file) for name, record in described.items()}

    def _other_content(self, data: Record, is_propagator: bool) -> str | None:
        """Return words that say what a record holds, or None if that may be SU(3) links."""
        if data.name == ILDG_LINKS and _FORMAT in self._texts:
            field = self._tag(_FORMAT, "field") or "su3gauge"
            if group := re.fullmatch(r"(su|so|sp|u)(\d+)(gauge|phase)", field.lower()):
                name = f"{group[1].upper()}({group[2]})"
                return None if name == "SU(3)" else f"a gauge field of {name}"
            return f"a field of the kind {field!r}"
        size, count, colours = (
            self._tag(_TYPE, name, _INTEGER) for name in ("typesize", "datacount", "colors")
        )
        if not (size and count):
            return "a propagator" if is_propagator and data.name != ILDG_LINKS else None
        if int(count) in (1, 4) and int(size) * int(count) in _SITE_BYTES:
            return None
        n = int(colours or 3)
        if int(count) == 4 and int(size) in (8 * n * n, 16 * n * n):
            return f"a gauge field of SU({n})"
        datatype = self._tag(_TYPE, "datatype") or "no name"
        return f"a propagator or another field, with {count} × {size} bytes a site ({datatype!r})"

    def _extents(self) -> list[list[int]]:
        """Return the extents Nt, Nx, Ny and Nz, once for each record that gives them."""
        stated = []
        if any(self._tag(_FORMAT, f"l{x}") for x in "xyzt"):
            stated.append([self._required_tag(_FORMAT, f"l{x}", _INTEGER) for x in "xyzt"])
        if dims := self._tag(_FILE, "dims", rf"({_INTEGER}\s+){{0,9}}{_INTEGER}"):
            stated.append(dims.split())
        elements = rf"(\s*<elem>{_INTEGER}</elem>){{1,9}}"
        if not stated and (dims := self._tag(_GRID, "dimension", elements)):
            stated.append(re.findall(_INTEGER, dims))
        for extents in stated:
            if len(extents) != 4:
                raise self.refusal(f"holds a field in {len(extents)} dimensions", ONLY_SU3)
        return [[int(n) for n in (time, *space)] for *space, time in stated]

    def _layouts(self) -> list[MatrixLayout]:
        """Return the layouts that the stated precision and number of rows allow."""
        precision = self._tag(_FORMAT, "precision") or self._tag(_TYPE, "precision")
        bits = [_BITS[precision]] if precision in _BITS else [32, 64]
        rows = 2 if self._tag(_FORMAT, "rows") == "2" else 3
        return [MatrixLayout(f"{order}c{n // 4}", rows) for n in bits for order in "><"]

    def _tag(self, record: str, name: str, pattern: str = r"[^<\s][^<]{0,60}?") -> str | None:
        """Return the text of an XML element, or None if it is missing or does not match."""
        match = re.search(
            rf"<(?:\w{{1,20}}:)?{name}>\s*+({pattern})\s*</",
            self._texts.get(record, ""),
            re.ASCII | re.IGNORECASE,
        )
        return match[1] if match else None

    def _required_tag(self, record: str, name: str, pattern: str) -> str:
        """Return the text of an XML element, and refuse the file if it cannot be read."""
        if not (value := self._tag(record, name, pattern)):
            raise self.refusal(
                f"has no readable <{name}> in its record {record}",
                "Copy it again, or check the program that wrote it.",
            )
        return value

    def checksums_of(self, box: Box) -> Sequence[int]:
        return [checksum(self._links, box)]
