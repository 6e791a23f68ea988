"""What a checkpoint keeps of a multicanonical run."""

from dataclasses import dataclass

from hpc_muca.methods.multicanonical.coupling_scan import CouplingScan
from hpc_muca.methods.multicanonical.scan import TemperatureScan
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.state import RunState, SectorState


@dataclass
class MulticanonicalSector(SectorState):
    """Each sector has a W of its own."""

    scan: CouplingScan | TemperatureScan | None = None  # while W is being read from the fields
    builder: Builder | None = None  # it holds W from then on
    retuned: int = 0  # the updates that were spent on tuning the step count under W
    round_trips: int = 0  # in production, of all walkers that there have been


@dataclass
class MulticanonicalState(RunState[MulticanonicalSector]):
    sectors: tuple[MulticanonicalSector, MulticanonicalSector]
