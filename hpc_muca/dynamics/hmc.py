"""Hybrid Monte Carlo under a weight exp(−W(S)), for any phase space."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.integrators import INTEGRATORS, Integrator, Level, integrate
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.terms import Dynamical, Term
from hpc_muca.dynamics.update import Outcome, Weight, accepts

_GAUGE_SHARE = 0.5  # of the usual rms ΔH, which the steps of W(S) may cause below the quarks'
_ENERGIES = 8  # the cost of drawing the quarks and of their energy, in their forces


class Forces(NamedTuple):
    """What a theory's forces cost, in the units of `costs`. Quarks get their own time scale."""

    gauge: float = costs.FORCE
    quarks: float = 0.0
    sites: int = 0
    gauge_steps: int | None = None  # of OMF2 in each move of the quarks' scale, if they are given

    def inner_scale(self, move: float) -> tuple[Integrator, int]:
        """For W(S), within moves that last up to so long: the one with the fewest forces."""
        if self.gauge_steps:
            return INTEGRATORS["omf2"], self.gauge_steps
        scales = [
            (x, math.ceil(move / x.usual_step(self.sites) / _GAUGE_SHARE ** (1 / x.order)))
            for x in (INTEGRATORS["omf2"], INTEGRATORS["omf4"])
        ]
        return min(scales, key=lambda scale: len(scale[0].moves) * scale[1])


@dataclass(frozen=True)
class Hmc:
    integrator: Integrator
    length: float
    steps: int
    traced: bool = False  # whether to report S after every step
    forces: Forces = Forces()  # noqa: RUF009

    def gentler(self) -> Hmc:
        """Return an update that changes the field far less: a third of the trajectory."""
        return replace(self, length=self.length / 3, steps=math.ceil(self.steps / 3))

    def _inner_scale(self, step: float) -> tuple[Integrator, int]:
        return self.forces.inner_scale(step * max(self.integrator.moves))

    def cost_of(self, steps: float) -> float:
        forces, moves, quarks = self.forces, steps * len(self.integrator.moves), 0.0
        if forces.quarks:
            inner, count = self._inner_scale(self.length / self.steps)
            moves, quarks = (
                moves * count * len(inner.moves),
                (moves + 1 + _ENERGIES) * forces.quarks,
            )
        gauge = moves * (forces.gauge + costs.MOVE) + forces.gauge
        return gauge + costs.MOMENTA + costs.ACTION + quarks

    @property
    def cost(self) -> float:
        return self.cost_of(self.steps)

    def levels(self, terms: Sequence[Term], slow_terms: Sequence[Term] = ()) -> list[Level]:
        """Slow terms are smooth and costly, and kick only at the ends of each step."""
        levels = [Level(terms, self.integrator, 1 if slow_terms else self.steps)]
        if self.forces.quarks:
            inner = Level(terms[:1], *self._inner_scale(self.length / self.steps))
            levels = [levels[0]._replace(terms=terms[1:]), inner]
        return [Level(slow_terms, INTEGRATORS["leapfrog"], self.steps)] * bool(slow_terms) + levels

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
