"""The potential V(|Q′|), and the updates under it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from hpc_muca.dynamics.bias import BiasTerm, Function
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.update import Outcome
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.chain import Order, Position, plain_updates
from hpc_muca.sampling.system import System
from hpc_muca.sampling.weight import SplineWeight

RHO = 0.12  # repeated steps are unstable above 1/8
_MOST_JOINED = 3
FEWEST_CORRECTED = 4  # steps; with fewer, the noise comes from the shortest waves instead


def short_flow(count: int, for_sweeps: bool) -> StoutSmearing:
    """Once the first steps have damped the shortest waves, the last can be joined into one.

    That is as quiet a Q′ for less work, but it would stiffen a force.
    """
    last = min((count + 1) // 2, _MOST_JOINED) if for_sweeps else 1
    steps = (RHO,) * (count - last) + (RHO * last,)
    return StoutSmearing(steps, corrected=for_sweeps and count >= FEWEST_CORRECTED)


@dataclass(frozen=True)
class BiasPotential:
    """V(|Q′|), as a spline in a variable that is linear up to `bend` and logarithmic beyond it.

    The free energy is a narrow parabola at first, and then rises slowly as an instanton grows.
    """

    spline: SplineWeight
    bend: float | None = None

    def variable(self, charge: float) -> float:
        return math.asinh(charge / self.bend) if self.bend else charge

    @property
    def highest(self) -> float:
        return self.bend * math.sinh(self.spline.high) if self.bend else self.spline.high

    def value(self, charge: float) -> float:
        return self.spline.value(self.variable(charge))

    def slope(self, charge: float) -> float:
        stretch = math.hypot(charge, self.bend) if self.bend else 1.0
        return self.spline.slope(self.variable(charge)) / stretch


class BiasedHmc(NamedTuple):
    """A `sampling.chain.BiasedUpdate` in which V acts as a force in HMC.

    Without a potential the updates are the ordinary ones, and Q′ is only measured after each.
    """

    potential: Function | None = None

    @property
    def frees(self) -> bool:
        return self.potential is not None

    def updates(self, system: System, order: Order, position: Position) -> list[Outcome]:
        outcomes, update = [], self._forced if self.potential else self._unbiased
        for _ in range(order.length):
            outcomes.append(last := update(system, order, position))
            position = Position(position.updates + 1, last.action, True, last.smeared_charge)
        return outcomes

    def _forced(self, system: System, order: Order, position: Position) -> Outcome:
        assert self.potential and isinstance(order.algorithm, Hmc)
        term = BiasTerm(system.phase_space, system.smeared_charge, self.potential)
        how = order.weight, order.stream, position.updates, order.metropolis
        outcome = order.algorithm.update(system, position.action, *how, [term])
        after = abs(term.charge) if outcome.accepted else position.smeared_charge
        return outcome._replace(smeared_charge=after)

    def _unbiased(self, system: System, order: Order, position: Position) -> Outcome:
        (outcome,) = plain_updates(system, order._replace(length=1), position)
        after = abs(system.smeared_charge.value()) if outcome.accepted else position.smeared_charge
        return outcome._replace(smeared_charge=after)
