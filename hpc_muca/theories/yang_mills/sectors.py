"""The topological sectors of a gauge field, and the calorons from which |Q| = 1 can start."""

import math
from collections.abc import Sequence

# The factors on the caloron's radius in successive attempts. A smooth caloron survives the gradient
# flow if its radius is about 3 spacings or more. At Nt = 4 it must be so large that it has split
# into monopoles.
_SIZE_FACTORS = (1.0, 2.0, 1.4, 3.0, 0.75, 5.0)
STARTS = (1, len(_SIZE_FACTORS))  # how many different starting fields each sector has


def caloron_size(lattice: Sequence[int], attempt: int) -> float:
    """Return the radius of the starting caloron in this attempt, in lattice spacings.

    The first is 0.4/T, which is typical of hot gauge fields, unless the flow would destroy that.
    """
    return max(0.4 * min(lattice), 3.0 if min(lattice) > 4 else 6.0) * _SIZE_FACTORS[attempt]


def sector_of(charge: float, threshold: float) -> int:
    """Return the n with n − 1 + threshold ≤ |Q| < n + threshold, or −1 if Q is not a number."""
    return math.floor(abs(charge) - threshold) + 1 if math.isfinite(charge) else -1
