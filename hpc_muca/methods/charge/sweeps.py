"""Updates under V(|Q′|) by heatbath sweeps, each of which is tested on V.

Where V is steep, few whole sweeps pass the test, and a large caloron hardly notices one. So each
move is drawn from three kinds, with odds g(Q′): half sweeps where V is steep, long moves with
overrelaxation near its top, and whole sweeps with g = 1. A move is tested on its own g exp(−V).
The chain of all moves then has the weight Σg exp(−V), and the states just after the whole sweeps
have exactly exp(−V). An update ends with a whole sweep, so its samples know nothing of the odds.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from hpc_muca.dynamics.heatbath import Sweeper
from hpc_muca.dynamics.stream import BIAS
from hpc_muca.dynamics.update import Outcome
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.chain import Order, Position
from hpc_muca.sampling.system import SweepableSystem, System

_HALF, _WHOLE, _LONG = range(3)  # the kinds of move: a half sweep, a whole one, and a long move
_WHOLE_SWEEPS = 4  # the whole sweeps in an update
_LEAST_ODDS, _MOST_ODDS = 0.1, 8.0  # the limits on the odds of a half sweep
# The slope of V, in its own variable, at which half sweeps are about as frequent as whole ones.
_EVEN_SLOPE = 3.0
_USUAL_ODDS = 1.5  # the odds of a half sweep that the cost model assumes
# The shares of V's range between which the odds of a long move rise from 0 to 1.
_LONG_FROM, _LONG_FULLY = 0.6, 0.9
_OVERRELAXATION = 3  # the overrelaxation sweeps in a long move


def update_cost(sweep: float, measurement: float) -> float:
    """Return the cost of an update, from those of a whole heatbath sweep and of measuring Q′."""
    return _WHOLE_SWEEPS * (sweep + measurement + _USUAL_ODDS * (sweep / 2 + measurement))


def _move(sweeper: Sweeper, kind: int, beta: float, generator: np.random.Generator) -> None:
    """Make one move on the sweeper's copy of the field. Each kind is reversible by itself."""
    sweeper.partial_heatbath(beta, 4 if kind == _WHOLE else 2, generator)
    if kind == _LONG:
        sweeper.overrelax(_OVERRELAXATION, generator.random() < 0.5, 0.0)
        sweeper.partial_heatbath(beta, 2, generator)


class BiasedSweeps(NamedTuple):
    """A `sampling.chain.BiasedUpdate` by heatbath sweeps, at a fixed coupling."""

    potential: BiasPotential

    @property
    def may_change_sector(self) -> bool:
        """The chain keeps a block that ends in another sector, since it is meant to tunnel."""
        return True

    def _odds(self, charge: float) -> np.ndarray:
        """Return the odds g of each kind of move, at this |Q′|."""
        potential = self.potential
        slope = potential.spline.slope(potential.variable(charge))
        half = min(_LEAST_ODDS + abs(slope) / _EVEN_SLOPE, _MOST_ODDS)
        long = np.interp(charge / potential.highest, (_LONG_FROM, _LONG_FULLY), (0, 1))
        return np.array([half, 1, long])

    def _potential_at(self, charge: float, kind: int) -> float:
        """Return V − ln g at this |Q′|, on which a move of this kind is tested."""
        odds = self._odds(charge)[kind]
        return self.potential.value(charge) - math.log(odds) if odds else math.inf

    def _update(
        self, sweeper: Sweeper, order: Order, charge: float, generator: np.random.Generator
    ) -> float:
        """Make one update from a field with this |Q′|, and return the new |Q′|. Collective.

        The system's state and the sweeper's copy of it agree before and after.
        """
        beta = order.weight.slope(0.0)  # W is βS, so its slope is β at any S
        whole_sweeps = 0
        while whole_sweeps < _WHOLE_SWEEPS:
            odds = self._odds(charge)
            kind = int(generator.choice(len(odds), p=odds / odds.sum()))
            if kind == _WHOLE:
                whole_sweeps += 1
            _move(sweeper, kind, beta, generator)
            proposed = abs(sweeper.smeared_charge())
            rise = self._potential_at(proposed, kind) - self._potential_at(charge, kind)
            if generator.standard_exponential() > rise or not order.metropolis:
                sweeper.store()
                charge = proposed
            else:
                sweeper.load()
        return charge

    def updates(self, system: System, order: Order, position: Position) -> list[Outcome]:
        """Make the updates of one block. One counts as accepted if it changed Q′. Collective."""
        sweeper = cast(SweepableSystem, system).sweeper
        sweeper.load()
        charge = position.smeared_charge
        outcomes = []
        for number in range(position.updates, position.updates + order.length):
            before = charge
            charge = self._update(sweeper, order, before, order.stream.generator(number, BIAS))
            outcomes.append(
                Outcome(
                    sweeper.action(), accepted=charge != before, delta_h=0.0, smeared_charge=charge
                )
            )
        return outcomes
