"""What the writers of all gauge files have in common. They write in double precision."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpc_muca.formats.source import Box

SITE_BYTES = 4 * 9 * 16


class GaugeSink(ABC):
    """Fills a file of `size` bytes that exists already, box by box in any order."""

    suffix: str

    def __init__(self, path: Path, lattice: Sequence[int], plaquette: float) -> None:
        self.path, self.lattice, self.plaquette = path, tuple(lattice), plaquette
        self.link_bytes = SITE_BYTES * math.prod(lattice)
        self.offset = len(self._head())
        self.size = self.offset + self.link_bytes + len(self._tail())

    @abstractmethod
    def put(self, box: Box, links: np.ndarray) -> None:
        """Whole matrices, indexed by t, x, y, z, μ, row and column."""

    @abstractmethod
    def _head(self) -> bytes:
        """Its length, like the tail's, must not depend on the links."""

    def _tail(self) -> bytes:
        return b""

    def finish(self) -> None:
        with self.path.open("r+b") as file:
            file.write(self._head())
            file.seek(self.offset + self.link_bytes)
            file.write(self._tail())
