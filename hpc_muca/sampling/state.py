"""Everything that rank 0 knows about a run in progress.

A checkpoint stores these classes, and those within them, field by field. Renaming or removing a
field changes the checkpoint format; a new field needs a default.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from hpc_muca.dynamics.tuning import LengthTuner, StepTuner
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.fixed_beta import FixedBetaRun
from hpc_muca.sampling.scan import Scan
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.walker import Walker
from hpc_muca.sampling.watchdog import Watchdog
from hpc_muca.sampling.weight import Potential


@dataclass
class SectorState:
    tuner: StepTuner
    fixed_runs: list[FixedBetaRun]
    walkers: list[Walker] = field(default_factory=lambda: [Walker(0)])  # by slot
    walkers_made: int = 1
    builder: Builder | None = None
    retuned: int = 0  # updates spent on tuning the step count under W
    watchdog: Watchdog = field(default_factory=Watchdog)
    production: Tally = field(default_factory=Tally)
    round_trips: int = 0  # in production, of all walkers that there have been
    lengths: LengthTuner = field(default_factory=LengthTuner)
    check_every: int | None = None  # once it is tuned
    scan: Scan | None = None
    node_updates: list[int] = field(default_factory=list)  # of the slope method's production
    unsettled: list[float] = field(default_factory=list)  # its couplings where S kept drifting
    phase: int = 0  # of the next block, in the cycle of their lengths


@dataclass
class CouplingState:
    """One coupling of the charge method, shared by the chains that began in either sector."""

    tuner: StepTuner
    builder: Builder  # of V
    bend: float | None  # likewise
    retuned: int = 0  # updates spent on tuning the step count under V
    watchdog: Watchdog = field(default_factory=Watchdog)
    production: Tally = field(default_factory=Tally)
    round_trips: int = 0

    @property
    def potential(self) -> Potential:
        return Potential(self.builder.weight, self.bend)


@dataclass
class State:
    sectors: tuple[SectorState, SectorState]
    extended_to: int = 0  # the production updates that a target error has called for
    doubtful_extensions: int = 0  # those made in a row only because the error was unreliable
    couplings: list[CouplingState] = field(default_factory=list)  # those begun so far
    lent: list[tuple[Builder, float | None]] = field(default_factory=list)  # another run's V
    salt: int = 0  # of the random streams
