"""What the readers of all gauge files have in common: reading links, and checking the field.

A box is a rectangular block of sites, given as one slice for each of t, x, y and z. A lattice is
given by its extents Nt, Nx, Ny and Nz. Fields are read a box at a time, so that any rank can read
any part and none has to hold the whole. Nothing here is collective.
"""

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
from hpc_muca.formats.flaws import count_flaws, explain_flaws, has_determinant

Box = tuple[slice, ...]
LONGEST_EXTENT = 2**16  # a header with a longer extent is taken to be damaged
HEADER_TOLERANCE = 1e-6  # how far a header's plaquette or link trace may be from the true one

# Remedies, with which the refusal of a file ends.
ONLY_SU3 = "Only SU(3) gauge fields with periodic boundaries are read; give one of those."
ONE_FIELD = "Give a file with one field."
TRUNCATED = "It is truncated or damaged; copy it again."
_DAMAGED = "It is damaged; copy it again."
_WRONG_EXTENTS = "These extents are wrong. They are Nt, Nx, Ny and Nz, in this order."

_ORIGIN = (slice(0, 1),) * 3  # the spatial part of a box that holds only x = y = z = 0
_BOX_SITES = 8192  # the most sites that are handled at a time, whatever the lattice
_PLANES = list(itertools.combinations(range(4), 2))  # the three planes along time come first
# A field is disordered if the plaquettes of all its planes are below this number. One plane is
# disordered if its plaquette is below this fraction of the largest.
_DISORDERED = 0.2
_CLEAR_GAIN = 2.0  # six times the scatter of the difference of two random plaquettes


def boxes(lattice: Sequence[int]) -> Iterator[Box]:
    """Return boxes of at most `_BOX_SITES` sites that together cover the lattice once."""
    room = _BOX_SITES
    sides: list[int] = []
    for extent in reversed(lattice):
        sides.insert(0, side := min(extent, max(room, 1)))
        room //= side
    cuts = [
        [slice(start, min(start + side, extent)) for start in range(0, extent, side)]
        for side, extent in zip(sides, lattice, strict=True)
    ]
    return itertools.product(*cuts)


def with_third_row(links: np.ndarray) -> np.ndarray:
    """Return whole SU(3) matrices, computing the third row if only the first two are given."""
    if links.shape[-2] == 3:
        return links
    third = np.cross(links[..., 0, :], links[..., 1, :]).conj()
    return np.concatenate([links, third[..., None, :]], axis=-2)


def link_trace(links: np.ndarray) -> float:
    """Return Σ Re tr U / 3 over these links."""
    return float(np.einsum("...ii->...", links).real.sum() / 3)


class HeaderValue(NamedTuple):
    """A number in a file's header, and how far the computed number may be from it."""

    value: float
    tolerance: float = HEADER_TOLERANCE

    def allows(self, computed: float) -> bool:
        return abs(computed - self.value) < self.tolerance


class FieldSums(NamedTuple):
    """The sums over some of a field's sites that are needed to check the field."""

    planes: np.ndarray  # Σ Re tr P / 3 in each of the six planes
    link_traces: np.ndarray  # Σ Re tr U / 3, without and with the file's antiperiodic sign
    checksums: Sequence[int]  # one for each way in which writers form the checksum
    flaws: Counter[str]  # the numbers of links that are not in SU(3), by kind


