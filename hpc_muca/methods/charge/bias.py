"""The smearing that defines Q′, and HMC under the bias potential V(|Q′|)."""

from typing import NamedTuple

from hpc_muca.dynamics.bias import BiasTerm, Function
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.update import Outcome
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.chain import Order, Position, plain_updates
from hpc_muca.sampling.system import System

_RHO = 0.12  # the size of a stout step; repeated steps are unstable above 1/8
_MOST_JOINED = 3  # the most steps that are joined into the last one
# From so many steps on, Q′ gets its O(a²) correction. With fewer, the noise comes from the shortest
# waves instead.
FEWEST_CORRECTED = 4


def charge_smearing(count: int, for_sweeps: bool) -> StoutSmearing:
    """Return the smearing of `count` stout steps after which Q′ is measured.

    Once the first steps have damped the shortest waves, the last can be joined into one. That gives
    as quiet a Q′ for less work. But it would stiffen a force, so it is done only for heatbath
    sweeps.
    """
    last = min((count + 1) // 2, _MOST_JOINED) if for_sweeps else 1
    steps = (_RHO,) * (count - last) + (_RHO * last,)
    return StoutSmearing(steps, corrected=for_sweeps and count >= FEWEST_CORRECTED)


class BiasedHmc(NamedTuple):
    """A `sampling.chain.BiasedUpdate` in which V acts as a force in HMC.

    Without a potential the updates are the ordinary ones, and Q′ is only measured after each.
    """

    potential: Function | None = None

    @property
    def may_change_sector(self) -> bool:
        """The chain keeps to its sector while it thermalises, before there is a potential."""
        return self.potential is not None

    def updates(self, system: System, order: Order, position: Position) -> list[Outcome]:
        """Make the updates of one block, and measure |Q′| after each. Collective."""
        outcomes = []
        for _ in range(order.length):
            last = self._update(system, order, position)
            outcomes.append(last)
            position = Position(
                position.updates + 1, last.action, inside=True, smeared_charge=last.smeared_charge
            )
        return outcomes

    def _update(self, system: System, order: Order, position: Position) -> Outcome:
        """Make one update, and return its outcome with |Q′|. Collective."""
        if not self.potential:
            (outcome,) = plain_updates(system, order._replace(length=1), position)
            charge = system.smeared_charge.value() if outcome.accepted else position.smeared_charge
        else:
            assert isinstance(order.algorithm, Hmc)
            term = BiasTerm(system.phase_space, system.smeared_charge, self.potential)
            outcome = order.algorithm.update(
                system,
                position.action,
                order.weight,
                order.stream,
                position.updates,
                order.metropolis,
                [term],
            )
            charge = term.charge if outcome.accepted else position.smeared_charge
        return outcome._replace(smeared_charge=abs(charge))
