"""Hybrid Monte Carlo under a weight exp(−W(S)), for any phase space."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from hpc_muca.dynamics.integrators import Integrator
from hpc_muca.dynamics.stream import METROPOLIS, Stream

Force = Callable[[float], None]  # kicks the momenta for the given time


class Weight(Protocol):
    def value(self, action: float) -> float:
        """W(S)."""

    def slope(self, action: float) -> float:
        """W′(S), the instantaneous β."""


class PhaseSpace(Protocol):
    """A working copy of a system's variables, with their momenta."""

    def begin(self, stream: Stream, update: int) -> None:
        """Copy the system's state, and draw momenta."""

    def forces(self, weight: Weight) -> Sequence[Force]:
        """One force per term of the potential. A kick may wait for the next `move`."""

    def move(self, step: float) -> None: ...

    def kinetic_energy(self) -> float: ...

    def action(self) -> float: ...

    def accept(self) -> None:
        """Make the working copy the system's state."""


class Outcome(NamedTuple):
    """What an update did. `action` is S afterwards; ΔH is infinite if the integration blew up."""

    action: float
    accepted: bool
    delta_h: float


@dataclass(frozen=True)
class Hmc:
    integrator: Integrator
    length: float
    steps: int

    def integrate(self, space: PhaseSpace, forces: Sequence[Force]) -> None:
        for kick, move in self.integrator.schedule(self.length, self.steps):
            for force in forces:
                force(kick)
            space.move(move)

    def update(
        self,
        space: PhaseSpace,
        action: float,
        weight: Weight,
        stream: Stream,
        number: int,
        metropolis: bool = True,
    ) -> Outcome:
        """One trajectory from a state with this action.

        Without `metropolis` any finite trajectory is accepted. That is not exact, but far from
        equilibrium ΔH grows with the volume, and an exact chain would never leave its start.
        """
        space.begin(stream, number)
        kinetic = space.kinetic_energy()
        self.integrate(space, space.forces(weight))
        proposed = space.action()
        delta_h = space.kinetic_energy() - kinetic + (weight.value(proposed) - weight.value(action))
        if not math.isfinite(delta_h):
            return Outcome(action, False, math.inf)
        chance = math.exp(min(0.0, -delta_h))
        if metropolis and not stream.generator(number, METROPOLIS).random() < chance:
            return Outcome(action, False, delta_h)
        space.accept()
        return Outcome(proposed, True, delta_h)
