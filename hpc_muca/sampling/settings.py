"""What a method is asked to do. `docs/configuration.md` explains each number."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hpc_muca.dynamics.integrators import Integrator

SECTORS = (0, 1)
SECTOR_NAMES = ("Q = 0", "|Q| = 1")


@dataclass(frozen=True)
class ChargeSettings:
    couplings: tuple[float, ...]
    forces: bool
    bias: tuple[float, ...]  # V at equal steps of |Q′|, if it is given
    highest: float | None  # the |Q′| at which V ends
    cost: float  # of Q′


@dataclass(frozen=True)
class Settings:
    beta_min: float
    beta_max: float
    seed: int
    log_temperature: Callable[[float], float]  # ln T at a coupling, up to a constant
    starts: tuple[int, int]  # per sector, how many different starting states the system has

    nodes: tuple[float, ...]  # the couplings of the slope method; none for the multicanonical one
    shares: tuple[float, ...]  # of the updates, in proportion
    settling: int
    reads: bool  # whether production records a reading of every update
    uses_every_update: bool  # whether the estimator does

    overrelaxation: int | None  # None for HMC
    integrator: Integrator
    trajectory_length: float | None
    steps: int | None
    acceptance: float
    check_every: tuple[int, int] | None
    check_cost: float  # in the units of `dynamics.costs`

    heating: int
    tuning: int
    measuring: int

    scans: bool  # whether W comes from the fields' temperature, or from the paper's builder
    knots: int | None
    initial_change: float | None
    reduction: float
    patience: float

    production: int

    charge: ChargeSettings | None = None
    constrained: bool = True
    sectors: tuple[int, ...] = SECTORS  # those that have chains
    maps: bool = False  # whether production records the shells around the caloron
    longest_local_block: int = 0  # if so. The flowed maps forget themselves in about that time.
    varies_blocks: bool = False  # whether the blocks of |Q| = 1 differ in length
