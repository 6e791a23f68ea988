"""What can be said of the SU(3) model without a lattice in memory, and so without MPI or numba."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hpc_muca.actions.wilson import PLAQUETTES_PER_SITE

OBSERVABLES = ("plaquette", "polyakov_loop")

# A smooth caloron survives the flow from a radius of about 3 on. At Nt = 4 it takes one so large
# that it has split into monopoles.
_SIZE_FACTORS = (1.0, 2.0, 1.4, 3.0, 0.75, 5.0)
STARTS = (1, len(_SIZE_FACTORS))


def caloron_size(lattice: Sequence[int], attempt: int) -> float:
    """The radius for a |Q| = 1 start. The first is 0.4/T, typical of hot gauge fields."""
    return max(0.4 * min(lattice), 3.0 if min(lattice) > 4 else 6.0) * _SIZE_FACTORS[attempt]


def volumes(lattice: Sequence[int]) -> dict[str, int]:
    """How many terms each observable averages, which turns its variance into a susceptibility."""
    return dict(
        zip(
            OBSERVABLES,
            (PLAQUETTES_PER_SITE * math.prod(lattice), math.prod(lattice[1:])),
            strict=True,
        )
    )


def sector_of(charge: float, threshold: float) -> int:
    """Sector n has n − 1 + threshold ≤ |Q| < n + threshold. It is −1 if Q is not a number."""
    return math.floor(abs(charge) - threshold) + 1 if math.isfinite(charge) else -1
