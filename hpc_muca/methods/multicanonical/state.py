"""What a checkpoint keeps of a multicanonical run."""

from __future__ import annotations

from dataclasses import dataclass, field

from hpc_muca.methods.multicanonical.coupling_scan import CouplingScan
from hpc_muca.methods.multicanonical.scan import TemperatureScan
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.state import RunState, SectorState
from hpc_muca.sampling.walker import RoamingWalker


@dataclass
class WindowVisit:
    """A walker's stay in one window."""

    window: int
    number: int  # counts the walker's visits
    burn_in: int  # the updates that are still to be discarded, once it has arrived
    is_travelling: bool
    is_recording: bool = False
    updates: int = 0  # after the burn-in
    length: float = 0.0  # the updates after which the walker may move on


@dataclass
class TouringWalker(RoamingWalker):
    visit: WindowVisit | None = None  # only where there are windows


@dataclass
class MulticanonicalSector(SectorState[TouringWalker]):
    walkers: list[TouringWalker]
    scan: CouplingScan | TemperatureScan | None = None  # while W is being read
    builder: Builder | None = None
    retuned: int = 0  # updates spent on tuning the step count under W
    round_trips: int = 0  # in production, of all walkers that there have been
    window_updates: list[int] = field(default_factory=list)  # of production, if it has windows
    least_burn_in: int | None = None  # of any visit to one


@dataclass
class MulticanonicalState(RunState[MulticanonicalSector]):
    sectors: tuple[MulticanonicalSector, MulticanonicalSector]
