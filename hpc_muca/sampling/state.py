"""What rank 0 knows about a run in progress, under any method. A method may add fields of its own.

A checkpoint stores these classes, and those within them, field by field. Renaming or removing a
field changes the checkpoint format, and a new field needs a default. A subclass must name the type
of `sectors` again, since the fields are read back by their annotations.
"""

from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

from hpc_muca.dynamics.tuning import LengthTuner, StepTuner
from hpc_muca.sampling.settings import ChainSettings
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.thermalisation import ThermalisationRun
from hpc_muca.sampling.walker import Walker
from hpc_muca.sampling.watchdog import Watchdog


@dataclass
class SectorState:
    """The chains that began in one sector."""

    tuner: StepTuner  # it holds the step count of HMC
    thermalisation: list[ThermalisationRun]  # the short runs at fixed couplings, in their order
    walkers: list[Walker]  # the present walkers, whose indices in this list are their slots
    walkers_made: int = 1  # all that there have been, which gives the next one its number
    watchdog: Watchdog = field(default_factory=Watchdog)
    production: Tally = field(default_factory=Tally)  # the blocks that have become samples
    # It holds the trajectory length of HMC.
    lengths: LengthTuner = field(default_factory=LengthTuner)
    check_every: int | None = None  # the updates per block, once that has been tuned
    phase: int = 0  # the index of the next block in the cycle of their lengths
    extended_to: int = 0  # the production updates that a target error has called for
    # The rest belongs to walkers that tour several places, which are couplings or windows.
    place_updates: list[int] = field(default_factory=list)  # the production updates at each place
    least_burn_in: int | None = None  # the fewest updates that any visit has discarded
    unsettled: list[float] = field(default_factory=list)  # the couplings where S kept drifting

    @classmethod
    def new(cls, settings: ChainSettings, first: float, *others: float) -> Self:
        """Return a sector that thermalises one field at each of these couplings in turn."""
        runs = [ThermalisationRun(first, start=0), *(ThermalisationRun(b, None) for b in others)]
        return cls(settings.first_tuner(), runs, [Walker(0)])


SectorT = TypeVar("SectorT", bound=SectorState)


@dataclass
class RunState(Generic[SectorT]):
    """Both sectors, and what has been decided about the length of the run."""

    sectors: tuple[SectorT, SectorT]
    # The production updates that a target error has called for, if the sectors share them.
    extended_to: int = 0
    anchor_extended_to: int = 0  # the updates that it has called for in the run's anchor
    doubtful_extensions: int = 0  # the extensions in a row that only an unreliable error caused
    # Whether an earlier look at the error has forecast that the present length is enough.
    is_length_forecast: bool = False
    salt: int = 0  # it sets the random streams apart from those of other physics with the same seed

    def forget_extensions(self) -> None:
        """Go back to the configured length, after the user has changed that or the target error."""
        self.extended_to = self.anchor_extended_to = self.doubtful_extensions = 0
        for sector in self.sectors:
            sector.extended_to = 0


AnyRunState = RunState[Any]
StateT = TypeVar("StateT", bound=AnyRunState)
