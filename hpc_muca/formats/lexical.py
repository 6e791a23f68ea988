"""The order of links in all formats but openQCD's: [t][z][y][x][μ], with μ = x, y, z, t."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from hpc_muca.formats.layouts import Layout, Stretch, find_layout
from hpc_muca.formats.source import Box, GaugeSource

_SWAP = (0, 3, 2, 1, 4, 5, 6)  # between the file's axes and ours, either way


@dataclass(frozen=True)
class LexicalLinks:
    path: Path
    offset: int
    lattice: tuple[int, ...]
    dtype: str = ">c16"
    rows: int = 3

    def _mapped(self, mode: Literal["r", "r+"]) -> np.ndarray:
        """A new map each time, so that the pages do not stay in memory."""
        t, x, y, z = self.lattice
        shape = (t, z, y, x, 4, self.rows, 3)
        return np.memmap(self.path, self.dtype, mode, self.offset, shape).transpose(_SWAP)

    def stored(self, box: Box) -> np.ndarray:
        """Each site's numbers as they are in the file, indexed by t, x, y and z."""
        return np.ascontiguousarray(self._mapped("r")[box])

    def words(self, box: Box) -> np.ndarray:
        """The same as 32-bit words in the file's byte order, with one axis for a site's words."""
        stored = self.stored(box)
        return stored.view(f"{self.dtype[0]}u4").reshape(*stored.shape[:4], -1)

    def read(self, box: Box) -> np.ndarray:
        return np.roll(self.stored(box), 1, axis=4)

    def write(self, box: Box, links: np.ndarray) -> None:
        self._mapped("r+")[box] = np.roll(links, -1, axis=4)

    def site_numbers(self, box: Box) -> np.ndarray:
        (t, x, y, z), (_, nx, ny, nz) = np.ogrid[box], self.lattice
        return ((t * nz + z) * ny + y) * nx + x


class LexicalSource(GaugeSource):
    def _find_links(self, file: BinaryIO, stretch: Stretch, stated: Sequence[Layout]) -> None:
        dtype, rows, _ = find_layout(self, file, stretch, stated)
        self._links = LexicalLinks(self.path, stretch.offset, self.lattice, dtype, rows)

    def _read(self, box: Box) -> np.ndarray:
        return self._links.read(box)
