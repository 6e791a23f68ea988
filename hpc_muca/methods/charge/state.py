"""What a checkpoint keeps of a run of the charge method."""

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
    """The state at one coupling, which the chains that began in either sector share."""

    tuner: StepTuner  # it holds the step count of HMC under V
    builder: Builder  # it holds the spline of V
    bend: float | None  # the `BiasPotential.bend` of V
    retuned: int = 0  # the updates that were spent on tuning the step count under V
    watchdog: Watchdog = field(default_factory=Watchdog)
    production: Tally = field(default_factory=Tally)  # the blocks that have become samples
    round_trips: int = 0  # those of production, by all walkers

    @property
    def potential(self) -> BiasPotential:
        """The bias potential V, as far as it has been built."""
        return BiasPotential(self.builder.weight, self.bend)

    def burn_in(self, settings: ChainSettings) -> float:
        """Return the updates that a walker discards: those of a round trip, if building saw any."""
        lengths = settings.config.thermalisation
        if not self.builder.round_trips:
            return lengths.measuring
        return max(self.builder.tally.updates / self.builder.round_trips, lengths.heating)


@dataclass
class ChargeState(RunState[SectorState]):
    """The state of a run of the charge method."""

    sectors: tuple[SectorState, SectorState]
    # Those that have been begun so far.
    couplings: list[CouplingState] = field(default_factory=list)
    # The builder and the bend of V at each coupling, if `weight.reuse` takes them from another run.
    lent: list[tuple[Builder, float | None]] = field(default_factory=list)
