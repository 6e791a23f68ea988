"""A forecast of what a run will cost, and the timings on which it rests."""

import math
from typing import NamedTuple

_NEAREST_FLOOR = 1.1  # an error is worth aiming at only if it is so many times the systematic one


class Timings(NamedTuple):
    """The core-seconds that each kind of work takes on the whole lattice, and the width of S."""

    heatbath: float  # one update by the heatbath, with its overrelaxation
    per_cost: float  # one unit of `dynamics.costs` in HMC
    check: float  # one sector check
    bias_force: float  # one evaluation of the force of the bias potential
    width: float  # the standard deviation of S at a fixed coupling


class Forecast(NamedTuple):
    """The cost of a run and its error, which falls as 1/√updates down to a systematic floor."""

    preparation: float  # the core-seconds before production
    per_update: float  # the core-seconds for one production update of every chain
    variance: float  # the statistical variance, times the updates
    fewest: float  # the fewest updates that give a reliable error
    floor: float = 0.0  # the systematic error

    def error(self, updates: int) -> float:
        """Return the total error after so many production updates."""
        return math.sqrt(self.variance / updates + self.floor**2)

    def reaches(self, error: float) -> bool:
        """Return whether this error is far enough above the systematic one to aim at."""
        return error >= _NEAREST_FLOOR * self.floor

    def updates_for(self, error: float) -> int:
        """Return the updates for this error, or for the smallest one that is worth aiming at."""
        allowed_variance = max(error, _NEAREST_FLOOR * self.floor) ** 2 - self.floor**2
        return math.ceil(max(self.variance / allowed_variance, self.fewest))

    def hours(self, updates: int) -> float:
        """Return the core-hours of a run with so many production updates."""
        return (self.preparation + updates * self.per_update) / 3600
