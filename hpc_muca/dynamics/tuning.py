"""Choosing the step count and the length of HMC trajectories, from trajectories in equilibrium.

Both tuners are stored in checkpoints, under the names of their fields.
"""

import math
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import Integrator
from hpc_muca.dynamics.update import Outcome

_FEWEST_TRAJECTORIES = 10  # the number needed at a step count to conclude anything about it
_LARGEST_DELTA_H = 10.0  # a larger |ΔH| says only that the step is far too long
_POOLING_FACTOR = 1.3  # step counts this close obey the power law well enough to be pooled
_MOST_STEPS = 1000
FIRST_LENGTH = 0.75  # the trajectory length of the paper, which is used until one is tuned
_SCOUT_LENGTH = 2.0  # the length of the trial trajectories, and so the longest that can be chosen
_FEWEST_SCOUT_STEPS = 16  # the end of each step is a candidate for the length


def cautious_steps(integrator: Integrator, length: float) -> int:
    """Return a step count that is stable from any start, with a force every 0.05 units of time."""
    return math.ceil(length / (0.05 * len(integrator.moves)) - 1e-9)


@dataclass
class StepTuner:
    """The search for the fewest steps that reach an acceptance rate, which is erfc(rms ΔH / √8)."""

    steps: int  # the step count to use next
    # For each step count that has been tried, the ΔH² of all its trajectories.
    squares: dict[int, list[float]] = field(default_factory=dict)
    fewest: int = 1  # the smallest step count that may be chosen

    def observe(self, hmc: Hmc, delta_h: list[float], acceptance: float) -> None:
        """Record the ΔH of some trajectories of `hmc`, and adjust `steps` to reach `acceptance`.

        One call changes the step count by at most a factor of two.
        """
        squares = [min(abs(value), _LARGEST_DELTA_H) ** 2 for value in delta_h]
        self.squares.setdefault(hmc.steps, []).extend(squares)
        if len(self.squares.get(self.steps, ())) >= _FEWEST_TRAJECTORIES:
            target = (2 * NormalDist().inv_cdf(1 - acceptance / 2)) ** 2  # the ⟨ΔH²⟩ to aim at
            candidates = range(
                max(math.ceil(self.steps / 2), self.fewest), min(2 * self.steps, _MOST_STEPS) + 1
            )
            enough = (n for n in candidates if self._mean_square(n, hmc.integrator.order) <= target)
            self.steps = next(enough, candidates[-1])

    def _mean_square(self, steps: int, order: int) -> float:
        """Predict ⟨ΔH²⟩ at this step count from those at similar ones, by ΔH ∝ steps^(−order)."""
        similar = [
            n for n in sorted(self.squares) if 1 / _POOLING_FACTOR <= n / steps <= _POOLING_FACTOR
        ]
        if sum(len(self.squares[n]) for n in similar) < _FEWEST_TRAJECTORIES:
            similar = sorted({*similar, self.steps})
        scaled = [
            square * (n / steps) ** (2 * order) for n in similar for square in self.squares[n]
        ]
        return math.fsum(scaled) / len(scaled)


def trial_trajectory(hmc: Hmc) -> Hmc:
    """Return a long trial trajectory for `LengthTuner`, which reports S after every step.

    Its steps are no longer than those of `hmc`.
    """
    steps = max(math.ceil(_SCOUT_LENGTH * hmc.steps / hmc.length), _FEWEST_SCOUT_STEPS)
    return replace(hmc, length=_SCOUT_LENGTH, steps=steps, traced=True)


@dataclass
class LengthTuner:
    """The search for the length with the largest ⟨(ΔS)²⟩ per unit of cost, as in the paper."""

    length: float = FIRST_LENGTH  # the trajectory length to use
    scouted: int = 0  # the number of trial trajectories so far
    # For each step of the trial trajectories, their sum of (ΔS)² from the start to that step.
    squares: list[float] = field(default_factory=list)

    def observe(self, outcomes: list[Outcome]) -> None:
        """Record the outcomes of some trial trajectories, which `scout` describes."""
        self.scouted += len(outcomes)
        for outcome in outcomes:
            if outcome.path:  # a trajectory that blew up has none
                earlier = self.squares if self.squares else 0.0
                self.squares = (np.square(outcome.path) + earlier).tolist()

    def choose(self, hmc: Hmc) -> int:
        """Set `length` to the best one, and return how many steps of the size in `hmc` it takes."""
        if self.squares:
            lengths = np.linspace(0, _SCOUT_LENGTH, len(self.squares) + 1)[1:]
            costs = [hmc.cost_of(max(hmc.steps * length / hmc.length, 1)) for length in lengths]
            self.length = float(lengths[np.argmax(np.divide(self.squares, costs))])
        return math.ceil(hmc.steps * self.length / hmc.length)
