"""What a checkpoint keeps of a multicanonical run."""

from __future__ import annotations

from dataclasses import dataclass

from hpc_muca.methods.multicanonical.scan import TemperatureScan
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.state import RunState, SectorState
from hpc_muca.sampling.walker import RoamingWalker


@dataclass
class MulticanonicalSector(SectorState[RoamingWalker]):
    walkers: list[RoamingWalker]
    scan: TemperatureScan | None = None  # while W is being read from the fields
    builder: Builder | None = None
    retuned: int = 0  # updates spent on tuning the step count under W
    round_trips: int = 0  # in production, of all walkers that there have been


@dataclass
class MulticanonicalState(RunState[MulticanonicalSector]):
    sectors: tuple[MulticanonicalSector, MulticanonicalSector]
