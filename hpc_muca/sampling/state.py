"""What rank 0 knows about a run in progress, under any method. Each method adds its own fields.

A checkpoint stores these classes, and those within them, field by field. Renaming or removing a
field changes the checkpoint format; a new field needs a default. A subclass must name the types of
the fields that are generic here, since they are read back by their annotations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from hpc_muca.dynamics.tuning import LengthTuner, StepTuner
from hpc_muca.sampling.fixed_beta import ThermalisationRun
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.walker import Walker
from hpc_muca.sampling.watchdog import Watchdog

WalkerT = TypeVar("WalkerT", bound=Walker)


@dataclass
class SectorState(Generic[WalkerT]):
    tuner: StepTuner
    fixed_runs: Sequence[ThermalisationRun]
    walkers: list[WalkerT]  # by slot
    walkers_made: int = 1
    watchdog: Watchdog = field(default_factory=Watchdog)
    production: Tally = field(default_factory=Tally)
    lengths: LengthTuner = field(default_factory=LengthTuner)
    check_every: int | None = None  # once it is tuned
    phase: int = 0  # of the next block, in the cycle of their lengths
    extended_to: int = 0  # the production updates that a target error has called for


SectorT = TypeVar("SectorT", bound=SectorState)


@dataclass
class RunState(Generic[SectorT]):
    sectors: tuple[SectorT, SectorT]
    extended_to: int = 0  # the same, where the sectors share one count
    anchor_extended_to: int = 0  # and for the run's anchor
    doubtful_extensions: int = 0  # those made in a row only because the error was unreliable
    # Whether an earlier look at the error has forecast that the present length is enough.
    is_length_forecast: bool = False
    salt: int = 0  # of the random streams


StateT = TypeVar("StateT", bound=RunState)
