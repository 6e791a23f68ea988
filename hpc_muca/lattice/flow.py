"""The Wilson flow dU/dt = −A U, by Lüscher's third-order Runge–Kutta scheme (arXiv:1006.4518)."""

from __future__ import annotations

import math

from hpc_muca.kernels.links import kick_and_move
from hpc_muca.lattice.workspace import Workspace

# Each stage is X ← keep X − weight ε A, then U ← exp(X) U.
_STAGES = ((0.0, 1 / 4), (-17 / 9, 8 / 9), (-1.0, 3 / 4))


def flow(work: Workspace, time: float, largest_step: float) -> None:
    """Flow the workspace's links for `time`, in equal steps. Collective."""
    steps = math.ceil(time / largest_step - 1e-9)
    work.momenta[:] = 0  # what was here may hold NaN, which even a `keep` of 0 would keep
    for _ in range(steps):
        for keep, weight in _STAGES:
            work.compute_force()
            kick = -weight * time / steps
            kick_and_move(work.links, work.momenta, work.force, None, keep, kick, 1.0)
