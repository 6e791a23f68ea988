"""Reading and writing NERSC gauge files, which have a header of text and then the links."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpc_muca import __version__
from hpc_muca.formats.layouts import SU3_LAYOUTS, LinkRegion, MatrixLayout
from hpc_muca.formats.lexical import LexicalLinks, LexicalSource
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import HEADER_TOLERANCE, ONLY_SU3, Box, HeaderValue, link_trace

MAGIC = b"BEGIN_HEADER"
_LONGEST_HEADER = 2**16  # in bytes
_TIME_FIRST = (4, 1, 2, 3)  # the header's numbers for the directions t, x, y and z
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([ED][+-]?\d{1,3})?"  # Fortran writes the exponent with a D
_LOOSEST_TOLERANCE = 1e-4  # for a number that the header gives with few digits
_NO_CHECKSUM = 0, 0x1234567  # the placeholders of writers that compute no checksum
_ROWS = {"": (2,), "3X2": (2,), "2X3": (2,), "3X3": (3,)}  # stored rows, by the end of DATATYPE
_BYTE_ORDERS = {"BIG": ">", "LITTLE": "<", "SMALL": "<", None: "><"}  # by the end of FLOATING_POINT


def _checksum(words: np.ndarray) -> int:
    """Return NERSC's checksum, which is the sum of the 32-bit words mod 2³²."""
    return int(words.sum(dtype=np.uint64)) % 2**32


class NerscSource(LexicalSource):
    """The reader of a NERSC file. It accepts the spellings of the header that other codes use."""

    format = "nersc"

    def __init__(self, path: Path, file: BinaryIO, size: int, given: Sequence[int] | None) -> None:
        super().__init__(path)
        start = file.read(_LONGEST_HEADER)
        if not (end := re.search(rb"(?i)\n[ \t]*END_HEADER[ \t\r]*\n", start)):
            raise self.refusal("begins like a NERSC file, but its header has no end")
        lines = start[: end.start()].decode("latin-1").upper().splitlines()
        pairs = ([part.strip(" \t\0\"'") for part in line.partition("=")] for line in lines)
        self._header = {key: value for key, _, value in pairs if value}
        stated = self._layouts()
        for key in (f"BOUNDARY_{n}" for n in _TIME_FIRST):
            if re.match("OPEN|DIRICHLET|SF|SCHR", kind := self._header.get(key, "")):
                raise self.refusal(
                    f"has open or fixed boundaries: its header says {key} = {kind[:40]!r}", ONLY_SU3
                )
        names = [f"DIMENSION_{n}" for n in _TIME_FIRST]
        has_extents = not self._header.keys().isdisjoint(names)
        extents = [int(self._value(name, r"\+?\d{1,9}")) for name in names] if has_extents else None
        self.set_lattice(extents, given=given)
        if "CHECKSUM" in self._header:  # a signed word that is printed as a long one has 16 digits
            checksum = int(self._value("CHECKSUM", "(0X)?[0-9A-F]{1,16}"), 16) % 2**32
            self.checksum = None if checksum in _NO_CHECKSUM else checksum
        self.plaquette, self.link_trace = self._number("PLAQUETTE"), self._number("LINK_TRACE")
        self._find_links(file, LinkRegion(end.end(), size - end.end()), stated)

    def _layouts(self) -> list[MatrixLayout]:
        """Return the layouts that the header's DATATYPE and FLOATING_POINT allow."""
        rows: Sequence[int] = 2, 3
        if datatype := self._header.get("DATATYPE"):
            kind = re.fullmatch(r"(\d)D_SU(\d{1,3})_GAUGE_?(.*)", datatype, re.ASCII)
            if kind and kind.group(1, 2) != ("4", "3"):
                raise self.refusal(
                    f"holds an SU({kind[2]}) field in {kind[1]} dimensions", ONLY_SU3
                )
            if not kind or kind[3] not in _ROWS:
                raise self.refusal(
                    f"holds {datatype[:40]!r}, and not two or three rows of SU(3) links", ONLY_SU3
                )
            rows = _ROWS[kind[3]]
        name = self._header.get("FLOATING_POINT", "IEEE32BIG")
        spelling = re.sub(r"[\s_-]|ENDIAN", "", name)
        if not (numbers := re.fullmatch("IEEE(32|64)(BIG|LITTLE|SMALL)?", spelling)):
            raise self.refusal(
                f"has numbers of the kind {name[:40]!r}", "Write it again with IEEE32 or IEEE64."
            )
        dtypes = [f"{order}c{int(numbers[1]) // 4}" for order in _BYTE_ORDERS[numbers[2]]]
        return [layout for layout in SU3_LAYOUTS if layout.dtype in dtypes and layout.rows in rows]

    def _value(self, key: str, pattern: str) -> str:
        """Return the header's value for a key, which must be there and match the pattern."""
        remedy = "Mend that line, or copy the file again."
        if key not in self._header:
            raise self.refusal(f"has no {key} in its header", remedy)
        value = self._header[key]
        if len(value) > 80 or not re.fullmatch(pattern, value, re.ASCII):
            raise self.refusal(f"has {key} = {value[:40]!r} in its header", remedy)
        return value

    def _number(self, key: str) -> HeaderValue | None:
        """Return a number of the header, with a tolerance that allows for its last printed digit.

        Return None if it is missing or zero, as a zero stands for a number that was not computed.
        """
        if key not in self._header:
            return None
        number = Decimal(self._value(key, _NUMBER).replace("D", "E"))
        last_digit = 10.0 ** min(int(number.as_tuple().exponent), 0)
        tolerance = min(max(last_digit, HEADER_TOLERANCE), _LOOSEST_TOLERANCE)
        return HeaderValue(float(number), tolerance) if number else None

    def checksums_of(self, box: Box) -> Sequence[int]:
        """Return the usual checksum of a box, and that of early versions of CPS.

        Those versions add the words after they have reversed their bytes.
        """
        words = self._links.words(box)
        return _checksum(words), _checksum(words.byteswap())

    def combine_checksums(self, checksums: Iterable[int]) -> int:
        return sum(checksums) % 2**32


class NerscSink(GaugeSink):
    """The writer of a NERSC file, with three rows of big-endian numbers."""

    suffix = ".nersc"
    _checksum, _trace = 0, 0.0  # sums over the boxes that have been written so far

    def put(self, box: Box, links: np.ndarray) -> None:
        stored = LexicalLinks(self.path, self.offset, self.lattice)
        stored.write(box, links)
        self._checksum = (self._checksum + _checksum(stored.words(box))) % 2**32
        self._trace += link_trace(links) / (4 * math.prod(self.lattice))

    def _head(self) -> bytes:
        keys = {
            "HDR_VERSION": "1.0",
            "DATATYPE": "4D_SU3_GAUGE_3x3",
            "STORAGE_FORMAT": "1.0",
            **{f"DIMENSION_{n}": self.lattice[n % 4] for n in range(1, 5)},
            **{f"BOUNDARY_{n}": "PERIODIC" for n in range(1, 5)},
            "CHECKSUM": f"{self._checksum:08x}",
            "LINK_TRACE": f"{self._trace:.15f}"[:16],
            "PLAQUETTE": f"{self.plaquette:.15f}",
            "FLOATING_POINT": "IEEE64BIG",
            "ENSEMBLE_ID": "hpc_muca",
            "SEQUENCE_NUMBER": 1,
            "CREATOR": f"hpc_muca-{__version__}",
        }
        lines = (f"{key} = {value}\n" for key, value in keys.items())
        return MAGIC + f"\n{''.join(lines)}END_HEADER\n".encode()
