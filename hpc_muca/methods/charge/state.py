"""What a checkpoint keeps of a run of the charge method."""

from __future__ import annotations

from dataclasses import dataclass, field

from hpc_muca.dynamics.tuning import StepTuner
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.settings import ChainSettings
from hpc_muca.sampling.state import RunState, SectorState
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.watchdog import Watchdog


@dataclass
class CouplingState:
    """One coupling, shared by the chains that began in either sector."""

    tuner: StepTuner
    builder: Builder  # of V
    bend: float | None  # likewise
    retuned: int = 0  # updates spent on tuning the step count under V
    watchdog: Watchdog = field(default_factory=Watchdog)
    production: Tally = field(default_factory=Tally)
    round_trips: int = 0

    @property
    def potential(self) -> BiasPotential:
        return BiasPotential(self.builder.weight, self.bend)

    def burn_in(self, settings: ChainSettings) -> float:
        """The updates that each walker discards: a round trip's, if building has shown that."""
        builder = self.builder
        seen = builder.tally.updates / builder.round_trips if builder.round_trips else 0
        return max(
            seen,
            settings.config.thermalisation.heating
            if seen
            else settings.config.thermalisation.measuring,
        )


@dataclass
class ChargeState(RunState[SectorState]):
    sectors: tuple[SectorState, SectorState]
    couplings: list[CouplingState] = field(default_factory=list)  # those begun so far
    lent: list[tuple[Builder, float | None]] = field(default_factory=list)  # another run's V
