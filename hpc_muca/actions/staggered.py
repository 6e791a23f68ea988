"""Rooted staggered quarks, as pseudofermions φ on the even sites (RHMC).

    det(m² + K)^p = ∫ dφ exp(−φ† (m² + K)^(−p) φ)

The energies use double precision and a rational function that is good to 10⁻¹⁰. The force may be
any fixed function of the links, so it uses a rougher one, in the precision of the engine's forces.
Each rational function covers all masses on the line, and so never changes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hpc_muca.actions.wilson import WilsonTerm
from hpc_muca.dynamics.rational import Rational, inverse_power
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.engine import Engine
from hpc_muca.lattice.phase_space import GaugePhaseSpace
from hpc_muca.lattice.quarks import QuarkWorkspace
from hpc_muca.physics.sea_quarks import Flavour, SeaQuarks

# The relative errors of the rational functions, and the residuals of their solutions.
_ENERGY_ERROR, _ENERGY_RESIDUAL = 1e-10, 1e-11
_FORCE_ERRORS = {True: 2e-5, False: 1e-8}  # both, by whether the precision is mixed


class Pseudofermion(NamedTuple):
    flavour: Flavour
    energy: Rational  # x^(−p)
    root: Rational  # x^(p/2 − 1)
    force: Rational


def _pseudofermions(flavour: Flavour, force_error: float) -> list[Pseudofermion]:
    """As few as keep each power at most 1."""
    power = flavour.power / (count := math.ceil(flavour.power))
    wanted = (power, _ENERGY_ERROR), (1 - power / 2, _ENERGY_ERROR), (power, force_error)
    return [
        Pseudofermion(flavour, *(inverse_power(p, *flavour.ends, e) for p, e in wanted))
    ] * count


class QuarkEngine:
    """What the chains of one rank share for their quarks. Making it is collective."""

    def __init__(self, engine: Engine, sea: SeaQuarks) -> None:
        self.sea, self.force_error = sea, _FORCE_ERRORS[engine.mixed]
        own = [x for flavour in sea.flavours for x in _pseudofermions(flavour, self.force_error)]
        self.pseudofermions = engine.domain.from_first(own)
        most = max(len(r.shifts) for x in self.pseudofermions for r in (x.energy, x.root, x.force))
        self.exact = QuarkWorkspace(engine.exact, sea, most)
        self.fast = QuarkWorkspace(engine.fast, sea, most) if engine.mixed else self.exact
        self.fields, self.rounded = (w.dirac.new_fields(len(own)) for w in (self.exact, self.fast))
        self.gradient = self.fast.dirac.new_gradient()


class QuarkTerm:
    """All flavours as one `dynamics.terms.Term`, so that they share the smearing.

    The masses are those of the weight's coupling, which may follow the action of the `gauge` term.
    """

    def __init__(self, space: GaugePhaseSpace, quarks: QuarkEngine, gauge: WilsonTerm) -> None:
        self._space, self._quarks, self._gauge = space, quarks, gauge
        self._drawn, self._drawn_at = 0.0, -1

    def refresh(self, stream: Stream, update: int) -> None:
        """φ = (m² + K)^(p/2) η, whose energy is |η|²."""
        quarks, beta = self._quarks, self._gauge.weight.coupling(self._gauge.action).beta
        dirac, solver = quarks.exact.dirac, quarks.exact.solver
        quarks.exact.load()
        self._drawn, self._drawn_at = 0.0, self._space.changes
        for n, (kind, field) in enumerate(zip(quarks.pseudofermions, quarks.fields, strict=True)):
            dirac.draw(field, stream, update, n)
            self._drawn += dirac.dot(field, field)
            mass, inverse = kind.flavour.mass(beta), solver.with_ghosts
            solutions = solver.solve(field, kind.root.shifts_at(mass), _ENERGY_RESIDUAL)
            inverse[: dirac.count] = np.einsum("j,j...->...", kind.root.residues, solutions)
            dirac.apply(inverse, solver.image)
            field[:] = solver.image[: dirac.count] + mass**2 * inverse[: dirac.count]
            quarks.fast.dirac.round(quarks.rounded[n], field)

    def energy(self) -> float:
        quarks, coupling = self._quarks, self._gauge.weight.coupling(self._gauge.action)
        if self._drawn_at == self._space.changes:
            return self._drawn + coupling.offset
        work, total = quarks.exact, coupling.offset
        work.load()
        for kind, field in zip(quarks.pseudofermions, quarks.fields, strict=True):
            shifts = kind.energy.shifts_at(kind.flavour.mass(coupling.beta))
            solutions = work.solver.solve(field, shifts, _ENERGY_RESIDUAL)
            total += kind.energy.residues @ [work.dirac.dot(field, x) for x in solutions]
        return float(total)

    def kick(self, step: float) -> None:
        """With the solutions xⱼ, the energy changes by −Σ aⱼ xⱼ† (δK + δm²) xⱼ."""
        quarks, coupling = self._quarks, self._gauge.weight.coupling(self._gauge.differentiate())
        work, per_action = quarks.fast, coupling.offset_slope
        dirac, solver = work.dirac, work.solver
        work.load(for_force=True)
        quarks.gradient[:] = 0
        for kind, field in zip(quarks.pseudofermions, quarks.rounded, strict=True):
            mass = kind.flavour.mass(coupling.beta)
            drift = coupling.slope and 2 * mass * kind.flavour.slope(coupling.beta) * coupling.slope
            solutions = solver.solve(field, kind.force.shifts_at(mass), quarks.force_error)
            for residue, solution in zip(kind.force.residues, solutions, strict=True):
                solver.with_ghosts[: dirac.count] = solution
                dirac.add_gradient(quarks.gradient, solver.with_ghosts, -residue)
                per_action -= drift and drift * residue * dirac.dot(solution, solution)
        self._space.kick(work.pulled_back(quarks.gradient), -step / 2)
        if per_action:
            self._gauge.push(step * per_action)
