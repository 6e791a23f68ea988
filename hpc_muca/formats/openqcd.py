"""openQCD's exported gauge files, with periodic boundaries.

Little-endian: four int32 extents, time first; the mean Re tr P as a float64; then, for each odd
site with z running fastest and for each μ, the matrices U_μ(x) and U_μ(x − μ).
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from hpc_muca.formats.layouts import Layout, Stretch, find_layout
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import LONGEST_EXTENT, Box, Claim, GaugeSource

_HEADER = struct.Struct("<4id")
_LAYOUT = Layout("<c16")


def is_possible(lattice: Sequence[int]) -> bool:
    return all(4 <= n <= LONGEST_EXTENT and n % 2 == 0 for n in lattice)


def _mapped(path: Path, lattice: Sequence[int], mode: Literal["r", "r+"]) -> np.ndarray:
    return np.memmap(path, _LAYOUT.dtype, mode, _HEADER.size, (4 * math.prod(lattice), 3, 3))


def _places(lattice: Sequence[int], box: Box) -> np.ndarray:
    """The number in the file of each link of a box."""
    sites = np.mgrid[box]
    even = 1 - sites.sum(axis=0) % 2
    places = []
    for mu in range(4):
        odd_ends = [x + even * (nu == mu) for nu, x in enumerate(sites)]
        places.append(np.ravel_multi_index(odd_ends, lattice, mode="wrap") // 2 * 8 + 2 * mu + even)
    return np.stack(places, axis=-1)


class OpenQcdSource(GaugeSource):
    format = "openqcd"

    def __init__(self, path: Path, file: BinaryIO, size: int, given: Sequence[int] | None) -> None:
        super().__init__(path)
        *extents, trace = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
        if not is_possible(extents):
            raise self.refusal(
                "is not a gauge file: it begins like none of openQCD, NERSC, ILDG, SciDAC or MILC",
                "Give a file in one of these formats, uncompressed.",
            )
        self.set_lattice(extents, given=given)
        self.plaquette = Claim(trace / 3)
        stretch = Stretch(_HEADER.size, max(size - _HEADER.size, 0))
        find_layout(self, file, stretch, [_LAYOUT], possible=())

    def _read(self, box: Box) -> np.ndarray:
        return _mapped(self.path, self.lattice, "r")[_places(self.lattice, box)]


class OpenQcdSink(GaugeSink):
    suffix = ".cnfg"

    def put(self, box: Box, links: np.ndarray) -> None:
        _mapped(self.path, self.lattice, "r+")[_places(self.lattice, box)] = links

    def _head(self) -> bytes:
        return _HEADER.pack(*self.lattice, 3 * self.plaquette)
