"""Choosing the number of integration steps from the ΔH of trajectories in equilibrium."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from statistics import NormalDist

from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import Integrator

_ENOUGH = 10  # trajectories at a step count before anything is concluded from them
_WORST = 10.0  # |ΔH| beyond this says only that the step is far too long
_SIMILAR = 1.3  # step counts within this factor obey the power law well enough to be pooled
_MOST_STEPS = 1000


def cautious_steps(integrator: Integrator, length: float) -> int:
    """A step count that is stable from any start, with a force every 0.05."""
    return math.ceil(length / (0.05 * len(integrator.moves)) - 1e-9)


@dataclass
class StepTuner:
    """Finds the fewest steps that reach an acceptance, which is erfc(rms ΔH / √8)."""

    steps: int
    squares: dict[int, list[float]] = field(default_factory=dict)  # steps → ΔH² of each try
    fewest: int = 1

    def observe(self, hmc: Hmc, delta_h: list[float], acceptance: float) -> None:
        """Learn from some trajectories, and adjust the step count."""
        order = hmc.integrator.order
        self.squares.setdefault(hmc.steps, []).extend(min(abs(x), _WORST) ** 2 for x in delta_h)
        if len(self.squares.get(self.steps, ())) >= _ENOUGH:
            target = (2 * NormalDist().inv_cdf(1 - acceptance / 2)) ** 2
            candidates = range(
                max(math.ceil(self.steps / 2), self.fewest), min(2 * self.steps, _MOST_STEPS) + 1
            )
            enough = (n for n in candidates if self._mean_square(n, order) <= target)
            self.steps = next(enough, candidates[-1])

    def _mean_square(self, steps: int, order: int) -> float:
        similar = [n for n in sorted(self.squares) if 1 / _SIMILAR <= n / steps <= _SIMILAR]
        if sum(len(self.squares[n]) for n in similar) < _ENOUGH:
            similar = sorted({*similar, self.steps})
        scaled = [x * (n / steps) ** (2 * order) for n in similar for x in self.squares[n]]
        return math.fsum(scaled) / len(scaled)
