"""What a checkpoint keeps of a slope run."""

from dataclasses import dataclass, field

from hpc_muca.sampling.state import RunState, SectorState


@dataclass
class SlopeState(RunState[SectorState]):
    """The state of a run of the slope method."""

    sectors: tuple[SectorState, SectorState]
    # The couplings that the run has added, where the quadrature dominated its error. They follow
    # those of the configuration in each sector's `place_updates`.
    added: list[float] = field(default_factory=list)
