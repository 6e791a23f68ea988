"""Hybrid Monte Carlo under a weight exp(−W(S)), for any phase space."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.integrators import Integrator
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import Outcome, Reading, Weight, accepts

Force = Callable[[float], None]  # kicks the momenta for the given time


class Term(Protocol):
    """A smooth and costly part of the potential. It kicks only at the ends of each step."""

    def kick(self, step: float) -> None: ...

    @property
    def change(self) -> float:
        """In its energy, from its first kick to its last."""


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

    def reading(self, action: float, accepted: bool) -> Reading:
        """Of the system's state. It is cheaper just after a trajectory that was accepted."""


@dataclass(frozen=True)
class Hmc:
    integrator: Integrator
    length: float
    steps: int
    traced: bool = False  # whether to report S after every step

    def cost_of(self, steps: float) -> float:
        moves = steps * len(self.integrator.moves)
        return moves * (costs.FORCE + costs.MOVE) + costs.FORCE + costs.MOMENTA + costs.ACTION

    @property
    def cost(self) -> float:
        return self.cost_of(self.steps)

    def integrate(
        self, space: PhaseSpace, forces: Sequence[Force], terms: Sequence[Term] = ()
    ) -> list[float]:
        """Returns S after each step, if traced."""
        actions, per_step = [], len(self.integrator.moves)
        for count, (kick, move) in enumerate(self.integrator.schedule(self.length, self.steps)):
            for term in terms if count % per_step == 0 else ():
                term.kick(self.length / self.steps * (1 if count and move else 0.5))
            for force in forces:
                force(kick)
            space.move(move)
            if self.traced and move and (count + 1) % per_step == 0:
                actions.append(space.action())
        return actions

    def update(
        self,
        space: PhaseSpace,
        action: float,
        weight: Weight,
        stream: Stream,
        number: int,
        metropolis: bool = True,
        terms: Sequence[Term] = (),
    ) -> Outcome:
        """One trajectory from a state with this action.

        Without `metropolis` any finite trajectory is accepted. That is not exact, but far from
        equilibrium ΔH grows with the volume, and an exact chain would never leave its start.
        """
        space.begin(stream, number)
        kinetic = space.kinetic_energy()
        path = tuple(s - action for s in self.integrate(space, space.forces(weight), terms))
        proposed = space.action()
        delta_h = space.kinetic_energy() - kinetic + (weight.value(proposed) - weight.value(action))
        delta_h += sum(term.change for term in terms)
        if not math.isfinite(delta_h):
            return Outcome(action, False, math.inf)
        if metropolis and not accepts(delta_h, stream, number):
            return Outcome(action, False, delta_h, path=path)
        space.accept()
        return Outcome(proposed, True, delta_h, path=path)
