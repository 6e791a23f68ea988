"""What a checkpoint keeps of a slope run."""

from __future__ import annotations

from dataclasses import dataclass, field

from hpc_muca.sampling.state import RunState, SectorState
from hpc_muca.sampling.walker import Walker


@dataclass
class SlopeVisit:
    """A walker's stay at one coupling."""

    node: int
    number: int  # counts the walker's visits
    actions: list[float] = field(default_factory=list)  # until S stops drifting
    settling: int | None = None  # the updates to discard, known once it has stopped
    updates: int = 0  # of blocks that moved while settling, and then of all
    length: float = 0.0  # the updates to record, after which the walker may move on

    @property
    def is_settling(self) -> bool:
        return self.settling is None or self.updates < self.settling


@dataclass
class SlopeWalker(Walker):
    visit: SlopeVisit | None = None


@dataclass
class SlopeSector(SectorState[SlopeWalker]):
    walkers: list[SlopeWalker]
    node_updates: list[int] = field(default_factory=list)  # of production, at each coupling
    unsettled: list[float] = field(default_factory=list)  # the couplings where S kept drifting
    least_settling: int | None = None  # of any visit so far


@dataclass
class SlopeState(RunState[SlopeSector]):
    sectors: tuple[SlopeSector, SlopeSector]
    # The couplings that the run has added, where the quadrature dominated its error. They follow
    # those of the configuration in each sector's `node_updates`.
    added: list[float] = field(default_factory=list)
