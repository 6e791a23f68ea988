"""Heatbath and overrelaxation under a weight exp(−W(S)), for any system that can be swept.

A heatbath sweep at β = W′(S) would not be exact. Instead β is drawn from q(β|S), a normal
distribution of mean W′(S) and variance about |W″(S)|. A sweep at that β, forward or backward at
random, is accepted with min(1, exp(f(S′) − f(S))), where f(S) = βS − W(S) + ln q(β|S).
Overrelaxation keeps S, and so needs no test.

The sector check needs a reversible block. So a block of updates runs either forward, as heatbath,
overrelaxation, heatbath and so on, or as the mirror image of that. If each update chose for itself,
a backward overrelaxation would often just undo a forward one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.stream import COUPLING, PARTIAL_SWEEP, SCHEDULE, Stream
from hpc_muca.dynamics.update import ActionDerivatives, Outcome, Weight, accepts


class Sweeper(Protocol):
    """A working copy of a system's variables. A backward sweep is the adjoint of a forward one."""

    def load(self) -> None:
        """Copy the system's state."""

    def store(self) -> None:
        """Make the working copy the system's state."""

    def heatbath(self, beta: float, backward: bool, stream: Stream, update: int) -> float:
        """Make a heatbath sweep, and return the new S."""

    def overrelax(self, sweeps: int, backward: bool, action: float) -> ActionDerivatives:
        """Make overrelaxation sweeps, and return the mean reading of the states on the way."""

    def partial_heatbath(self, beta: float, quarters: int, generator: np.random.Generator) -> None:
        """Heat so many quarters of the variables, chosen at random. It is reversible by itself."""

    def action(self) -> float: ...

    def smeared_charge(self) -> float: ...


def _log_density(weight: Weight, beta: float, action: float) -> float:
    """f(S)."""
    variance = weight.curvature(action)
    log_q = -((beta - weight.slope(action)) ** 2 / variance + math.log(variance)) / 2
    return beta * action - weight.value(action) + log_q


@dataclass(frozen=True)
class Heatbath:
    """An update is one heatbath sweep and so many overrelaxation sweeps."""

    overrelaxation: int
    is_partial: bool = False  # whether the heatbath sweep renews only half of the variables

    def gentler(self) -> Heatbath:
        """Return an update that changes the field far less: half a sweep, and nothing else."""
        return Heatbath(overrelaxation=0, is_partial=True)

    @property
    def cost(self) -> float:
        return costs.HEATBATH + costs.ACTION + self.overrelaxation * costs.OVERRELAXATION

    def block(
        self, sweeper: Sweeper, action: float, weight: Weight, stream: Stream, numbers: range
    ) -> list[Outcome]:
        """The updates with these numbers, from a state with this action."""
        backward = bool(stream.generator(numbers[0], SCHEDULE).random() < 0.5)
        outcomes = []
        sweeper.load()
        for number in numbers:
            if backward:
                reading = sweeper.overrelax(self.overrelaxation, backward, action)
            outcome = self._heat(sweeper, action, weight, stream, number)
            action = outcome.action
            if not backward:
                reading = sweeper.overrelax(self.overrelaxation, backward, action)
            outcomes.append(outcome._replace(reading=reading))
        sweeper.store()
        return outcomes

    def _sweep(
        self, sweeper: Sweeper, beta: float, backward: bool, stream: Stream, number: int
    ) -> float:
        """Make the heatbath sweep at this coupling, and return the new S."""
        if not self.is_partial:
            return sweeper.heatbath(beta, backward, stream, number)
        sweeper.partial_heatbath(beta, 2, stream.generator(number, PARTIAL_SWEEP))
        return sweeper.action()

    def _heat(
        self, sweeper: Sweeper, action: float, weight: Weight, stream: Stream, number: int
    ) -> Outcome:
        generator, variance = stream.generator(number, COUPLING), weight.curvature(action)
        backward = bool(generator.random() < 0.5)
        beta = weight.slope(action) + math.sqrt(variance) * generator.standard_normal()
        if not variance:
            return Outcome(self._sweep(sweeper, beta, backward, stream, number), True, 0.0)
        if beta <= 0:  # staying put is reversible too
            return Outcome(action, False, 0.0)
        sweeper.store()
        proposed = self._sweep(sweeper, beta, backward, stream, number)
        delta_h = _log_density(weight, beta, action) - _log_density(weight, beta, proposed)
        if accepts(delta_h, stream, number):
            return Outcome(proposed, True, delta_h)
        sweeper.load()
        return Outcome(action, False, delta_h)
