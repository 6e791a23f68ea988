"""How walkers share out their time between several places, which are couplings or windows.

The first tour is short, so that a run which is stopped early has samples everywhere. Each later
tour triples the updates that a place has. After a move the field remembers where it came from, and
that gives a bias in proportion to the number of visits. Their number grows only as the logarithm of
the run's length, so this bias falls faster than the statistical error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_muca.sampling.walker import Walker

_GROWTH = 3  # the factor by which each tour multiplies the updates that a place has


def visit_length(first: float, made: float) -> float:
    """Return the updates of the next visit to a place that has `made` updates already.

    `first` is the length of a first visit.
    """
    return max(first, (_GROWTH - 1) * made)


def tour_count(first: float, updates: float) -> int:
    """Return the tours that make so many updates in all, if the first tour makes `first`."""
    return 1 + math.ceil(math.log(max(updates / first, 1), _GROWTH))


@dataclass(frozen=True)
class Tour:
    """The present state of a sector's tour. Each array has one entry for each place."""

    shares: np.ndarray  # the relative amount of work; it must sum to 1 for `keep_to_stretch`
    first_visits: np.ndarray  # the updates of a first visit
    made: np.ndarray  # the production updates so far
    missing: np.ndarray  # the production updates that are still due
    walkers: Sequence[Walker]  # by slot

    def crowds(self, slot: int) -> np.ndarray:
        """Count the walkers at each place, apart from the one in this slot."""
        places = [w.visit.place for n, w in enumerate(self.walkers) if w.visit and n != slot]
        return np.bincount(np.array(places, int), minlength=len(self.shares))

    def next_place(self, slot: int, distances: Sequence[float], keep_to_stretch: bool) -> int:
        """Choose an unfinished place: the least crowded, then the least visited, then the nearest.

        With `keep_to_stretch`, each walker has a stretch of neighbouring places, which it prefers
        to all others that are as crowded. If all places are finished, the nearest is returned.
        """
        is_elsewhere = np.zeros(len(self.shares), bool)
        if keep_to_stretch:
            middles = self.shares.cumsum() - self.shares / 2
            is_elsewhere = (middles * len(self.walkers)).astype(int) != slot
        crowding = self.crowds(slot) / self.shares
        visits = np.round(np.log1p((_GROWTH - 1) * self.made / self.first_visits) / np.log(_GROWTH))
        unfinished: list[int] = np.flatnonzero(self.missing).tolist()
        return min(
            unfinished,
            key=lambda place: (
                crowding[place],
                is_elsewhere[place],
                visits[place],
                distances[place],
            ),
            default=int(np.argmin(distances)),
        )

    def visit_length(self, place: int) -> float:
        """Return the updates that the next visit to a place is to record."""
        return visit_length(float(self.first_visits[place]), int(self.made[place]))
