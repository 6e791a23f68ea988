"""The builder of section 3.3 of the paper, which raises W wherever the chains are.

Each sample adds a small amount s_r, the strength, to the knots around it. That drives the chains
away from where they have been, until their histogram is flat. The charge method builds its bias
potential in the same way, with the potential's variable in the place of S.

The strength falls after each period. For up to seven walkers a period is one round trip, as in the
paper, counted over all of them. More walkers finish their trips in bunches, faster than W can
settle, so a period then lasts until they have made a quarter of a round trip each.
"""

from dataclasses import dataclass, field

import numpy as np

from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.weight import SplineWeight

_LAST_PERIODS = 5  # building ends when so many periods together change W by less than 1
BUILDING_TRIPS = 12  # the round trips that building usually takes
_LARGEST_CHANGE = 100.0  # the change of W in the first round trip of the paper
_NEGLECTED = 0.4  # an end knot is lowered if it has less than this share of its neighbour's visits
_RAREST = 0.05  # the smallest such share that is believed, which limits how far it is lowered


def initial_change(widths: float) -> float:
    """Return how much the first round trip should change W, if the range has so many widths of S.

    The guess errs in proportion to the range: the paper's spans 300 widths, and it starts at 100.
    In a narrow range the knots lie so close that a large deposit would make W′ wild.
    """
    return min(widths / 3, widths**2 / 18, _LARGEST_CHANGE)


def trips_per_period(walkers: int) -> int:
    """Return the round trips, of all walkers together, after which the strength falls."""
    return max(walkers // 4, 1)


@dataclass
class Builder:
    """A weight W, with the history of its building. A frozen one no longer changes."""

    guess: SplineWeight  # the first guess for W
    weight: SplineWeight  # W as it is now
    strength: float  # s_r, the amount that one sample deposits
    deposited: float = 0.0  # the sum of the deposits in this period
    crossings: int = 0  # the passages from one end of the range to the other in this period
    # For each finished period, the mean amount that it has added to a knot.
    changes: list[float] = field(default_factory=list)
    round_trips: int = 0  # those of all finished periods
    tally: Tally = field(default_factory=Tally)  # the blocks that building has taken
    frozen: bool = False
    # The samples near each knot, leaving out early periods that changed W by 1 or more.
    visits: list[float] = field(default_factory=list)

    def deposit(self, action: float) -> None:
        """Share s_r between the two knots around the action. The end knots get double."""
        weight = self.weight
        i = weight.interval(action)
        if not 0 <= i < len(weight.values) - 1:
            return
        fraction = (action - weight.low) / weight.spacing - i
        amounts = np.zeros(len(weight.values))
        amounts[i : i + 2] = 1 - fraction, fraction
        amounts[[0, -1]] *= 2
        if min(self.changes, default=1) < 1:
            self.visits = np.add(self.visits or 0, amounts).tolist()
        amounts *= self.strength
        self.weight = weight.raised(amounts)
        self.deposited += float(amounts.sum())

    def lower_neglected_ends(self) -> None:
        """Lower W at an end knot that the chains have visited much less than its neighbour.

        A round trip turns at the last knot but one, so it does not notice an end that is too high.
        The true W′ lies within the range of β, which limits how wrong one knot can be. In a narrow
        range the visits are few, and a larger step would only make W′ wild and trap the chain.
        """
        if not (visits := self.visits):
            return
        amounts = np.zeros(len(visits))
        for end, neighbour in (0, 1), (-1, -2):
            if visits[end] < _NEGLECTED * visits[neighbour]:
                amounts[end] = np.log(max(visits[end] / visits[neighbour], _RAREST))
        weight = self.weight
        largest_step = (weight.beta_max - weight.beta_min) * weight.spacing
        self.weight = weight.raised(amounts.clip(min=-largest_step))

    def count_crossing(self, walkers: int, reduction: float) -> bool:
        """Count a walker's crossing of the range, and return whether that has ended a period.

        The strength then halves, or is multiplied by `reduction` once any period has changed W by
        less than 1.
        """
        self.crossings += 1
        if self.crossings < 2 * trips_per_period(walkers):
            return False
        self.changes.append(self.deposited / len(self.weight.values))
        self.round_trips += self.crossings // 2
        self.deposited, self.crossings = 0.0, 0
        self.strength *= reduction if min(self.changes) < 1 else 0.5
        last = self.changes[-_LAST_PERIODS:]
        self.frozen = len(last) == _LAST_PERIODS and sum(last) < 1
        return True

    def share_done(self, walkers: int) -> float:
        """Forecast the share of the building that is done, from the crossings so far."""
        periods = len(self.changes) + self.crossings / (2 * trips_per_period(walkers))
        return periods / max(BUILDING_TRIPS, periods + 1)

    def summary(self, name: str) -> str:
        """Describe the last period for the log, where the weight is called `name`."""
        words = f"round trip {self.round_trips} has changed {name} by {self.changes[-1]:.2f}"
        if self.frozen:
            words += f"; it has converged after {self.tally.updates} updates, and is now fixed"
        return words
