"""Finding how a file stores its matrices, from its size and its first links.

Headers are often silent about the precision, the byte order or the number of rows, and some call
every group SU(3). So the data decide, and the header is used only where they cannot.
"""

import math
from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from hpc_muca.formats.flaws import is_orthonormal
from hpc_muca.formats.source import ONLY_SU3, TRUNCATED, GaugeSource

_MOST_COLOURS = 32  # the largest N for which a field of SU(N) is recognised
_DTYPES = ">c8", "<c8", ">c16", "<c16"
# The complex numbers at a site of a staggered quark field, a staggered propagator, a Wilson quark
# field and a Wilson propagator.
_QUARK_COMPONENTS = 3, 9, 12, 144


class MatrixLayout(NamedTuple):
    """How a file stores each link: `rows` rows of `colours` complex numbers of type `dtype`."""

    dtype: str
    rows: int = 3
    colours: int = 3

    @property
    def site_bytes(self) -> int:
        """The size of the four links of one site."""
        return 4 * self.rows * self.colours * np.dtype(self.dtype).itemsize

    @np.errstate(all="ignore")
    def suits(self, start: bytes) -> bool:
        """Return whether these bytes, read in this layout, begin with four unitary matrices."""
        if len(start) < self.site_bytes:
            return False
        numbers = np.frombuffer(start[: self.site_bytes], self.dtype)
        return bool(is_orthonormal(numbers.reshape(4, self.rows, self.colours)).all())


def _layouts(*colours: int) -> list[MatrixLayout]:
    """Return every layout of SU(N), for each given N, with all rows or without the last."""
    return [
        MatrixLayout(dtype, rows, n) for n in colours for rows in (n, n - 1) for dtype in _DTYPES
    ]


SU3_LAYOUTS = _layouts(3)
_OTHER_GROUPS = _layouts(2, *range(4, _MOST_COLOURS + 1))
_LONGEST_SITE = max(layout.site_bytes for layout in _OTHER_GROUPS)


class LinkRegion(NamedTuple):
    """The part of a file that should hold the links, in bytes."""

    offset: int
    length: int
    # True if the file states the length. Otherwise the region runs to the end of the file, and so
    # includes whatever was appended to it.
    is_exact: bool = False


def find_layout(
    source: GaugeSource,
    file: BinaryIO,
    region: LinkRegion,
    stated: Sequence[MatrixLayout],
    possible: Sequence[MatrixLayout] = SU3_LAYOUTS,
) -> MatrixLayout:
    """Return the layout of the links in a region of the file, or refuse the file.

    `stated` are the layouts that the header allows, and `possible` are those to try if none of them
    fits. The source must already have its lattice, and any checksum or plaquette of its header.
    """
    file.seek(region.offset)
    start = file.read(min(region.length, _LONGEST_SITE))
    length, volume = region.length, math.prod(source.lattice)
    for layout in (*stated, *possible, *_OTHER_GROUPS):
        if layout.site_bytes * volume == length and layout.suits(start):
            if layout.colours != 3:
                raise source.refusal(f"has the size and links of SU({layout.colours})", ONLY_SU3)
            return layout
    if source.has_extents_from_user:
        raise source.refusal(
            f"has {length} bytes of data, which are no SU(3) field on the lattice "
            f"{list(source.lattice)}",
            "It does not give its extents, so check those that you gave.",
        )

    suitable = [layout for layout in stated if layout.suits(start)]
    candidates = suitable or stated
    can_check = suitable and (source.checksum is not None or source.plaquette)
    for layout in candidates:
        size = layout.site_bytes * volume
        if can_check and not region.is_exact and size < length < 2 * size:
            source.note_trailing_bytes(length - size)
            return layout
        if size == length:
            return layout  # the checks of the whole field say what is wrong with its first links
    if not suitable and any(length == volume * n * b for n in _QUARK_COMPONENTS for b in (8, 16)):
        raise source.refusal(
            f"has {length // volume} bytes at each site, the size of a quark field or a propagator",
            ONLY_SU3,
        )
    size = candidates[0].site_bytes * volume
    raise source.refusal(
        f"has {length} bytes of links, but a field on its lattice, {list(source.lattice)}, "
        f"has {size}",
        TRUNCATED
        if length < size
        else "It holds more than one field, or its header is damaged. Give a file with one field.",
    )
