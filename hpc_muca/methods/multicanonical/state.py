"""What a checkpoint keeps of a multicanonical run."""

from dataclasses import dataclass

from hpc_muca.methods.multicanonical.coupling_scan import CouplingScan
from hpc_muca.methods.multicanonical.scan import TemperatureScan
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.state import RunState, SectorState


@dataclass
class MulticanonicalSector(SectorState):
    """The state of one sector, which has a W of its own."""

    # The pass over the couplings, while W is being read from the fields.
    scan: CouplingScan | TemperatureScan | None = None
    builder: Builder | None = None  # it holds W from then on
    retuned: int = 0  # the updates that were spent on tuning the step count under W
    round_trips: int = 0  # those of production, by all walkers that there have been


@dataclass
class MulticanonicalState(RunState[MulticanonicalSector]):
    """The state of a run of the multicanonical method."""

    sectors: tuple[MulticanonicalSector, MulticanonicalSector]
