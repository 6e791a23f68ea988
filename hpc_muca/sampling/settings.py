"""What the multicanonical method is asked to do. `docs/configuration.md` explains each number."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hpc_muca.dynamics.integrators import Integrator

SECTORS = (0, 1)
SECTOR_NAMES = ("Q = 0", "|Q| = 1")


@dataclass(frozen=True)
class Settings:
    beta_min: float
    beta_max: float
    seed: int
    log_temperature: Callable[[float], float]  # ln T at a coupling, up to a constant
    starts: tuple[int, int]  # per sector, how many different starting states the system has

    integrator: Integrator
    trajectory_length: float
    steps: int | None
    acceptance: float
    check_every: tuple[int, int]

    heating: int
    tuning: int
    measuring: int

    knots: int | None
    initial_change: float | None
    reduction: float
    patience: float

    production: int

    def blocks_per_round(self, sector: int) -> int:
        """Enough blocks that both sectors do about the same work between two reports."""
        return round(max(self.check_every) / self.check_every[sector])
