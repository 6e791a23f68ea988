"""What the writers of all gauge files have in common. They write in double precision."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpc_muca.formats.source import Box

SITE_BYTES = 4 * 9 * 16  # four links of nine complex numbers in double precision


class GaugeSink(ABC):
    """The writer of one gauge file, which consists of a head, the links and a tail.

    The caller creates the file with `size` bytes, calls `put` once for each box in any order, and
    then calls `finish`. `plaquette` is the field's mean Re tr P / 3, for the head.
    """

    suffix: str  # the usual ending of a file name in this format

    def __init__(self, path: Path, lattice: Sequence[int], plaquette: float) -> None:
        self.path, self.lattice, self.plaquette = path, tuple(lattice), plaquette
        self.link_bytes = SITE_BYTES * math.prod(lattice)
        self.offset = len(self._head())
        self.size = self.offset + self.link_bytes + len(self._tail())

    @abstractmethod
    def put(self, box: Box, links: np.ndarray) -> None:
        """Write the links of a box: whole matrices, indexed by t, x, y, z, μ, row and column."""

    @abstractmethod
    def _head(self) -> bytes:
        """Return the bytes before the links. Their number must not depend on the links."""

    def _tail(self) -> bytes:
        """Return the bytes after the links. Their number must not depend on the links."""
        return b""

    def finish(self) -> None:
        """Write the head and the tail, which may hold sums over all the links."""
        with self.path.open("r+b") as file:
            file.write(self._head())
            file.seek(self.offset + self.link_bytes)
            file.write(self._tail())
