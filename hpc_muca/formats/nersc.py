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
from hpc_muca.formats.lexical import LexicalLinks
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import Box, Claim, GaugeSource, completed, is_su3, link_trace

MAGIC = b"BEGIN_HEADER"
_LONGEST_HEADER = 2**16
_ROWS = {"4D_SU3_GAUGE": 2, "4D_SU3_GAUGE_3X3": 3}
_TIME_FIRST = (4, 1, 2, 3)
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d{1,2})?"
_ROUGHEST = 1e-4  # the tolerance for a number with few digits


def _checksum(links: LexicalLinks, box: Box) -> int:
    return int(links.stored(box).view(f"{links.dtype[0]}u4").sum(dtype=np.uint64)) % 2**32


class NerscSource(GaugeSource):
    format = "nersc"

    def __init__(self, path: Path, file: BinaryIO, size: int, given: Sequence[int] | None) -> None:
        super().__init__(path)
        start = file.read(_LONGEST_HEADER)
        if not (end := re.search(rb"\nEND_HEADER[ \t\r]*\n", start)):
            raise self.refusal("begins like a NERSC file, but its header has no end")
        lines = start[: end.start()].decode("latin-1").upper().splitlines()
        self._keys = {k.strip(): v.strip() for k, _, v in (line.partition("=") for line in lines)}
        names = [f"DIMENSION_{n}" for n in _TIME_FIRST]
        has_extents = not self._keys.keys().isdisjoint(names)
        stated = [int(self._value(name, r"\d{1,9}")) for name in names] if has_extents else None
        self.set_lattice(stated, given=given)
        self.checksum = int(self._value("CHECKSUM", "(0X)?[0-9A-F]{1,8}"), 16)
        self.plaquette = self._claim("PLAQUETTE")
        self.link_trace = self._claim("LINK_TRACE") if "LINK_TRACE" in self._keys else None
        self._keys.setdefault("FLOATING_POINT", "IEEE32BIG")
        kind = self._value("FLOATING_POINT", "IEEE(32|64)(BIG|LITTLE)?")
        rows = _ROWS[self._value("DATATYPE", "|".join(_ROWS))]
        options = [
            LexicalLinks(path, end.end(), self.lattice, f"{order}c{int(kind[4:6]) // 4}", rows)
            for order in {"BIG": ">", "LITTLE": "<", "": "><"}[kind[6:]]
        ]
        self.check_size(size - end.end(), options[0].size)
        # Where the byte order is left open, the first site settles it, and the checksum confirms.
        for self._links in options:
            if is_su3(completed(self.links((slice(0, 1),) * 4))):
                break

    def _value(self, key: str, pattern: str) -> str:
        if key not in self._keys:
            raise self.refusal(f"has no {key} in its header")
        if not re.fullmatch(pattern, self._keys[key], re.ASCII):
            raise self.refusal(f"has {key} = {self._keys[key][:40]!r} in its header")
        return self._keys[key]

    def _claim(self, key: str) -> Claim:
        number = Decimal(self._value(key, _NUMBER))
        last_digit = 10.0 ** int(number.as_tuple().exponent)
        return Claim(float(number), min(max(last_digit, Claim(0).tolerance), _ROUGHEST))

    def _read(self, box: Box) -> np.ndarray:
        return self._links.read(box)

    def checksum_of(self, box: Box) -> int:
        return _checksum(self._links, box)

    def combined(self, checksums: Iterable[int]) -> int:
        return sum(checksums) % 2**32


class NerscSink(GaugeSink):
    suffix = ".nersc"
    _checksum, _trace = 0, 0.0

    def put(self, box: Box, links: np.ndarray) -> None:
        stored = LexicalLinks(self.path, self.offset, self.lattice)
        stored.write(box, links)
        self._checksum = (self._checksum + _checksum(stored, box)) % 2**32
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
