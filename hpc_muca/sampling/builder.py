"""Building W: raise it wherever the chains are, ever more gently (section 3.3 of the paper).

The strength s_r falls after each period. For up to seven walkers a period is one round trip, as in
the paper, counted over all of them. More walkers finish their trips in bunches, faster than W can
settle, so a period then lasts until they have made a quarter of a round trip each.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.weight import SplineWeight

_LAST_PERIODS = 5  # building ends when so many periods together change W by less than 1
BUILDING_TRIPS = 12  # that it usually takes
_LARGEST_CHANGE = 100.0
_NEGLECTED, _RAREST = 0.4, 0.05  # an end knot's visits, as a share of its neighbour's


def initial_change(widths: float) -> float:
    """How much the first round trip should change W, over a range of so many widths of S.

    The guess errs in proportion to the range: the paper's spans 300 widths, and it starts at 100.
    In a narrow range the knots lie so close that a large deposit would make W′ wild.
    """
    return min(widths / 3, widths**2 / 18, _LARGEST_CHANGE)


def trips_per_period(walkers: int) -> int:
    return max(walkers // 4, 1)


@dataclass
class Builder:
    guess: SplineWeight
    weight: SplineWeight
    strength: float  # s_r, per sample
    deposited: float = 0.0  # in this period
    crossings: int = 0  # in this period
    changes: list[float] = field(default_factory=list)  # of W, in each finished period
    round_trips: int = 0
    tally: Tally = field(default_factory=Tally)
    frozen: bool = False
    visits: list[float] = field(default_factory=list)  # of each knot, since W changes by under 1

    def deposit(self, action: float) -> None:
        """Share s_r between the two knots around the action. The end knots get double."""
        weight = self.weight
        knots, i = len(weight.values), weight.interval(action)
        if not 0 <= i < knots - 1:
            return
        fraction = (action - weight.low) / weight.spacing - i
        amounts = np.zeros(knots)
        amounts[i : i + 2] = 1 - fraction, fraction
        amounts[[0, -1]] *= 2
        if min(self.changes, default=1) < 1:
            self.visits = np.add(self.visits or 0, amounts).tolist()
        amounts *= self.strength
        self.weight = weight.raised(amounts)
        self.deposited += float(amounts.sum())

    def lower_neglected_ends(self) -> None:
        """A trip turns at the last knot but one, so it does not notice an end that is too high."""
        if not self.visits:
            return
        visits, amounts = self.visits, np.zeros(len(self.visits))
        for end, neighbour in (0, 1), (-1, -2):
            if visits[end] < _NEGLECTED * visits[neighbour]:
                amounts[end] = np.log(max(visits[end] / visits[neighbour], _RAREST))
        self.weight = self.weight.raised(amounts)

    def count_crossing(self, walkers: int, reduction: float) -> bool:
        """Note that a walker crossed the range. Returns whether that ended a period."""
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

    def summary(self, name: str) -> str:
        """Of the last period, for a weight of this name."""
        frozen = f"; {name} is frozen after {self.tally.updates} updates" if self.frozen else ""
        return f"round trip {self.round_trips} changed {name} by {self.changes[-1]:.2f}{frozen}"
