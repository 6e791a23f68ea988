"""SU(3) gauge theory with rooted staggered quarks, as a `Theory`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hpc_muca.analysis.calorons import ZERO_MODES
from hpc_muca.analysis.grid import MassTerm, Moving
from hpc_muca.dynamics import costs
from hpc_muca.dynamics.hmc import Forces
from hpc_muca.physics.centre import PHASE
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.physics.samples import Columns
from hpc_muca.physics.sea_quarks import Flavour, SeaQuarks
from hpc_muca.schema.config import Config
from hpc_muca.schema.sections import R0_TC, KeyProblem, Solver
from hpc_muca.theories.qcd import columns
from hpc_muca.theories.yang_mills.theory import YangMills

if TYPE_CHECKING:
    from hpc_muca.lattice.engine import Engine
    from hpc_muca.theories.yang_mills.system import GaugeSystem, SectorDefinition

_ITERATIONS, _POLES = 14.0, 10  # of a force: the first over the lowest |m + D|; and the second
_THERMAL_GAP = 0.5  # about the lowest |D|, times Nt
_STOUT_FORCES = 4  # per step, forward and back
_SOURCE_COST = 1.5  # of a field of noise, in solutions for a force


def sea_of(config: Config) -> SeaQuarks:
    quarks, solver = config.quarks, config.solver
    assert quarks
    betas, *masses = zip(*quarks.line, strict=True) if quarks.line else ((), *zip(quarks.masses))
    flavours = [Flavour(n, betas, own) for n, own in zip(quarks.flavours, masses, strict=True)]
    stout = quarks.stout
    return SeaQuarks(flavours, stout.steps, stout.rho, solver.sources, solver.most_iterations)


class Qcd(YangMills):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.sea = sea = sea_of(config)
        content = "+".join(str(flavour.count) for flavour in sea.flavours)
        self.label = self.matter = f"QCD with {content} flavour{'s' * (content != '1')}"
        condensates = tuple(map(columns.condensate_name, range(len(sea.flavours))))
        self.observables += condensates
        self.slow_modes += (condensates[0], columns.EIGENVALUES[0])
        self.further_columns = columns.EIGENVALUES * config.topology.constrained
        self.further_columns += (PHASE,)
        if sea.moves:
            self.conjugate = columns.CONJUGATE
            self.further_columns += (columns.CONJUGATE, columns.COUPLING, columns.OFFSET)
            for pair in enumerate(sea.flavours):
                self.further_columns += tuple(columns.determinant_names(*pair))

    def complete(self) -> None:
        super().complete()
        if self.config.scale.beta and not self.r0_tc:
            raise KeyProblem(
                "scale.r0_tc", f"is missing, and {R0_TC} holds only without quarks. Add your own"
            )

    def check_range(self) -> None:
        betas, span = self.sea.flavours[0].betas, self.config.range
        if betas and not betas[0] <= span.min <= span.max <= betas[-1]:
            raise KeyProblem(
                "quarks.line",
                f"goes from β = {betas[0]:g} to {betas[-1]:g}, and the run from {span.min:g} to "
                f"{span.max:g}. Masses are never extrapolated: add rows, or narrow the range",
            )

    @property
    def _is_plain(self) -> bool:
        return False

    @property
    def r0_tc(self) -> float | None:
        return None if self.config.scale.r0_tc == R0_TC else self.config.scale.r0_tc

    def log_weight(self, samples: Columns, beta: float, origin: float) -> np.ndarray:
        exponents = super().log_weight(samples, beta, origin)
        if self.sea.moves:
            exponents += columns.log_determinant_ratio(self.sea, samples, beta)
        return exponents

    @property
    def mass_terms(self) -> Sequence[MassTerm]:
        sites, flavours = math.prod(self.config.extents), enumerate(self.sea.flavours)
        return [MassTerm(columns.condensate_name(n), flavour, sites) for n, flavour in flavours]

    @property
    def moving_observables(self) -> Mapping[str, Moving]:
        found: dict[str, Moving] = {ZERO_MODES: partial(columns.zero_mode_factor, self.sea)}
        return found | {
            name: partial(columns.condensate, n, flavour, sites)
            for n, (name, flavour, sites) in enumerate(self.mass_terms)
            if flavour.moves
        }

    @property
    def idle_keys(self) -> dict[str, str]:
        return {} if self.sea.stout_steps else {"quarks.stout.rho": "quarks.stout.steps is 0"}

    @property
    def _solving_cost(self) -> float:
        """A guess, for one solution of each flavour at its lightest."""
        gap, flavours = _THERMAL_GAP / self.config.extents[0], self.sea.flavours
        return costs.ITERATION * sum(_ITERATIONS / math.hypot(f.ends[0], gap) for f in flavours)

    @property
    def forces(self) -> Forces:
        quarks = self._solving_cost + len(self.sea.flavours) * _POLES * costs.ITERATION
        quarks += self.sea.stout_steps * _STOUT_FORCES * costs.STOUT_STEP
        sites, steps = math.prod(self.config.extents), self.config.update.gauge_steps
        return Forces(super().forces.gauge, quarks, sites, steps)

    @property
    def check_cost(self) -> float:
        """With the measurements that come with each sample."""
        return super().check_cost + self.sea.sources * _SOURCE_COST * self._solving_cost

    @property
    def bytes_per_site(self) -> int:
        """For the operators and their solvers, and for the smearing."""
        steps, is_double = self.sea.stout_steps, self.config.update.precision == "double"
        return 3000 + (1900 + 416 * (1 + is_double) * (steps + 1)) * bool(steps)

    def compile(self, smearing: StoutSmearing) -> None:
        """The user's limit on the solver is for the run's own fields."""
        YangMills.compile(Qcd(self.config.model_copy(update={"solver": Solver()})), smearing)

    def _maker(self, engine: Engine) -> Callable[[int, SectorDefinition, bool], GaugeSystem]:
        from hpc_muca.actions.staggered import QuarkEngine
        from hpc_muca.theories.qcd.system import QcdSystem

        terms = {"more_terms": self.more_terms, "gauge_term": self._gauge_term}
        return partial(QcdSystem, QuarkEngine(engine, self.sea), engine, **terms)
