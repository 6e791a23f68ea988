"""What every method asks of its chains. `docs/configuration.md` explains each number."""

from __future__ import annotations

from dataclasses import dataclass

from hpc_muca.dynamics.hmc import Forces
from hpc_muca.dynamics.integrators import Integrator
from hpc_muca.dynamics.tuning import FIRST_LENGTH, StepTuner, cautious_steps

SECTORS = (0, 1)
SECTOR_NAMES = ("Q = 0", "|Q| = 1")


@dataclass(frozen=True)
class ChainSettings:
    seed: int
    sectors: tuple[int, ...]  # those in which chains begin
    starts: tuple[int, int]  # per sector, how many different starting states the system has
    constrained: bool  # otherwise there are no sector checks

    reads: bool  # whether production records the derivatives of S at every update
    uses_every_update: bool  # whether the estimator does
    maps: bool  # whether production records the shells around the caloron
    longest_local_block: int  # if so; the flowed maps forget themselves in about that time

    overrelaxation: int | None  # None for HMC
    integrator: Integrator
    forces: Forces
    trajectory_length: float | None
    steps: int | None
    acceptance: float
    check_every: tuple[int, int] | None
    check_cost: float  # in the units of `dynamics.costs`
    varies_blocks: bool  # whether the blocks of |Q| = 1 differ in length

    edge_moves: bool  # whether a field near the edge of |Q| = 1 makes small moves before a block
    heating: int
    tuning: int
    measuring: int
    production: int | None  # the updates, unless the run chooses its own length
    patience: float

    def first_tuner(self) -> StepTuner:
        length = self.trajectory_length or FIRST_LENGTH
        return StepTuner(self.steps or cautious_steps(self.integrator, length))
