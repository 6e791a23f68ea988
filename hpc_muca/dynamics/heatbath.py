"""Heatbath and overrelaxation under a weight exp(−W(S)), for any system that can be swept.

A heatbath sweep at β = W′(S) would not be exact. Instead β is drawn from q(β|S), a normal
distribution of mean W′(S) and variance about |W″(S)|. A sweep at that β, forward or backward at
random, is accepted with min(1, exp(f(S′) − f(S))), where f(S) = βS − W(S) + ln q(β|S).
Overrelaxation conserves S, and so needs no Metropolis test.

The sector check accepts or rejects a whole block of updates, which must therefore be reversible.
So a block runs either forward, as heatbath, overrelaxation, heatbath and so on, or as the mirror
image of that. If each update chose its own direction, a backward overrelaxation would often just
undo a forward one.
"""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.stream import COUPLING, PARTIAL_SWEEP, SCHEDULE, Stream
from hpc_muca.dynamics.update import ActionDerivatives, Outcome, Weight, metropolis_accepts


class Sweeper(Protocol):
    """A working copy of a system's variables, on which sweeps act. Every method is collective.

    A backward sweep is the adjoint of a forward one: it makes the same steps in the opposite order.
    """

    def load(self) -> None:
        """Copy the system's state into the working copy."""

    def store(self) -> None:
        """Make the working copy the system's state."""

    def heatbath(self, beta: float, backward: bool, stream: Stream, update: int) -> float:
        """Make a heatbath sweep with the random numbers of this update, and return the new S."""

    def overrelax(self, sweeps: int, backward: bool, action: float) -> ActionDerivatives:
        """Make overrelaxation sweeps, which conserve the action S = `action`.

        Return the Schwinger–Dyson measurement, averaged over the states on the way.
        """

    def partial_heatbath(self, beta: float, quarters: int, generator: np.random.Generator) -> None:
        """Renew so many quarters of the variables, chosen at random. This is reversible."""

    def action(self) -> float:
        """Return the action S of the working copy."""

    def smeared_charge(self) -> float:
        """Return the smeared charge Q′ of the working copy."""


def _log_density(weight: Weight, beta: float, action: float) -> float:
    """Return f(S) = βS − W(S) + ln q(β|S), up to a constant."""
    variance = weight.curvature(action)
    log_q = -((beta - weight.slope(action)) ** 2 / variance + math.log(variance)) / 2
    return beta * action - weight.value(action) + log_q


@dataclass(frozen=True)
class Heatbath:
    """The algorithm whose update is one heatbath sweep and some overrelaxation sweeps."""

    overrelaxation: int  # the number of overrelaxation sweeps in an update
    is_partial: bool = False  # whether the heatbath sweep renews only half of the variables

    def gentler(self) -> Self:
        """Return an update that changes the field far less: half a sweep, and nothing else."""
        return type(self)(overrelaxation=0, is_partial=True)

    @property
    def cost(self) -> float:
        """Return the cost of one update, in the units of `costs`."""
        return costs.HEATBATH + costs.ACTION + self.overrelaxation * costs.OVERRELAXATION

    def block(
        self, sweeper: Sweeper, action: float, weight: Weight, stream: Stream, numbers: range
    ) -> list[Outcome]:
        """Make a reversible block of updates, and return the outcome of each. Collective.

        `action` is S of the system's present state. `numbers` are the numbers of the updates in
        their chain, which select their random numbers.
        """
        backward = bool(stream.generator(numbers[0], SCHEDULE).random() < 0.5)
        outcomes = []
        sweeper.load()
        for number in numbers:
            if backward:
                derivatives = sweeper.overrelax(self.overrelaxation, backward, action)
            outcome = self._heatbath_step(sweeper, action, weight, stream, number)
            action = outcome.action
            if not backward:
                derivatives = sweeper.overrelax(self.overrelaxation, backward, action)
            outcomes.append(outcome._replace(schwinger_dyson=derivatives))
        sweeper.store()
        return outcomes

    def _heatbath_step(
        self, sweeper: Sweeper, action: float, weight: Weight, stream: Stream, number: int
    ) -> Outcome:
        """Draw β from q(β|S), make a heatbath sweep at that β, and accept or reject the sweep."""
        variance = weight.curvature(action)
        generator = stream.generator(number, COUPLING)
        backward = bool(generator.random() < 0.5)
        beta = weight.slope(action) + math.sqrt(variance) * generator.standard_normal()
        if variance == 0:  # W is linear, so this is the ordinary heatbath, which needs no test
            new_action = self._sweep(sweeper, beta, backward, stream, number)
            return Outcome(new_action, accepted=True, delta_h=0.0)
        if beta <= 0:  # there is no heatbath at such a β, and making no change is reversible too
            return Outcome(action, accepted=False, delta_h=0.0)
        sweeper.store()  # so that a rejected sweep can be undone
        new_action = self._sweep(sweeper, beta, backward, stream, number)
        delta_h = _log_density(weight, beta, action) - _log_density(weight, beta, new_action)
        if metropolis_accepts(delta_h, stream, number):
            return Outcome(new_action, accepted=True, delta_h=delta_h)
        sweeper.load()
        return Outcome(action, accepted=False, delta_h=delta_h)

    def _sweep(
        self, sweeper: Sweeper, beta: float, backward: bool, stream: Stream, number: int
    ) -> float:
        """Make the whole or partial heatbath sweep at this coupling, and return the new S."""
        if not self.is_partial:
            return sweeper.heatbath(beta, backward, stream, number)
        sweeper.partial_heatbath(beta, 2, stream.generator(number, PARTIAL_SWEEP))
        return sweeper.action()
