"""Hybrid Monte Carlo under a weight exp(−W(S)), for any phase space."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.integrators import INTEGRATORS, Integrator, Level, integrate
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.terms import Dynamical, Term
from hpc_muca.dynamics.update import Outcome, Weight, accepts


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

    def levels(self, terms: Sequence[Term], slow_terms: Sequence[Term] = ()) -> list[Level]:
        """Slow terms are smooth and costly, and kick only at the ends of each step."""
        if not slow_terms:
            return [Level(terms, self.integrator, self.steps)]
        outer = Level(slow_terms, INTEGRATORS["leapfrog"], self.steps)
        return [outer, Level(terms, self.integrator, 1)]

    def update(
        self,
        system: Dynamical,
        action: float,
        weight: Weight,
        stream: Stream,
        number: int,
        metropolis: bool = True,
        slow_terms: Sequence[Term] = (),
    ) -> Outcome:
        """One trajectory from a state with this action.

        Without `metropolis` any finite trajectory is accepted. That is not exact, but far from
        equilibrium ΔH grows with the volume, and an exact chain would never leave its start.
        """
        space = system.phase_space
        space.begin(stream, number)
        own = system.terms(weight, action)
        terms = [*own, *slow_terms]
        for term in terms:
            term.refresh(stream, number)

        def energies() -> list[float]:
            return [space.kinetic_energy(), *(term.energy() for term in terms)]

        before, steps = energies(), integrate(space, self.levels(own, slow_terms), self.length)
        path = tuple(own[0].action - action for _ in steps if self.traced)
        delta_h = 0.0
        for old, new in zip(before, energies(), strict=True):
            delta_h += new - old
        if not math.isfinite(delta_h):
            return Outcome(action, False, math.inf)
        if metropolis and not accepts(delta_h, stream, number):
            return Outcome(action, False, delta_h, path=path)
        space.accept()
        return Outcome(own[0].action, True, delta_h, path=path)
