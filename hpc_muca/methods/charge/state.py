"""What a checkpoint keeps of a run of the charge method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from hpc_muca.dynamics.tuning import StepTuner
from hpc_muca.dynamics.update import Outcome
from hpc_muca.methods.charge.bias import BiasPotential
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.chain import Position
from hpc_muca.sampling.fixed_beta import ThermalisationRun
from hpc_muca.sampling.settings import ChainSettings
from hpc_muca.sampling.state import RunState, SectorState
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.walker import RoamingWalker
from hpc_muca.sampling.watchdog import Watchdog


@dataclass
class ChargeRun(ThermalisationRun):
    """Thermalisation also follows |Q′|."""

    smeared_charges: list[float] = field(default_factory=list)

    def _measure(self, states: Sequence[Outcome | Position]) -> None:
        super()._measure(states)
        self.smeared_charges += [state.smeared_charge for state in states]


@dataclass
class ChargeVisit:
    """A walker's stay at one coupling."""

    node: int
    number: int  # counts the walker's visits
    updates: int = 0


@dataclass
class ChargeWalker(RoamingWalker):
    visit: ChargeVisit | None = None


@dataclass
class ChargeSector(SectorState[ChargeWalker]):
    """The chains that began in one sector."""

    fixed_runs: Sequence[ChargeRun]
    walkers: list[ChargeWalker]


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
        return max(seen, settings.heating if seen else settings.measuring)


@dataclass
class ChargeState(RunState[ChargeSector]):
    sectors: tuple[ChargeSector, ChargeSector]
    couplings: list[CouplingState] = field(default_factory=list)  # those begun so far
    lent: list[tuple[Builder, float | None]] = field(default_factory=list)  # another run's V
