"""A forecast of what a run will cost, and the timings on which it rests."""

import math
from typing import NamedTuple

DEFAULT_ERROR = 0.2  # the error of ln χ that gives the axion's mass to 10%
ANCHORED_ERROR = 0.3  # the default with an anchor, whose error adds to that of the ratios
LENGTH_MARGIN = 1.2  # the factor on a forecast length, whose own error is about that large


class Timings(NamedTuple):
    """The core-seconds that each kind of work takes on the whole lattice, and the width of S."""

    heatbath: float  # one update by the heatbath, with its overrelaxation
    per_cost: float  # one unit of `dynamics.costs` in HMC
    check: float  # one sector check, with the measurements of a sample
    bias_force: float  # the force of the bias potential, per unit of the cost of its smearing
    width: float  # the standard deviation of S at a fixed coupling

    def scaled(self, volume: float) -> "Timings":
        """Return the timings on a lattice with `volume` times as many sites."""
        *seconds, width = self
        return Timings._make([*(volume * each for each in seconds), math.sqrt(volume) * width])


class Forecast(NamedTuple):
    """The cost of a run, and its error as a function of its length."""

    preparation: float  # the core-seconds before production
    per_update: float  # the core-seconds for one production update of every chain
    variance: float  # the variance times the updates, at the `usual_error` if there is one
    fewest: float  # the fewest updates that give a reliable error
    burn_in: float  # the updates that each further walker discards
    # Below this error the estimator trades noise for bias, and its error falls only as the cube
    # root of the updates. It is 0 for an estimator without a bias.
    usual_error: float = 0.0

    def error(self, updates: int) -> float:
        """Return the total error after so many production updates."""
        error = math.sqrt(self.variance / updates)
        return max(error, math.pow(self.usual_error * error**2, 1 / 3))

    def updates_for(self, error: float) -> int:
        """Return the updates for a reliable result with this error."""
        updates = self.variance / error**2 * max(self.usual_error / error, 1)
        return math.ceil(max(updates, self.fewest))

    def hours(self, updates: int) -> float:
        """Return the core-hours of a run with so many production updates."""
        return (self.preparation + updates * self.per_update) / 3600
