"""What all gauge files have in common: reading any box of links, and checking the whole field."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import xor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpc_muca.errors import InputError
from hpc_muca.formats.flaws import count_flaws, has_determinant, other_kind

Box = tuple[slice, ...]
LONGEST_EXTENT = 2**16
ONLY_SU3 = "Only SU(3) gauge fields with periodic boundaries are read; give one of those."
_DAMAGED = "It is damaged; copy it again."
_WRONG_EXTENTS = "These extents are wrong. They are Nt, Nx, Ny and Nz, in this order."
_CORNER = (slice(0, 1),) * 3
_BOX_SITES = 8192  # at a time, whatever the lattice
_PLANES = list(itertools.combinations(range(4), 2))
_DISORDERED = 0.2
_CLEAR_GAIN = 2.0  # six times the scatter of the difference of two random plaquettes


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


def link_trace(links: np.ndarray) -> float:
    """Σ Re tr U / 3."""
    return float(np.einsum("...ii->...", links).real.sum() / 3)


class Claim(NamedTuple):
    """A number in a header, and how well it can be expected to hold."""

    value: float
    tolerance: float = 1e-6

    def allows(self, found: float) -> bool:
        return abs(found - self.value) < self.tolerance


class Sums(NamedTuple):
    """Over some of the sites."""

    planes: np.ndarray  # of Re tr P / 3
    link_traces: np.ndarray  # without and with any sign that the file has folded in
    checksums: Sequence[int]
    flaws: Counter[str]


class GaugeSource(ABC):
    """A field from which any rank can read any box. Opening it looks at only a few links.

    A file may hold any bits, so floating-point warnings are off wherever its numbers are used.
    """

    format: str
    lattice: tuple[int, ...]
    checksum: int | None = None
    plaquette: Claim | None = None
    link_trace: Claim | None = None
    is_guess = False  # the extents are the user's
    is_antiperiodic = False  # the file has the last slice's time links times −1
    note: str | None = None  # what the user should know of how it is read

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def _read(self, box: Box) -> np.ndarray:
        """Two or three rows of each link."""

    def checksums_of(self, box: Box) -> Sequence[int]:
        """One for each way in which writers form the checksum, the usual one first."""
        return ()

    def combined(self, checksums: Iterable[int]) -> int:
        """The checksum of several boxes, from theirs."""
        return reduce(xor, checksums, 0)

    def refusal(self, problem: str, remedy: str = _DAMAGED) -> InputError:
        """Only a file that fails a check of its own is called damaged."""
        return InputError(f"{self.path} {problem}. {remedy}")

    def _remark(self, sentence: str) -> None:
        self.note = f"{self.note} {sentence}" if self.note else sentence

    def ignore(self, trailing: int) -> None:
        self._remark(f"The file's last {trailing} byte(s) are no part of the field.")

    def set_lattice(self, *stated: Sequence[int] | None, given: Sequence[int] | None) -> None:
        """From what the file states, in one place or several, or else as the user gives it."""
        known = list(dict.fromkeys(tuple(extents) for extents in stated if extents))
        if len(known) > 1 or not all(0 < n <= LONGEST_EXTENT for e in known for n in e):
            raise self.refusal(f"gives its extents as {' and '.join(map(str, known))}")
        if not (known or given):
            raise self.refusal("does not give its extents", "Add --lattice Nt Nx Ny Nz.")
        self.lattice = known[0] if known else tuple(given or ())
        self.is_guess = not known
        if given and tuple(given) != self.lattice:
            raise self.refusal(
                f"has the lattice {list(self.lattice)}, not {list(given)}", "Choose another file."
            )

    @np.errstate(all="ignore")
    def find_sign(self) -> None:
        """Notice an antiperiodic sign, so that `links` takes it out."""
        last = slice(self.lattice[0] - 1, self.lattice[0])
        link = self._rows((last, *_CORNER))[0, 0, 0, 0, 0]
        if len(link) == 3:
            self.is_antiperiodic = bool(has_determinant(link, -1))
        else:  # two negated rows complete to a wrong link of SU(3), which spoils its plaquettes
            box, sums = (last, *next(boxes(self.lattice[1:]))), []
            for self.is_antiperiodic in (False, True):
                links = self.links(box)
                sums.append(sum(self._planes(box, links)[:3].tolist()))
            count = 3 * math.prod(links.shape[:4])
            self.is_antiperiodic = sums[1] - sums[0] > _CLEAR_GAIN * math.sqrt(count)
        if self.is_antiperiodic:
            self._remark("An antiperiodic sign was taken out of the last slice's time links.")

    def _rows(self, box: Box) -> np.ndarray:
        try:
            return self._read(box).astype(complex)
        except (OSError, ValueError):
            raise self.refusal("can no longer be read", "Was it changed meanwhile?") from None

    def _signed(self, box: Box, links: np.ndarray) -> np.ndarray:
        """A view of those of the box's links that have a sign in the file."""
        has_sign = self.is_antiperiodic and box[0].stop == self.lattice[0]
        return links[-1 if has_sign else slice(0), ..., 0, :, :]

    @np.errstate(all="ignore")
    def links(self, box: Box) -> np.ndarray:
        """Indexed by t, x, y, z, μ, row and column."""
        rows = self._rows(box)
        signed = self._signed(box, rows)
        np.negative(signed, out=signed)
        return completed(rows)

    def _ahead(self, box: Box, links: np.ndarray, mu: int) -> np.ndarray:
        """The links one step along μ from those of the box."""
        start = box[mu].stop % self.lattice[mu]
        face = self.links((*box[:mu], slice(start, start + 1), *box[mu + 1 :]))
        return np.concatenate([np.delete(links, 0, mu), face], mu)

    def _planes(self, box: Box, u: np.ndarray) -> np.ndarray:
        """Σ Re tr P / 3 in each plane, those along time first."""
        ahead = [self._ahead(box, u, mu) for mu in range(4)]
        paths = (
            [u[..., a, :, :] @ ahead[a][..., b, :, :] for a, b in (plane, plane[::-1])]
            for plane in _PLANES
        )
        return np.array([np.vdot(*pair).real / 3 for pair in paths])

    @np.errstate(all="ignore")
    def sums(self, box: Box) -> Sums:
        u = self.links(box)
        traces = link_trace(u) - np.array([0, 2]) * link_trace(self._signed(box, u))
        checksums = () if self.checksum is None else self.checksums_of(box)
        return Sums(self._planes(box, u), traces, checksums, count_flaws(u, box, self.lattice))

    @np.errstate(all="ignore")
    def total(self, parts: Iterable[Sums]) -> Sums:
        parts = list(parts)
        ways = zip(*(part.checksums for part in parts if part.checksums), strict=True)
        return Sums(
            sum((part.planes for part in parts), np.zeros(len(_PLANES))),
            sum((part.link_traces for part in parts), np.zeros(2)),
            [self.combined(way) for way in ways],
            sum((part.flaws for part in parts), Counter()),
        )

    @np.errstate(all="ignore")
    def verify(self, sums: Sums) -> float:
        """Compare the sums over all sites with what the file claims. Returns the plaquette."""
        if self.checksum is not None and self.checksum not in sums.checksums:
            found = sums.checksums[0]
            raise self.refusal(f"fails its checksum: {found:x} is not {self.checksum:x}")
        volume = math.prod(self.lattice)
        planes = sums.planes / volume
        plaquette = float(planes.mean())
        if sums.flaws:
            raise self._not_su3(sums.flaws, plaquette)
        for name, claim, values in (
            ("plaquette", self.plaquette, [plaquette]),
            ("link trace", self.link_trace, list(sums.link_traces / (4 * volume))),
        ):
            if claim and not any(map(claim.allows, values)):
                problem = f"has the {name} {values[0]:.9f}, but its header says {claim.value:.9f}"
                raise self.refusal(problem, self._why_header_differs())
        # With the extents in a wrong order, the links of some plane are not neighbours.
        is_hot = planes.max() < _DISORDERED
        is_odd = self.is_guess if is_hot else planes.min() < _DISORDERED * planes.max()
        if is_odd and not self.plaquette:
            raise self.refusal(
                f"has no order in some or all planes, on the lattice {list(self.lattice)}",
                _WRONG_EXTENTS
                if self.is_guess
                else "The extents in its header are wrong. Check the program that wrote it.",
            )
        return plaquette

    def _not_su3(self, flaws: Counter[str], plaquette: float) -> InputError:
        if kind := other_kind(flaws, self.lattice):
            return self.refusal(kind, ONLY_SU3)
        problem = f"holds {flaws.total()} link(s) that are not in SU(3)"
        if self.checksum is not None:
            cause = "Its checksum holds, so it was written so, perhaps with fat links or momenta."
        elif self.plaquette and not self.plaquette.allows(plaquette):
            return self.refusal(f"{problem}, and its plaquette is not that of its header")
        else:
            cause = "It has no checksum to tell whether it was written so, or has changed since."
        return self.refusal(problem, f"{cause} {ONLY_SU3}")

    def _why_header_differs(self) -> str:
        if self.is_guess:
            return _WRONG_EXTENTS
        wall = self.links((slice(0, 1), *next(boxes(self.lattice[1:]))))[..., 1:, :, :]
        behind = self.links((slice(self.lattice[0] // 2, self.lattice[0] // 2 + 1), *_CORNER))
        if (wall == wall[0, 0, 0, 0]).all() and (behind[..., 1:, :, :] != wall[0, 0, 0, 0]).any():
            return f"Its first slice is fixed, as in the Schrödinger functional. {ONLY_SU3}"
        if self.checksum is not None:
            return (
                "Its links pass their checksum, so its header is wrong or its boundaries are not "
                f"periodic. {ONLY_SU3}"
            )
        return "It is damaged, or its boundaries are not periodic. Copy it again, or give another."

    @property
    def verified(self) -> list[str]:
        """What `verify` can compare."""
        names = "checksum", "plaquette", "link_trace"
        return [name for name in names if getattr(self, name) is not None]
