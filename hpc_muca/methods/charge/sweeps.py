"""Updates under V(|Q′|) by heatbath sweeps, each of which is tested on V.

Where V is steep, few whole sweeps pass the test, and that is where a chain waits longest. So a
random number of half sweeps comes before each whole one: the next is a half with the odds
g(Q′), which grow with the slope of V. A whole sweep is tested on exp(−V), and a half on
g exp(−V). The chain of all sweeps then has the weight (1 + g) exp(−V), and the states just after
the whole ones have exactly exp(−V). An update ends with a whole sweep, so its samples know nothing
of g.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hpc_muca.dynamics.heatbath import Sweeper
from hpc_muca.dynamics.stream import BIAS
from hpc_muca.dynamics.update import Outcome
from hpc_muca.methods.charge.steering import Potential
from hpc_muca.sampling.chain import Order, Position
from hpc_muca.sampling.system import System

_WHOLE_SWEEPS = 4  # in an update
_LEAST_ODDS, _MOST_ODDS = 0.1, 8.0
_EVEN_SLOPE = 3.0  # of V in its own variable, at which halves are as frequent as whole sweeps
_QUARTERS = 2
_USUAL_ODDS = 1.5


def update_cost(sweep: float, measurement: float) -> float:
    """From the costs of a whole heatbath sweep and of Q′, in any unit."""
    return _WHOLE_SWEEPS * (sweep + measurement + _USUAL_ODDS * (sweep / 2 + measurement))


class SweepsUnderBias(NamedTuple):
    """A `sampling.chain.Steering`, at a fixed coupling."""

    potential: Potential

    @property
    def frees(self) -> bool:
        return True

    def _odds(self, charge: float) -> float:
        potential = self.potential
        slope = potential.spline.slope(potential.variable(charge))
        return min(_LEAST_ODDS + abs(slope) / _EVEN_SLOPE, _MOST_ODDS)

    def _weight(self, charge: float, is_half: bool) -> float:
        return self.potential.value(charge) - (math.log(self._odds(charge)) if is_half else 0)

    def _update(
        self, sweeper: Sweeper, order: Order, charge: float, generator: np.random.Generator
    ) -> float:
        """Returns |Q′|. The system's state and the sweeper's copy agree before and after."""
        beta, left = order.weight.slope(0.0), _WHOLE_SWEEPS
        while left:
            is_half = generator.random() * (1 + self._odds(charge)) > 1
            left -= not is_half
            sweeper.stir(beta, _QUARTERS if is_half else 4, generator)
            proposed = abs(sweeper.smeared_charge())
            rise = self._weight(proposed, is_half) - self._weight(charge, is_half)
            if generator.standard_exponential() > rise or not order.metropolis:
                sweeper.store()
                charge = proposed
            else:
                sweeper.load()
        return charge

    def updates(self, system: System, order: Order, position: Position) -> list[Outcome]:
        sweeper, charge, outcomes = system.sweeper, position.smeared_charge, []
        sweeper.load()
        for number in range(position.updates, position.updates + order.length):
            before, generator = charge, order.stream.generator(number, BIAS)
            charge = self._update(sweeper, order, charge, generator)
            outcomes.append(Outcome(sweeper.action(), charge != before, 0.0, smeared_charge=charge))
        return outcomes
