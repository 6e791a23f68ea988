"""Choosing the number of steps and the length of a trajectory, from some in equilibrium."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import Integrator
from hpc_muca.dynamics.update import Outcome

_ENOUGH = 10  # trajectories at a step count before anything is concluded from them
_WORST = 10.0  # |ΔH| beyond this says only that the step is far too long
_SIMILAR = 1.3  # step counts within this factor obey the power law well enough to be pooled
_MOST_STEPS = 1000
FIRST_LENGTH = 0.75  # the paper's
_SCOUT_LENGTH, _SCOUT_STEPS = 2.0, 16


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


def scout(hmc: Hmc) -> Hmc:
    """A long trajectory, in steps no longer than these, that reports S all along."""
    steps = max(math.ceil(_SCOUT_LENGTH * hmc.steps / hmc.length), _SCOUT_STEPS)
    return replace(hmc, length=_SCOUT_LENGTH, steps=steps, traced=True)


@dataclass
class LengthTuner:
    """Finds the length with the largest ⟨(ΔS)²⟩ per unit of cost, as the paper does."""

    length: float = FIRST_LENGTH
    scouted: int = 0
    squares: list[float] = field(default_factory=list)  # Σ (ΔS)² after each step of the scouts

    def observe(self, outcomes: list[Outcome]) -> None:
        self.scouted += len(outcomes)
        for outcome in outcomes:
            if outcome.path:
                self.squares = (np.square(outcome.path) + (self.squares or 0)).tolist()

    def choose(self, hmc: Hmc) -> int:
        """Set the length, for steps as long as those of `hmc`. Returns their number."""
        if self.squares:
            lengths = np.linspace(0, _SCOUT_LENGTH, len(self.squares) + 1)[1:]
            costs = [hmc.cost_of(max(hmc.steps * length / hmc.length, 1)) for length in lengths]
            self.length = float(lengths[np.argmax(np.divide(self.squares, costs))])
        return math.ceil(hmc.steps * self.length / hmc.length)
