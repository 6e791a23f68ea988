"""How long a walker stays at a coupling or in a window, when it has several to cover.

The first tour is short, so that a run which is stopped early has samples everywhere. Each later
tour triples the updates that a place has. After a move the field remembers where it came from, and
that gives a bias in proportion to the number of visits. Their number grows only as the logarithm of
the run's length, so this bias falls faster than the statistical error.
"""

from __future__ import annotations

import numpy as np

_GROWTH = 3


def visit_length(first: float, made: float) -> float:
    """Return the updates of the next visit to a place, which has `made` so many already."""
    return max(first, (_GROWTH - 1) * made)


def tours_made(first: np.ndarray, made: np.ndarray) -> np.ndarray:
    """Count the visits that each place has had, from its updates and those of a first visit."""
    return np.round(np.log1p((_GROWTH - 1) * made / first) / np.log(_GROWTH))
