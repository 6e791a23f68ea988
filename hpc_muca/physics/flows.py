"""Schemes for the Wilson flow dU/dt = −A U, in equal steps ε.

A step has stages. Each is X ← keep X − weight ε A, and then U ← exp(X) U, at the cost of a force.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from hpc_muca.dynamics import costs

LONGER = 1 / 8  # of its time, by which a flow goes on to show how much that time matters


class FlowScheme(NamedTuple):
    stages: tuple[tuple[float, float], ...]  # keep and weight
    usual_step: float
    longest_step: float  # a little longer, and the shortest waves grow instead of decaying


FLOW_SCHEMES = {
    # Lüscher's third-order Runge–Kutta scheme (arXiv:1006.4518).
    "rk3": FlowScheme(((0.0, 1 / 4), (-17 / 9, 8 / 9), (-1.0, 3 / 4)), 0.15, 0.15),
    # Euler's steps are those of stout smearing.
    "euler": FlowScheme(((0.0, 1.0),), 0.12, 0.12),
}


class Flow(NamedTuple):
    time: float
    largest_step: float
    scheme: str = "rk3"

    @property
    def steps(self) -> int:
        return math.ceil(self.time / self.largest_step - 1e-9)

    @property
    def stages(self) -> tuple[tuple[float, float], ...]:
        return FLOW_SCHEMES[self.scheme].stages

    @property
    def forces(self) -> int:
        return self.steps * len(self.stages)


class StoutSmearing(NamedTuple):
    """The way to Q′: the sizes of its stout steps. A corrected Q′ is quieter, but has no force."""

    steps: tuple[float, ...] = ()
    corrected: bool = False

    @property
    def cost(self) -> float:
        return len(self.steps) * costs.STOUT_STEP + costs.CLOVER + self.corrected * costs.CORRECTION
