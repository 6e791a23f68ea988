"""One of the independent chains of a sector, and its round trips in S.

A round trip, the paper's "sweep", goes from the weight's first interval to its last and back, or
the other way round.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from hpc_muca.sampling.chain import Position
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
class Visit:
    """A walker's stay at one coupling of the slope or the charge method."""

    node: int
    number: int  # counts the walker's visits
    actions: list[float] = field(default_factory=list)  # until S stops drifting
    settling: int | None = None  # the updates to discard, known once it has stopped
    updates: int = 0  # of blocks that moved while settling, and then of all

    @property
    def is_settling(self) -> bool:
        return self.settling is None or self.updates < self.settling


@dataclass
class Walker:
    number: int  # names its random stream and its samples; never given out twice
    position: Position = field(default_factory=Position)
    crossings: Crossings = field(default_factory=Crossings)
    burnt: int = 0  # updates under the frozen weight that were discarded
    visit: Visit | None = None
