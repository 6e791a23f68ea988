"""How χ of hot pure glue depends on the spatial box.

The distance of ln χ from its value in infinite volume is taken to be proportional to
x = 1/(V T³), which is (Nt/Ns)³ in a cubic box. That is cautious, since screening makes it fall
faster. `docs/absolute.md` gives the measurement on which the numbers here rest.
"""

import math
from collections.abc import Sequence

# The size of d ln χ/dx: its measured value and the error of that, added in quadrature.
_SLOPE = 2.6
# That slope is taken to hold from this Ns/Nt and this T/Tc upwards.
NARROWEST, COLDEST = 2.0, 2.0


def inverse_volume(extents: Sequence[int]) -> float:
    """Return x = 1/(V T³) for a lattice with the extents Nt, Nx, Ny and Nz."""
    nt, *space = extents
    return nt**3 / math.prod(space)


def volume_error(extents: Sequence[int]) -> float:
    """Return how far ln χ in this box may lie from its value in infinite volume."""
    return _SLOPE * inverse_volume(extents)


def box_error(anchor: Sequence[int], ratios: Sequence[int]) -> float:
    """Return the error of ln χ from taking the anchor in another box than the ratios.

    It is negative if the anchor's box is the wider one.
    """
    return volume_error(anchor) - volume_error(ratios)


def aspect_for(extents: Sequence[int], error: float) -> float:
    """Return the smallest Ns/Nt, in tenths, whose `box_error` beside this lattice is allowed."""
    aspect = (inverse_volume(extents) + error / _SLOPE) ** (-1 / 3)
    return max(math.ceil(10 * aspect) / 10, NARROWEST)


def spatial_extent(nt: int, aspect: float) -> int:
    """Return the smallest even Ns for which Ns/Nt is at least `aspect`."""
    return 2 * math.ceil(round(aspect * nt / 2, 6))


def narrowed(extents: Sequence[int], aspect: float) -> list[int]:
    """Return the lattice with its spatial extents cut down to this Ns/Nt, where they are larger."""
    nt, *space = extents
    return [nt, *(min(extent, spatial_extent(nt, aspect)) for extent in space)]
