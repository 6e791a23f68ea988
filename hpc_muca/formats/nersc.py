"""NERSC gauge files: a text header, then the links. The checksum is the sum of 32-bit words."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpc_muca import __version__
from hpc_muca.formats.layouts import ANY_LAYOUT, Layout, Stretch
from hpc_muca.formats.lexical import LexicalLinks, LexicalSource
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import ONLY_SU3, Box, Claim, link_trace

MAGIC = b"BEGIN_HEADER"
_LONGEST_HEADER = 2**16
_TIME_FIRST = (4, 1, 2, 3)
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([ED][+-]?\d{1,3})?"
_ROUGHEST = 1e-4  # the tolerance for a number with few digits
_NO_CHECKSUM = 0, 0x1234567  # from writers that compute none
_ROWS = {"": (2,), "3X2": (2,), "2X3": (2,), "3X3": (3,)}
_ORDERS = {"BIG": ">", "LITTLE": "<", "SMALL": "<", None: "><"}


def _checksum(words: np.ndarray) -> int:
    return int(words.sum(dtype=np.uint64)) % 2**32


class NerscSource(LexicalSource):
    format = "nersc"

    def __init__(self, path: Path, file: BinaryIO, size: int, given: Sequence[int] | None) -> None:
        super().__init__(path)
        start = file.read(_LONGEST_HEADER)
        if not (end := re.search(rb"(?i)\n[ \t]*END_HEADER[ \t\r]*\n", start)):
            raise self.refusal("begins like a NERSC file, but its header has no end")
        lines = start[: end.start()].decode("latin-1").upper().splitlines()
        pairs = ([part.strip(" \t\0\"'") for part in line.partition("=")] for line in lines)
        self._keys = {key: value for key, _, value in pairs if value}
        stated = self._layouts()
        for key in (f"BOUNDARY_{n}" for n in _TIME_FIRST):
            if re.match("OPEN|DIRICHLET|SF|SCHR", kind := self._keys.get(key, "")):
                problem = f"has open or fixed boundaries: its header says {key} = {kind[:40]!r}"
                raise self.refusal(problem, ONLY_SU3)
        names = [f"DIMENSION_{n}" for n in _TIME_FIRST]
        has_extents = not self._keys.keys().isdisjoint(names)
        extents = [int(self._value(name, r"\+?\d{1,9}")) for name in names] if has_extents else None
        self.set_lattice(extents, given=given)
        if "CHECKSUM" in self._keys:  # a signed word that is printed as a long one has 16 digits
            checksum = int(self._value("CHECKSUM", "(0X)?[0-9A-F]{1,16}"), 16) % 2**32
            self.checksum = None if checksum in _NO_CHECKSUM else checksum
        self.plaquette, self.link_trace = self._claim("PLAQUETTE"), self._claim("LINK_TRACE")
        self._find_links(file, Stretch(end.end(), size - end.end()), stated)

    def _layouts(self) -> list[Layout]:
        """Those that the header allows."""
        rows: Sequence[int] = 2, 3
        if datatype := self._keys.get("DATATYPE"):
            kind = re.fullmatch(r"(\d)D_SU(\d{1,3})_GAUGE_?(.*)", datatype, re.ASCII)
            if kind and kind.group(1, 2) != ("4", "3"):
                problem = f"holds an SU({kind[2]}) field in {kind[1]} dimensions"
                raise self.refusal(problem, ONLY_SU3)
            if not kind or kind[3] not in _ROWS:
                problem = f"holds {datatype[:40]!r}, and not two or three rows of SU(3) links"
                raise self.refusal(problem, ONLY_SU3)
            rows = _ROWS[kind[3]]
        name = self._keys.get("FLOATING_POINT", "IEEE32BIG")
        spelling = re.sub(r"[\s_-]|ENDIAN", "", name)
        if not (numbers := re.fullmatch("IEEE(32|64)(BIG|LITTLE|SMALL)?", spelling)):
            raise self.refusal(
                f"has numbers of the kind {name[:40]!r}", "Write it again with IEEE32 or IEEE64."
            )
        dtypes = [f"{order}c{int(numbers[1]) // 4}" for order in _ORDERS[numbers[2]]]
        return [layout for layout in ANY_LAYOUT if layout.dtype in dtypes and layout.rows in rows]

    def _value(self, key: str, pattern: str) -> str:
        remedy = "Mend that line, or copy the file again."
        if key not in self._keys:
            raise self.refusal(f"has no {key} in its header", remedy)
        value = self._keys[key]
        if len(value) > 80 or not re.fullmatch(pattern, value, re.ASCII):
            raise self.refusal(f"has {key} = {value[:40]!r} in its header", remedy)
        return value

    def _claim(self, key: str) -> Claim | None:
        """A zero stands for a number that was not computed."""
        if key not in self._keys:
            return None
        number = Decimal(self._value(key, _NUMBER).replace("D", "E"))
        last_digit = 10.0 ** min(int(number.as_tuple().exponent), 0)
        tolerance = min(max(last_digit, Claim(0).tolerance), _ROUGHEST)
        return Claim(float(number), tolerance) if number else None

    def checksums_of(self, box: Box) -> Sequence[int]:
        """Early versions of CPS add the words after they have reversed their bytes."""
        words = self._links.words(box)
        return _checksum(words), _checksum(words.byteswap())

    def combined(self, checksums: Iterable[int]) -> int:
        return sum(checksums) % 2**32


class NerscSink(GaugeSink):
    suffix = ".nersc"
    _checksum, _trace = 0, 0.0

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
