"""A forecast of what a run will cost, and the timings on which it rests."""

import math
from typing import NamedTuple

_NEAREST_FLOOR = 1.1  # an error is worth aiming at only if it is so many times the systematic one


class Timings(NamedTuple):
    """Core-seconds on the whole lattice, and what the timing has shown of S."""

    heatbath: float
    per_cost: float  # of HMC, per unit of `dynamics.costs`
    check: float
    bias_force: float
    width: float


class Forecast(NamedTuple):
    """Preparation and updates cost core-seconds, and the error falls as 1/√updates."""

    preparation: float
    per_update: float
    variance: float  # times the updates
    fewest: float  # updates, for a reliable error
    floor: float = 0.0  # the systematic error

    def error(self, updates: int) -> float:
        return math.sqrt(self.variance / updates + self.floor**2)

    def reaches(self, error: float) -> bool:
        return error >= _NEAREST_FLOOR * self.floor

    def updates_for(self, error: float) -> int:
        """Or for the least error that is worth reaching."""
        room = max(error, _NEAREST_FLOOR * self.floor) ** 2 - self.floor**2
        return math.ceil(max(self.variance / room, self.fewest))

    def hours(self, updates: int) -> float:
        return (self.preparation + updates * self.per_update) / 3600
