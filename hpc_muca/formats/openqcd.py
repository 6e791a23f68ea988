"""Reading and writing openQCD's exported gauge files, with periodic boundaries.

A file is little-endian. It begins with four int32 extents, time first, and the mean Re tr P as a
float64. Then follow, for each odd site x with z running fastest and for each μ, the matrices U_μ(x)
and U_μ(x − μ).
"""

import math
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from hpc_muca.formats.layouts import LinkRegion, MatrixLayout, find_layout
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import LONGEST_EXTENT, Box, GaugeSource, HeaderValue

_HEADER = struct.Struct("<4id")
_LAYOUT = MatrixLayout("<c16")


def is_possible(lattice: Sequence[int]) -> bool:
    """Return whether openQCD allows this lattice: its extents must be even and at least 4."""
    return all(4 <= n <= LONGEST_EXTENT and n % 2 == 0 for n in lattice)


def _mapped(path: Path, lattice: Sequence[int], mode: Literal["r", "r+"]) -> np.ndarray:
    """Map the file's links into memory, as one long array of matrices."""
    return np.memmap(path, _LAYOUT.dtype, mode, _HEADER.size, (4 * math.prod(lattice), 3, 3))


def _link_positions(lattice: Sequence[int], box: Box) -> np.ndarray:
    """Return the position of each link of a box among the file's matrices.

    Every link joins an odd site to an even one, and is stored with the odd one.
    """
    sites = np.mgrid[box]
    is_even = 1 - sites.sum(axis=0) % 2
    positions = []
    for mu in range(4):
        odd_ends = [x + is_even if nu == mu else x for nu, x in enumerate(sites)]
        odd_numbers = np.ravel_multi_index(odd_ends, lattice, mode="wrap") // 2
        positions.append(8 * odd_numbers + 2 * mu + is_even)
    return np.stack(positions, axis=-1)


class OpenQcdSource(GaugeSource):
    """The reader of an openQCD file. Such a file has a plaquette, but no checksum."""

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
        self.plaquette = HeaderValue(trace / 3)
        region = LinkRegion(_HEADER.size, max(size - _HEADER.size, 0))
        find_layout(self, file, region, [_LAYOUT], possible=())

    def _read(self, box: Box) -> np.ndarray:
        return np.asarray(_mapped(self.path, self.lattice, "r")[_link_positions(self.lattice, box)])


class OpenQcdSink(GaugeSink):
    """The writer of an openQCD file."""

    suffix = ".cnfg"

    def put(self, box: Box, links: np.ndarray) -> None:
        _mapped(self.path, self.lattice, "r+")[_link_positions(self.lattice, box)] = links

    def _head(self) -> bytes:
        return _HEADER.pack(*self.lattice, 3 * self.plaquette)
