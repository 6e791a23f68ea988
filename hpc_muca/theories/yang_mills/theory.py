"""Pure SU(3) gauge theory with Wilson's action or Symanzik's, as a `Theory`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

from hpc_muca.actions import wilson
from hpc_muca.actions.symanzik import SymanzikTerm
from hpc_muca.analysis.grid import SectorRule
from hpc_muca.dynamics import costs
from hpc_muca.dynamics.hmc import Forces
from hpc_muca.dynamics.terms import Term
from hpc_muca.estimators.radial_filters import Locality
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.shells import shell_sites, watched_steps
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.system import System
from hpc_muca.schema.config import Config
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.theories.theory import Theory
from hpc_muca.theories.yang_mills import facts, scale

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hpc_muca.lattice.engine import Engine
    from hpc_muca.lattice.phase_space import GaugePhaseSpace
    from hpc_muca.theories.yang_mills.system import GaugeSystem, SectorDefinition

_COLDEST_CALORON = 2.0  # T/Tc, from which the local estimator applies
_NARROWEST_BOX = 2.5  # Ns/Nt, likewise
_WIDEST_FLOW = 0.8  # √(8t)·T, up to which its tail has been measured


class YangMills(Theory):
    name = "su3"
    observables: tuple[str, ...] = facts.OBSERVABLES
    slow_modes: tuple[str, ...] = "polyakov_loop", "caloron_size"

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._is_wilson = config.action == "wilson"
        self.label = "pure glue" if self._is_wilson else "Symanzik's action"

    def complete(self) -> None:
        if self.config.gaussian:
            raise KeyProblem("gaussian", "belongs to model: gaussian. Add that, or remove it")
        if not self.config.lattice:
            raise KeyProblem("lattice", "is missing. Add it like lattice: [4, 8, 8, 8], time first")

    @property
    def more_terms(self) -> list[Callable[[GaugePhaseSpace], Term]]:
        """What makes the terms of the Hamiltonian beside W(S), of which pure glue has none."""
        return []

    @property
    def _is_plain(self) -> bool:
        """Whether the weight is exp(−W) of Wilson's action, and nothing else."""
        return self._is_wilson and not self.more_terms

    @property
    def forces(self) -> Forces:
        return Forces(costs.FORCE + costs.RECTANGLES * (not self._is_wilson))

    @property
    def updates(self) -> tuple[str, ...]:
        return ("heatbath", "hmc") if self._is_plain else ("hmc",)

    @property
    def estimators(self) -> tuple[str, ...]:
        exact, others = ("plain",), ("improved", "control_variate", "local")
        return others + exact if self._is_plain else exact

    @property
    def locality(self) -> Locality:
        (nt, *space), flow = self.config.extents, self.config.topology.flow
        obstacles = []
        if self.config.range.min < (scale.Scale().coupling(_COLDEST_CALORON, nt) or math.inf):
            obstacles.append(
                f"the range begins below {_COLDEST_CALORON:g} Tc, where calorons are large and many"
            )
        if min(space) < _NARROWEST_BOX * nt:
            obstacles.append(
                f"the box is only {min(space) / nt:.2g}/T wide, and it needs {_NARROWEST_BOX:g}/T"
            )
        if flow.time > (longest := (_WIDEST_FLOW * nt) ** 2 / 8):
            obstacles.append(f"topology.flow_time is above {longest:.3g}, the most for Nt = {nt}")
        return Locality(
            self.config.extents,
            obstacles,
            partial(shell_sites, self.config.extents),
            [flow.time * n / flow.steps for n in watched_steps(flow)[1:]],
            wilson.PLAQUETTES_PER_SITE * math.prod(self.config.extents),
            wilson.LAPLACIAN_PER_ACTION,
            wilson.GRADIENT_PER_FORCE,
        )

    @property
    def definition(self) -> SectorRule | None:
        topology = self.config.topology
        found = SectorRule(topology.flow_time, topology.threshold, self.config.extents[0])
        return found if topology.constrained else None

    @cached_property
    def _scale(self) -> scale.Scale | None:
        """The built-in one is that of Wilson's action without quarks."""
        table, is_fitted = self.config.scale, self._is_wilson and not self.config.quarks
        if not (self.r0_tc and (table.beta or is_fitted)):
            return None
        return scale.Scale(table.beta, table.r0_over_a, self.r0_tc)

    def temperature(self, beta: float) -> float | None:
        return self._scale.temperature(beta, self.config.extents[0]) if self._scale else None

    def coupling(self, key: str, t_over_tc: float) -> float:
        if not self._scale:
            raise KeyProblem(
                key,
                f"needs your own scale, as none is built in for {self.label}. Give scale.beta, "
                "scale.r0_over_a and scale.r0_tc, or give the couplings as beta",
            )
        if beta := self._scale.coupling(t_over_tc, self.config.extents[0]):
            return beta
        raise KeyProblem(
            key,
            "{} Tc needs a β outside {:g} to {:g}, where the scale is unknown. Give it in units of "
            "Tc, or change Nt".format(t_over_tc, *self._scale.ends),
        )

    def log_temperature(self, beta: float) -> float:
        if not self.config.topology.constrained:  # both chains then sample the same ensemble
            return 0.0
        return scale.log_r0_over_a(max(beta, scale.LOWEST_BETA))

    @property
    def modes(self) -> float:
        """A site has 24 at weak coupling. At usual couplings S fluctuates a third more."""
        return 32 * math.prod(self.config.extents)

    @property
    def volumes(self) -> dict[str, int]:
        return facts.volumes(self.config.extents)

    @property
    def starts(self) -> tuple[int, int]:
        return facts.STARTS if self.config.topology.constrained else (1, 1)

    @property
    def check_cost(self) -> float:
        topology = self.config.topology
        return topology.constrained * (topology.flow.forces * costs.STOUT_STEP + costs.CHARGE)

    def compile(self, smearing: StoutSmearing) -> None:
        from hpc_muca.theories.yang_mills.system import exercise_kernels

        mixed = self.config.update.precision == "mixed"
        exercise_kernels(mixed, bool(smearing.steps), self._maker)

    def _maker(self, engine: Engine) -> Callable[[int, SectorDefinition, bool], GaugeSystem]:
        """Of the systems that share an engine."""
        from hpc_muca.theories.yang_mills.system import GaugeSystem

        return partial(GaugeSystem, engine, more_terms=self.more_terms, gauge_term=self._gauge_term)

    @property
    def _gauge_term(self) -> type[wilson.WilsonTerm]:
        return wilson.WilsonTerm if self._is_wilson else SymanzikTerm

    def systems(
        self,
        comm: Intracomm,
        grid: Sequence[int],
        sectors: Sequence[int],
        smearing: StoutSmearing,
    ) -> dict[int, System]:
        from hpc_muca.lattice.engine import Engine
        from hpc_muca.theories.yang_mills.system import SectorDefinition

        config, topology = self.config, self.config.topology
        domain = Domain(config.extents, comm, grid)
        engine = Engine(domain, config.update.precision == "mixed", smearing)
        definition = SectorDefinition(topology.flow, topology.threshold)
        paths, make = (config.start.q0, config.start.q1), self._maker(engine)
        return {n: make(n * topology.constrained, definition, bool(paths[n])) for n in sectors}
