"""Updates under V(|Q′|) by heatbath sweeps, each of which is tested on V.

Where V is steep, few whole sweeps pass the test, and a large caloron hardly notices one. So each
move is drawn from three kinds, with odds g(Q′): half sweeps where V is steep, long moves with
overrelaxation near its top, and whole sweeps with g = 1. A move is tested on its own g exp(−V).
The chain of all moves then has the weight Σg exp(−V), and the states just after the whole sweeps
have exactly exp(−V). An update ends with a whole sweep, so its samples know nothing of the odds.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from hpc_muca.dynamics.heatbath import Sweeper
from hpc_muca.dynamics.stream import BIAS
from hpc_muca.dynamics.update import Outcome
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.chain import Order, Position
from hpc_muca.sampling.system import SweepableSystem, System

_HALF, _WHOLE, _LONG = range(3)
_WHOLE_SWEEPS = 4  # in an update
_LEAST_ODDS, _MOST_ODDS = 0.1, 8.0  # of a half sweep
_EVEN_SLOPE = 3.0  # of V in its own variable, at which halves are as frequent as whole sweeps
_USUAL_ODDS = 1.5
_LONG_FROM, _LONG_FULLY = 0.6, 0.9  # of V's range, between which the odds of a long move rise to 1
_OVERRELAXATION = 3


def update_cost(sweep: float, measurement: float) -> float:
    """From the costs of a whole heatbath sweep and of Q′, in any unit."""
    return _WHOLE_SWEEPS * (sweep + measurement + _USUAL_ODDS * (sweep / 2 + measurement))


def _move(sweeper: Sweeper, kind: int, beta: float, generator: np.random.Generator) -> None:
    """Each kind is reversible by itself."""
    sweeper.partial_heatbath(beta, 4 if kind == _WHOLE else 2, generator)
    if kind == _LONG:
        sweeper.overrelax(_OVERRELAXATION, generator.random() < 0.5, 0.0)
        sweeper.partial_heatbath(beta, 2, generator)


class BiasedSweeps(NamedTuple):
    """A `sampling.chain.BiasedUpdate`, at a fixed coupling."""

    potential: BiasPotential

    @property
    def may_change_sector(self) -> bool:
        return True

    def _odds(self, charge: float) -> np.ndarray:
        potential = self.potential
        slope = potential.spline.slope(potential.variable(charge))
        half = min(_LEAST_ODDS + abs(slope) / _EVEN_SLOPE, _MOST_ODDS)
        long = np.interp(charge / potential.highest, (_LONG_FROM, _LONG_FULLY), (0, 1))
        return np.array([half, 1, long])

    def _weight(self, charge: float, kind: int) -> float:
        odds = self._odds(charge)[kind]
        return self.potential.value(charge) - math.log(odds) if odds else math.inf

    def _update(
        self, sweeper: Sweeper, order: Order, charge: float, generator: np.random.Generator
    ) -> float:
        """Returns |Q′|. The system's state and the sweeper's copy agree before and after."""
        beta, left = order.weight.slope(0.0), _WHOLE_SWEEPS
        while left:
            odds = self._odds(charge)
            kind = int(generator.choice(len(odds), p=odds / odds.sum()))
            left -= kind == _WHOLE
            _move(sweeper, kind, beta, generator)
            proposed = abs(sweeper.smeared_charge())
            rise = self._weight(proposed, kind) - self._weight(charge, kind)
            if generator.standard_exponential() > rise or not order.metropolis:
                sweeper.store()
                charge = proposed
            else:
                sweeper.load()
        return charge

    def updates(self, system: System, order: Order, position: Position) -> list[Outcome]:
        sweeper, charge, outcomes = (
            cast(SweepableSystem, system).sweeper,
            position.smeared_charge,
            [],
        )
        sweeper.load()
        for number in range(position.updates, position.updates + order.length):
            before, generator = charge, order.stream.generator(number, BIAS)
            charge = self._update(sweeper, order, charge, generator)
            outcomes.append(Outcome(sweeper.action(), charge != before, 0.0, smeared_charge=charge))
        return outcomes
