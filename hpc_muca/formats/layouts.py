"""Finding how a file stores its matrices, from its size and its first links.

Headers are often silent about the precision, the byte order or the number of rows, and some call
every group SU(3). So the data decide, and the header speaks only where they cannot.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from hpc_muca.formats.flaws import is_orthonormal
from hpc_muca.formats.source import ONLY_SU3, GaugeSource

_MOST_COLOURS = 32
_DTYPES = ">c8", "<c8", ">c16", "<c16"
_QUARK_NUMBERS = 3, 9, 12, 144  # at a site: staggered and Wilson, one column or all


class Layout(NamedTuple):
    dtype: str
    rows: int = 3
    colours: int = 3

    @property
    def site_bytes(self) -> int:
        return 4 * self.rows * self.colours * np.dtype(self.dtype).itemsize

    @np.errstate(all="ignore")
    def suits(self, start: bytes) -> bool:
        """Whether the data begin with four unitary matrices."""
        if len(start) < self.site_bytes:
            return False
        numbers = np.frombuffer(start[: self.site_bytes], self.dtype)
        return bool(is_orthonormal(numbers.reshape(4, self.rows, self.colours)).all())


def _layouts(*colours: int) -> list[Layout]:
    return [Layout(dtype, rows, n) for n in colours for rows in (n, n - 1) for dtype in _DTYPES]


ANY_LAYOUT = _layouts(3)
_OTHER_GROUPS = _layouts(2, *range(4, _MOST_COLOURS + 1))
_LONGEST_SITE = max(layout.site_bytes for layout in _OTHER_GROUPS)


class Stretch(NamedTuple):
    """The part of a file that should hold the links."""

    offset: int
    length: int
    is_exact: bool = False  # or else it runs to the end of the file, whatever was appended


def find_layout(
    source: GaugeSource,
    file: BinaryIO,
    stretch: Stretch,
    stated: Sequence[Layout],
    possible: Sequence[Layout] = ANY_LAYOUT,
) -> Layout:
    """`stated` are those that the header allows. The source has its lattice and its claims."""
    file.seek(stretch.offset)
    start, length = file.read(min(stretch.length, _LONGEST_SITE)), stretch.length
    volume, lattice = math.prod(source.lattice), list(source.lattice)
    for layout in (*stated, *possible, *_OTHER_GROUPS):
        if layout.site_bytes * volume == length and layout.suits(start):
            if layout.colours != 3:
                raise source.refusal(f"has the size and links of SU({layout.colours})", ONLY_SU3)
            return layout
    if source.is_guess:
        raise source.refusal(
            f"has {length} bytes of data, which are no SU(3) field on the lattice {lattice}",
            "It does not give its extents, so check those that you gave.",
        )

    suitable = [layout for layout in stated if layout.suits(start)]
    for layout in suitable or stated:
        size = layout.site_bytes * volume
        can_check = suitable and (source.checksum is not None or source.plaquette)
        if can_check and not stretch.is_exact and size < length < 2 * size:
            source.ignore(length - size)
            return layout
        if size == length:
            return layout  # the checks of the whole field say what is wrong with its first links
    if not suitable and any(length == volume * n * b for n in _QUARK_NUMBERS for b in (8, 16)):
        raise source.refusal(
            f"has {length // volume} bytes at each site, the size of a quark field or a propagator",
            ONLY_SU3,
        )
    size = (suitable or stated)[0].site_bytes * volume
    raise source.refusal(
        f"has {length} bytes of links, but a field on its lattice, {lattice}, has {size}",
        "It is truncated or damaged; copy it again."
        if length < size
        else "It holds more than one field, or its header is damaged. Give a file with one field.",
    )
