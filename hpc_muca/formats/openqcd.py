"""openQCD's exported gauge files, with periodic boundaries.

Little-endian: four int32 extents, time first; the mean Re tr P as a float64; then, for each odd
site with z running fastest and for each μ, the matrices U_μ(x) and U_μ(x − μ).
"""

from __future__ import annotations

import math
import struct
from pathlib import Path

import numpy as np

from hpc_muca.errors import InputError

_HEADER = struct.Struct("<4id")
_LINK_BYTES = 9 * 16
_TOLERANCE = 1e-5  # admits fields that were once stored in single precision


class OpenQcdFile:
    """An open file, from which any rank can read any box."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                header, size = file.read(_HEADER.size), path.stat().st_size
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Give the path of a gauge file.") from None
        *extents, trace = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
        if not all(4 <= n <= 2**16 and n % 2 == 0 for n in extents):
            raise InputError(
                f"{path} is not an openQCD gauge file: it does not begin with four even extents "
                "from 4 up. Give a file that openQCD has exported."
            )
        self.lattice: tuple[int, ...] = tuple(extents)
        self.plaquette: float = trace / 3
        expected = _HEADER.size + 4 * math.prod(extents) * _LINK_BYTES
        if size != expected:
            raise InputError(
                f"{path} has {size} bytes, but a field on its lattice, {extents}, "
                f"has {expected}. It is truncated or damaged; copy it again."
            )

    def links(self, box: tuple[slice, ...]) -> np.ndarray:
        """The links of a box, indexed by t, x, y, z, μ, row and column."""
        stored = np.memmap(self.path, "<c16", "r", _HEADER.size).reshape(-1, 4, 2, 3, 3)
        sites = np.mgrid[box]
        even = 1 - sites.sum(axis=0) % 2
        links = np.empty((*even.shape, 4, 3, 3), complex)
        for mu in range(4):
            odd_ends = [x + even * (nu == mu) for nu, x in enumerate(sites)]
            numbers = np.ravel_multi_index(odd_ends, self.lattice, mode="wrap") // 2
            links[..., mu, :, :] = stored[numbers, mu, even]
        with np.errstate(all="ignore"):
            unitarity = np.abs(links @ links.conj().swapaxes(-1, -2) - np.eye(3)).max()
            special = unitarity < _TOLERANCE and np.abs(np.linalg.det(links) - 1).max() < _TOLERANCE
        if not special:
            raise InputError(f"{self.path} holds links that are not in SU(3). It is damaged.")
        return links

    def verify(self, plaquette: float) -> None:
        """Compare the field's plaquette with the header's, the format's only checksum."""
        if not abs(plaquette - self.plaquette) < _TOLERANCE / 10:
            raise InputError(
                f"{self.path} has the plaquette {plaquette:.9f}, but its header says "
                f"{self.plaquette:.9f}. It is damaged, or its boundaries are not periodic."
            )
