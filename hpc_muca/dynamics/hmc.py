"""Hybrid Monte Carlo (HMC) under a weight exp(−W(S)), for any phase space.

    H = kinetic energy + W(S) + further terms, such as pseudofermions or a bias potential

An update draws the momenta and any pseudofermions, integrates Hamilton's equations along a
trajectory, and accepts the end of that trajectory with the probability min(1, exp(−ΔH)).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.integrators import INTEGRATORS, Integrator, TimeScale, integrate
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.terms import HmcSystem, PhaseSpace, Term
from hpc_muca.dynamics.update import Outcome, Weight, metropolis_accepts

# With quarks, the steps of W(S) may cause this share of the rms ΔH that pure glue would accept.
_GAUGE_SHARE_OF_DELTA_H = 0.5
# Drawing the pseudofermions and computing their energy cost as much as this many quark forces.
_QUARK_OVERHEAD = 8


class ForceCosts(NamedTuple):
    """What a theory's forces cost, and what is needed to give quarks their own time scale."""

    gauge: float = costs.FORCE  # the cost of one gauge force, in the units of `costs`
    quarks: float = 0.0  # the cost of one quark force, or 0 if there are no quarks
    sites: int = 0  # the volume of the lattice, on which the gauge field's step depends
    gauge_steps: int | None = None  # the user's number of OMF2 steps in each move of the quarks


def _energies(space: PhaseSpace, terms: Sequence[Term]) -> list[float]:
    """Return the parts of H: the kinetic energy, and then the energy of each term."""
    return [space.kinetic_energy(), *(term.energy() for term in terms)]


@dataclass(frozen=True)
class Hmc:
    """The algorithm whose update is one HMC trajectory."""

    integrator: Integrator
    length: float  # the duration of a trajectory, in molecular dynamics time
    steps: int  # the number of steps in a trajectory, on its slowest time scale
    traced: bool = False  # whether to report S after every step, in `Outcome.path`
    forces: ForceCosts = ForceCosts()  # noqa: RUF009

    def update(
        self,
        system: HmcSystem,
        action: float,
        weight: Weight,
        stream: Stream,
        number: int,
        metropolis: bool = True,
        slow_terms: Sequence[Term] = (),
    ) -> Outcome:
        """Make one trajectory, and accept or reject it. Collective.

        `action` is S of the system's present state. `number` is the place of the update in its
        chain, which selects its random numbers. `slow_terms` are added to the system's own terms.

        Without `metropolis` any finite trajectory is accepted. That is not exact, but far from
        equilibrium ΔH grows with the volume, and an exact chain would never leave its start.
        """
        # Draw the momenta and the pseudofermions.
        space = system.phase_space
        space.begin(stream, number)
        system_terms = system.terms(weight, action)
        terms = [*system_terms, *slow_terms]
        for term in terms:
            term.refresh(stream, number)
        initial_energies = _energies(space, terms)

        # Integrate the equations of motion.
        action_term = system_terms[0]
        path: tuple[float, ...] = ()
        for _ in integrate(space, self.levels(system_terms, slow_terms), self.length):
            if self.traced:
                path += (action_term.action - action,)

        # Make the Metropolis test. Subtracting term by term loses fewer digits of ΔH.
        delta_h = 0.0
        for initial, final in zip(initial_energies, _energies(space, terms), strict=True):
            delta_h += final - initial
        if not math.isfinite(delta_h):
            return Outcome(action, accepted=False, delta_h=math.inf)
        if metropolis and not metropolis_accepts(delta_h, stream, number):
            return Outcome(action, accepted=False, delta_h=delta_h, path=path)
        space.accept()
        return Outcome(action_term.action, accepted=True, delta_h=delta_h, path=path)

    def levels(self, terms: Sequence[Term], slow_terms: Sequence[Term] = ()) -> list[TimeScale]:
        """Return the time scales of a trajectory, with the slowest first.

        `terms` are the system's own, and the first of them is W(S). With quarks, W(S) gets a faster
        scale than the others. `slow_terms` are smooth and costly, so they kick only at the two
        ends of each step.
        """
        steps = 1 if slow_terms else self.steps
        if self.forces.quarks:
            levels = [TimeScale(terms[1:], self.integrator, steps), self._gauge_level(terms[:1])]
        else:
            levels = [TimeScale(terms, self.integrator, steps)]
        if slow_terms:
            levels.insert(0, TimeScale(slow_terms, INTEGRATORS["leapfrog"], self.steps))
        return levels

    def _gauge_level(self, terms: Sequence[Term] = ()) -> TimeScale:
        """Return the time scale on which W(S) is integrated inside each move of the quarks.

        Unless the user has set its steps, it is OMF2 or OMF4, whichever needs fewer forces.
        """
        if self.forces.gauge_steps:
            return TimeScale(terms, INTEGRATORS["omf2"], self.forces.gauge_steps)
        longest_move = self.length / self.steps * max(self.integrator.moves)
        candidates = []
        for integrator in (INTEGRATORS["omf2"], INTEGRATORS["omf4"]):
            usual_steps = longest_move / integrator.usual_step(self.forces.sites)
            steps = math.ceil(usual_steps / _GAUGE_SHARE_OF_DELTA_H ** (1 / integrator.order))
            candidates.append(TimeScale(terms, integrator, steps))
        return min(candidates, key=lambda level: len(level.integrator.moves) * level.steps)

    def gentler(self) -> Self:
        """Return an update that changes the field far less: a third of the trajectory."""
        return replace(self, length=self.length / 3, steps=math.ceil(self.steps / 3))

    def cost_of(self, steps: float) -> float:
        """Return the cost of a trajectory of so many steps of the present size, as in `costs`."""
        moves = steps * len(self.integrator.moves)
        quark_cost = (moves + 1 + _QUARK_OVERHEAD) * self.forces.quarks
        if self.forces.quarks:  # each of their moves consists of several moves of the gauge field
            gauge_level = self._gauge_level()
            moves = moves * gauge_level.steps * len(gauge_level.integrator.moves)
        gauge_cost = moves * (self.forces.gauge + costs.MOVE) + self.forces.gauge
        return gauge_cost + costs.MOMENTA + costs.ACTION + quark_cost

    @property
    def cost(self) -> float:
        """Return the cost of one update, in the units of `costs`."""
        return self.cost_of(self.steps)
