"""What all gauge files have in common: reading any box of links, and checking the whole field."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpc_muca.errors import InputError

Box = tuple[slice, ...]
LONGEST_EXTENT = 2**16
_BOX_SITES = 8192  # at a time, whatever the lattice
_UNITARITY = 1e-5  # admits fields that were once stored in single precision
_PLANES = list(itertools.combinations(range(4), 2))
_DISORDERED = 0.2


def boxes(lattice: Sequence[int]) -> Iterator[Box]:
    """Small ones that fill the lattice."""
    room, sides = _BOX_SITES, list[int]()
    for extent in reversed(lattice):
        sides.insert(0, side := min(extent, max(room, 1)))
        room //= side
    cuts = [
        [slice(start, min(start + side, extent)) for start in range(0, extent, side)]
        for side, extent in zip(sides, lattice, strict=True)
    ]
    return itertools.product(*cuts)


def completed(links: np.ndarray) -> np.ndarray:
    """Whole matrices, from these or from their first two rows."""
    if links.shape[-2] == 3:
        return links
    third = np.cross(links[..., 0, :], links[..., 1, :]).conj()
    return np.concatenate([links, third[..., None, :]], axis=-2)


def is_su3(links: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        unitarity = abs(links @ links.conj().swapaxes(-1, -2) - np.eye(3)).max()
        return bool(unitarity < _UNITARITY and abs(np.linalg.det(links) - 1).max() < _UNITARITY)


def link_trace(links: np.ndarray) -> float:
    """Σ Re tr U / 3."""
    return float(np.einsum("...ii->...", links).real.sum() / 3)


class Claim(NamedTuple):
    """A number in a header, and how well it can be expected to hold."""

    value: float
    tolerance: float = 1e-6


class Sums(NamedTuple):
    """Over some of the sites."""

    planes: np.ndarray  # of Re tr P / 3
    link_trace: float
    checksum: int


class GaugeSource(ABC):
    """A field from which any rank can read any box. Opening it checks its size, and no more."""

    format: str
    lattice: tuple[int, ...]
    checksum: int | None = None
    plaquette: Claim | None = None
    link_trace: Claim | None = None

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def _read(self, box: Box) -> np.ndarray:
        """Two or three rows of each link."""

    def checksum_of(self, box: Box) -> int:
        return 0

    def combined(self, checksums: Iterable[int]) -> int:
        return 0

    def refusal(self, problem: str, remedy: str = "It is damaged; copy it again.") -> InputError:
        return InputError(f"{self.path} {problem}. {remedy}")

    def check_size(self, size: int, expected: int) -> None:
        if size != expected:
            raise self.refusal(
                f"has {size} bytes of links, but a field on its lattice, {list(self.lattice)}, "
                f"has {expected}",
                "It is truncated or damaged; copy it again.",
            )

    def set_lattice(self, *stated: Sequence[int] | None, given: Sequence[int] | None) -> None:
        """From what the file states, in one place or several, or else as the user gives it."""
        known = list(dict.fromkeys(tuple(extents) for extents in stated if extents))
        if len(known) > 1 or not all(0 < n <= LONGEST_EXTENT for e in known for n in e):
            raise self.refusal(f"gives its extents as {' and '.join(map(str, known))}")
        if not (known or given):
            raise self.refusal("does not give its extents", "Add --lattice Nt Nx Ny Nz.")
        self.lattice = known[0] if known else tuple(given or ())
        self._is_guess = not known
        if given and tuple(given) != self.lattice:
            raise self.refusal(
                f"has the lattice {list(self.lattice)}, not {list(given)}", "Choose another file."
            )

    def links(self, box: Box) -> np.ndarray:
        """Indexed by t, x, y, z, μ, row and column."""
        try:
            with np.errstate(all="ignore"):
                return completed(self._read(box).astype(complex))
        except (OSError, ValueError):
            raise self.refusal("can no longer be read", "Was it changed meanwhile?") from None

    def _ahead(self, box: Box, links: np.ndarray, mu: int) -> np.ndarray:
        """The links one step along μ from those of the box."""
        start = box[mu].stop % self.lattice[mu]
        face = self.links((*box[:mu], slice(start, start + 1), *box[mu + 1 :]))
        return np.concatenate([np.delete(links, 0, mu), face], mu)

    def sums(self, box: Box) -> Sums:
        """Refuses links that are not in SU(3)."""
        u = self.links(box)
        if not is_su3(u):
            raise self.refusal("holds links that are not in SU(3)", "It is damaged.")
        ahead = [self._ahead(box, u, mu) for mu in range(4)]
        with np.errstate(all="ignore"):  # the faces are checked as parts of other boxes
            paths = [
                [u[..., a, :, :] @ ahead[a][..., b, :, :] for a, b in (plane, plane[::-1])]
                for plane in _PLANES
            ]
            planes = np.array([np.vdot(*pair).real / 3 for pair in paths])
        return Sums(planes, link_trace(u), self.checksum_of(box))

    def total(self, parts: Iterable[Sums]) -> Sums:
        parts = list(parts)
        return Sums(
            sum((part.planes for part in parts), np.zeros(len(_PLANES))),
            sum(part.link_trace for part in parts),
            self.combined(part.checksum for part in parts),
        )

    def verify(self, sums: Sums) -> float:
        """Compare the sums over all sites with what the file claims. Returns the plaquette."""
        if self.checksum is not None and sums.checksum != self.checksum:
            raise self.refusal(f"fails its checksum: {sums.checksum:x} is not {self.checksum:x}")
        planes = sums.planes / math.prod(self.lattice)
        for name, claim, found in (
            ("plaquette", self.plaquette, planes.mean()),
            ("link trace", self.link_trace, sums.link_trace / (4 * math.prod(self.lattice))),
        ):
            if claim and not abs(found - claim.value) < claim.tolerance:
                raise self.refusal(
                    f"has the {name} {found:.9f}, but its header says {claim.value:.9f}",
                    "It is damaged, or its boundaries are not periodic.",
                )
        # With the extents in a wrong order, the links of some plane are not neighbours.
        is_hot = planes.max() < _DISORDERED
        is_odd = self._is_guess if is_hot else planes.min() < _DISORDERED * planes.max()
        if is_odd and not self.plaquette:
            raise self.refusal(
                f"has no order in some or all planes, on the lattice {list(self.lattice)}",
                "These extents are wrong. They are Nt, Nx, Ny and Nz, in this order.",
            )
        return float(planes.mean())

    @property
    def verified(self) -> list[str]:
        """What `verify` can compare."""
        names = "checksum", "plaquette", "link_trace"
        return [name for name in names if getattr(self, name) is not None]
