"""One of the independent chains of a sector, and its round trips in S.

A round trip, the paper's "sweep", goes from the weight's first interval to its last and back, or
the other way round.
"""

from dataclasses import dataclass, field
from typing import Any

from hpc_muca.sampling.chain import Block, Position
from hpc_muca.sampling.weight import SplineWeight


@dataclass
class Crossings:
    """A count of the passages from one end of the range to the other."""

    count: int = 0
    last_end: int = 0  # −1 for low actions, +1 for high ones, 0 before either is reached

    def record(self, action: float, weight: SplineWeight) -> bool:
        """Take note of the walker's action, and return whether it completes a crossing."""
        interval = weight.interval(action)
        end = -1 if interval <= 0 else 1 if interval >= len(weight.values) - 2 else 0
        crossed = end * self.last_end < 0
        if crossed:
            self.count += 1
        self.last_end = end or self.last_end
        return crossed

    @property
    def round_trips(self) -> int:
        return self.count // 2


@dataclass
class Visit:
    """A walker's stay at one place, which is a coupling or a window.

    The walker first travels there without the Metropolis step, which far from equilibrium would
    reject everything. It then discards a burn-in, and at last its blocks are recorded as samples.
    """

    place: int  # the number of the coupling or window
    number: int  # it counts the walker's visits from 0
    # Whether the walker is still on its way, without the Metropolis step.
    is_travelling: bool = False
    burn_in: int = 0  # the updates to discard
    discarded: int = 0  # those discarded so far
    updates: int = 0  # those made after the burn-in
    length: float = 0.0  # the updates after which the walker may move on
    # S on the way to a coupling, for as long as it drifts.
    actions: list[float] = field(default_factory=list)
    is_recording: bool = False  # in a window, recording begins with a block that is accepted

    @property
    def is_burning_in(self) -> bool:
        """Whether the walker has yet to arrive, or to discard all that it must."""
        return self.is_travelling or self.discarded < self.burn_in


@dataclass
class Walker:
    """One Markov chain. All that it has besides is its field, which a team of ranks holds."""

    number: int  # it names the walker's random stream and its samples, and is never given out twice
    position: Position = field(default_factory=Position)
    # Its passages across the range of its weight.
    crossings: Crossings = field(default_factory=Crossings)
    burnt: int = 0  # the updates that were discarded after its weight had been frozen
    visit: Visit | None = None  # only where the walker tours several places

    def begin_visit(self, place: int, **details: Any) -> Visit:
        """Move on to a place. The `details` are the further fields of the visit."""
        self.visit = Visit(place, self.visit.number + 1 if self.visit else 0, **details)
        return self.visit

    def has_burnt_in(self, block: Block, burn_in: float) -> bool:
        """Return whether this block comes after the burn-in, and otherwise count it as discarded.

        A burn-in under the frozen weight is needed because clones start from one state, and
        building ends at an end of the range. It is a fixed number of updates, because starting at
        an event such as a crossing would itself be a bias.
        """
        if self.burnt >= burn_in:
            return True
        self.burnt += len(block.outcomes)
        if self.burnt >= burn_in:
            self.crossings = Crossings()
        return False
