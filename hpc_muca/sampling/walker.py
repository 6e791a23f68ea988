"""One of the independent chains of a sector, and its round trips in S.

A round trip, the paper's "sweep", goes from the weight's first interval to its last and back, or
the other way round.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from hpc_muca.sampling.chain import Block, Position
from hpc_muca.sampling.weight import SplineWeight


@dataclass
class Crossings:
    """Counts the passages from one end of the range to the other."""

    count: int = 0
    last_end: int = 0  # −1 for low actions, +1 for high ones, 0 before either is reached

    def visit(self, action: float, weight: SplineWeight) -> bool:
        """Whether this action completes a crossing."""
        interval = weight.interval(action)
        end = -1 if interval <= 0 else 1 if interval >= len(weight.values) - 2 else 0
        crossed = end * self.last_end < 0
        self.count += crossed
        self.last_end = end or self.last_end
        return crossed

    @property
    def round_trips(self) -> int:
        return self.count // 2


@dataclass
class Walker:
    number: int  # names its random stream and its samples; never given out twice
    position: Position = field(default_factory=Position)


@dataclass
class RoamingWalker(Walker):
    """One that crosses the range of a weight that is built and then frozen."""

    crossings: Crossings = field(default_factory=Crossings)
    burnt: int = 0  # updates under the frozen weight that were discarded

    def has_burnt_in(self, block: Block, burn_in: float) -> bool:
        """Whether this block comes after the updates that are discarded under a frozen weight.

        Clones start from one state, and building ends at an end of the range. The count is fixed,
        because starting at an event such as a crossing would itself be a bias.
        """
        if self.burnt >= burn_in:
            return True
        self.burnt += len(block.outcomes)
        if self.burnt >= burn_in:
            self.crossings = Crossings()
        return False
