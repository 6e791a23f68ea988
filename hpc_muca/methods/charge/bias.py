"""The potential V(|Q′|), and the updates under it."""

from __future__ import annotations

from typing import NamedTuple

from hpc_muca.dynamics.bias import BiasTerm, Function
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.update import Outcome
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.chain import Order, Position, plain_updates
from hpc_muca.sampling.system import System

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


class BiasedHmc(NamedTuple):
    """A `sampling.chain.BiasedUpdate` in which V acts as a force in HMC.

    Without a potential the updates are the ordinary ones, and Q′ is only measured after each.
    """

    potential: Function | None = None

    @property
    def may_change_sector(self) -> bool:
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