class GaugeSource(ABC):
    """A stored gauge field from which any rank can read any box.

    Opening it looks at only a few links. To check all of them, take the `sums` of every box, add
    them with `total`, and pass the result to `verify`.

    A file may hold any bits, so floating-point warnings are off wherever its numbers are used.
    """

    format: str
    lattice: tuple[int, ...]
    # The next three are what the file states about its links. Each is None if it is not stated.
    checksum: int | None = None
    plaquette: HeaderValue | None = None  # the mean Re tr P / 3
    link_trace: HeaderValue | None = None  # the mean Re tr U / 3
    has_extents_from_user = False  # true if the file does not give its extents
    is_antiperiodic = False  # true if the file has the last slice's time links multiplied by −1
    note: str | None = None  # what the user should know about how the file is read

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def _read(self, box: Box) -> np.ndarray:
        """Return two or three rows of each link of a box, indexed as in `links`."""

    def checksums_of(self, box: Box) -> Sequence[int]:
        """Return a box's checksum in each way in which writers form it, the usual one first."""
        return ()

    def combine_checksums(self, checksums: Iterable[int]) -> int:
        """Return the checksum of several boxes together, given the checksum of each."""
        return reduce(xor, checksums, 0)

    def refusal(self, problem: str, remedy: str = _DAMAGED) -> InputError:
        """Return the error "<path> <problem>. <remedy>", for the caller to raise.

        The default remedy calls the file damaged. Use it only if the file fails a check of its own.
        """
        return InputError(f"{self.path} {problem}. {remedy}")

    def _remark(self, sentence: str) -> None:
        self.note = f"{self.note} {sentence}" if self.note else sentence

    def note_trailing_bytes(self, count: int) -> None:
        """Tell the user that the file has `count` bytes after the field, which are ignored."""
        self._remark(f"The file's last {count} byte(s) are no part of the field.")

    def set_lattice(self, *stated: Sequence[int] | None, given: Sequence[int] | None) -> None:
        """Set the lattice to the extents that the file states, or else to those `given` by a user.

        A file may state its extents in several places. All of them and the user's must agree.
        """
        known = list(dict.fromkeys(tuple(extents) for extents in stated if extents))
        if len(known) > 1 or not all(0 < n <= LONGEST_EXTENT for e in known for n in e):
            raise self.refusal(f"gives its extents as {' and '.join(map(str, known))}")
        if not (known or given):
            raise self.refusal("does not give its extents", "Add --lattice Nt Nx Ny Nz.")
        self.lattice = known[0] if known else tuple(given or ())
        self.has_extents_from_user = not known
        if given and tuple(given) != self.lattice:
            raise self.refusal(
                f"has the lattice {list(self.lattice)}, not {list(given)}", "Choose another file."
            )

    @np.errstate(all="ignore")
    def detect_antiperiodic_sign(self) -> None:
        """Set `is_antiperiodic` from a look at the last slice, so that `links` removes the sign.

        A negated link with three rows has the determinant −1. Two negated rows complete to a wrong
        link of SU(3) instead, so they show only in the plaquettes along time, which they spoil.
        """
        last = slice(self.lattice[0] - 1, self.lattice[0])
        link = self._rows((last, *_ORIGIN))[0, 0, 0, 0, 0]
        if len(link) == 3:
            self.is_antiperiodic = bool(has_determinant(link, -1))
        else:
            box = (last, *next(boxes(self.lattice[1:])))
            sums = {}
            for has_sign in (False, True):
                self.is_antiperiodic = has_sign
                links = self.links(box)
                sums[has_sign] = sum(self._planes(box, links)[:3].tolist())
            plaquettes = 3 * math.prod(links.shape[:4])
            self.is_antiperiodic = sums[True] - sums[False] > _CLEAR_GAIN * math.sqrt(plaquettes)
        if self.is_antiperiodic:
            self._remark("An antiperiodic sign was taken out of the last slice's time links.")

    def _rows(self, box: Box) -> np.ndarray:
        """Return a copy of the stored rows of a box's links, in double precision."""
        try:
            return self._read(box).astype(complex)
        except (OSError, ValueError):
            raise self.refusal("can no longer be read", "Was it changed meanwhile?") from None

    def _signed(self, box: Box, links: np.ndarray) -> np.ndarray:
        """Return a view of the box's links that have a sign in the file. It may be empty."""
        has_sign = self.is_antiperiodic and box[0].stop == self.lattice[0]
        return links[-1 if has_sign else slice(0), ..., 0, :, :]

    @np.errstate(all="ignore")
    def links(self, box: Box) -> np.ndarray:
        """Return the links of a box as whole matrices, with any antiperiodic sign taken out.

        They are indexed by t, x, y, z, μ, row and column, with μ = t, x, y, z.
        """
        rows = self._rows(box)
        signed = self._signed(box, rows)
        np.negative(signed, out=signed)
        return with_third_row(rows)

    def _ahead(self, box: Box, links: np.ndarray, mu: int) -> np.ndarray:
        """Return the links at x + μ for each site x of a box, given the box's own links."""
        start = box[mu].stop % self.lattice[mu]
        face = self.links((*box[:mu], slice(start, start + 1), *box[mu + 1 :]))
        return np.concatenate([np.delete(links, 0, mu), face], mu)

    def _planes(self, box: Box, u: np.ndarray) -> np.ndarray:
        """Return Σ Re tr P / 3 over a box with the links u, for each of the six planes."""
        ahead = [self._ahead(box, u, mu) for mu in range(4)]
        paths = (
            [u[..., a, :, :] @ ahead[a][..., b, :, :] for a, b in (plane, plane[::-1])]
            for plane in _PLANES
        )
        return np.array([np.vdot(*pair).real / 3 for pair in paths])

    @np.errstate(all="ignore")
    def sums(self, box: Box) -> FieldSums:
        """Read a box, and return the sums over its sites."""
        u = self.links(box)
        traces = link_trace(u) - np.array([0, 2]) * link_trace(self._signed(box, u))
        checksums = () if self.checksum is None else self.checksums_of(box)
        return FieldSums(self._planes(box, u), traces, checksums, count_flaws(u, box, self.lattice))

    @np.errstate(all="ignore")
    def total(self, parts: Iterable[FieldSums]) -> FieldSums:
        """Add up the sums over separate parts of the lattice."""
        parts = list(parts)
        ways = zip(*(part.checksums for part in parts if part.checksums), strict=True)
        return FieldSums(
            sum((part.planes for part in parts), np.zeros(len(_PLANES))),
            sum((part.link_traces for part in parts), np.zeros(2)),
            [self.combine_checksums(way) for way in ways],
            sum((part.flaws for part in parts), Counter()),
        )

    @np.errstate(all="ignore")
    def verify(self, sums: FieldSums) -> float:
        """Check the sums over all sites, and return the mean plaquette Re tr P / 3.

        Refuse the file if its checksum, plaquette or link trace is not the one that it states, if
        a link is not in SU(3), or if its extents seem to be wrong.
        """
        if self.checksum is not None and self.checksum not in sums.checksums:
            raise self.refusal(
                f"fails its checksum: {sums.checksums[0]:x} is not {self.checksum:x}"
            )
        volume = math.prod(self.lattice)
        planes = sums.planes / volume
        plaquette = float(planes.mean())
        if sums.flaws:
            raise self._not_su3(sums.flaws, plaquette)
        for name, stated, values in (
            ("plaquette", self.plaquette, [plaquette]),
            ("link trace", self.link_trace, list(sums.link_traces / (4 * volume))),
        ):
            if stated and not any(map(stated.allows, values)):
                raise self.refusal(
                    f"has the {name} {values[0]:.9f}, but its header says {stated.value:.9f}",
                    self._why_header_differs(),
                )
        # With the extents in a wrong order, the links of some plane are not neighbours. A field
        # with no order at all may be a hot start, so it is doubted only on the user's extents.
        is_hot = planes.max() < _DISORDERED
        is_doubtful = (
            self.has_extents_from_user if is_hot else planes.min() < _DISORDERED * planes.max()
        )
        if is_doubtful and not self.plaquette:
            raise self.refusal(
                f"has no order in some or all planes, on the lattice {list(self.lattice)}",
                _WRONG_EXTENTS
                if self.has_extents_from_user
                else "The extents in its header are wrong. Check the program that wrote it.",
            )
        return plaquette

    def _not_su3(self, flaws: Counter[str], plaquette: float) -> InputError:
        """Return the refusal of a field with links outside SU(3), with the likeliest cause."""
        if kind := explain_flaws(flaws, self.lattice):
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
        """Return the likeliest reason why a computed number is not the header's, and a remedy."""
        if self.has_extents_from_user:
            return _WRONG_EXTENTS
        wall = self.links((slice(0, 1), *next(boxes(self.lattice[1:]))))[..., 1:, :, :]
        middle = self.links((slice(self.lattice[0] // 2, self.lattice[0] // 2 + 1), *_ORIGIN))
        if (wall == wall[0, 0, 0, 0]).all() and (middle[..., 1:, :, :] != wall[0, 0, 0, 0]).any():
            return f"Its first slice is fixed, as in the Schrödinger functional. {ONLY_SU3}"
        if self.checksum is not None:
            return (
                "Its links pass their checksum, so its header is wrong or its boundaries are not "
                f"periodic. {ONLY_SU3}"
            )
        return "It is damaged, or its boundaries are not periodic. Copy it again, or give another."

    @property
    def verified(self) -> list[str]:
        """The names of the numbers that the file states, which `verify` compares with its links."""
        names = "checksum", "plaquette", "link_trace"
        return [name for name in names if getattr(self, name) is not None]
