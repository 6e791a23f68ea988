"""The lexicographic order of links, which all formats but openQCD's use.

The file is an array [t][z][y][x][μ], with μ = x, y, z, t. This program indexes links by
[t][x][y][z][μ], with μ = t, x, y, z.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from hpc_muca.formats.layouts import LinkRegion, MatrixLayout, find_layout
from hpc_muca.formats.source import Box, GaugeSource


@dataclass(frozen=True)
class LexicalLinks:
    """The links of a file, which begin `offset` bytes into it and have `rows` rows each."""

    path: Path
    offset: int
    lattice: tuple[int, ...]
    dtype: str = ">c16"
    rows: int = 3

    def _mapped(self, mode: Literal["r", "r+"]) -> np.ndarray:
        """Map the links into memory, with the sites indexed by t, x, y and z.

        Each call makes a new map, so that the pages do not stay in memory.
        """
        t, x, y, z = self.lattice
        shape = (t, z, y, x, 4, self.rows, 3)
        return np.memmap(self.path, self.dtype, mode, self.offset, shape).swapaxes(1, 3)

    def stored(self, box: Box) -> np.ndarray:
        """Return each site's numbers as they are in the file, indexed by t, x, y and z."""
        return np.ascontiguousarray(self._mapped("r")[box])

    def words(self, box: Box) -> np.ndarray:
        """Return each site's numbers as one row of 32-bit words, in the file's byte order."""
        stored = self.stored(box)
        return stored.view(f"{self.dtype[0]}u4").reshape(*stored.shape[:4], -1)

    def write(self, box: Box, links: np.ndarray) -> None:
        """Store the links of a box, which are indexed in this program's order."""
        self._mapped("r+")[box] = np.roll(links, -1, axis=4)

    def site_numbers(self, box: Box) -> np.ndarray:
        """Return the position of each site of a box in the file's order, counted from 0."""
        t, x, y, z = np.ogrid[box]
        _, nx, ny, nz = self.lattice
        return np.asarray(((t * nz + z) * ny + y) * nx + x)


class LexicalSource(GaugeSource):
    """The base of the readers whose files have their links in lexicographic order."""

    def _find_links(
        self, file: BinaryIO, region: LinkRegion, stated: Sequence[MatrixLayout]
    ) -> None:
        """Find the layout of the links in the region, and store where and how to read them."""
        dtype, rows, _ = find_layout(self, file, region, stated)
        self._links = LexicalLinks(self.path, region.offset, self.lattice, dtype, rows)

    def _read(self, box: Box) -> np.ndarray:
        return np.roll(self._links.stored(box), 1, axis=4)
