"""The factory of a gauge theory's systems. It loads the kernels, and numba, only on demand."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from hpc_muca.actions.symanzik import SymanzikTerm
from hpc_muca.actions.wilson import WilsonTerm
from hpc_muca.lattice.domain import Domain
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.system import System
from hpc_muca.schema.config import Config

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hpc_muca.lattice.engine import Engine
    from hpc_muca.theories.yang_mills.system import GaugeSystem


@dataclass(frozen=True)
class GaugeSystemFactory:
    """The `SystemFactory` of pure glue. A theory with more fields overrides `constructor`."""

    config: Config

    @property
    def gauge_term(self) -> type[WilsonTerm]:
        """The class of the Hamiltonian's term W(S), which depends on the gauge action."""
        return WilsonTerm if self.config.action == "wilson" else SymanzikTerm

    def constructor(self, engine: Engine) -> Callable[..., GaugeSystem]:
        """Return a function that makes a system on this engine.

        It takes the arguments `sector`, `definition` and `has_start` of `GaugeSystem`.
        """
        from hpc_muca.theories.yang_mills.system import GaugeSystem, WilsonSystem

        kind = WilsonSystem if self.gauge_term is WilsonTerm else GaugeSystem
        return partial(kind, engine, gauge_term=self.gauge_term)

    def compile(self, smearing: StoutSmearing) -> None:
        """Run every kernel once on this rank alone, to compile it or to load it."""
        from hpc_muca.theories.yang_mills.system import exercise_kernels

        exercise_kernels(
            mixed=self.config.update.precision == "mixed",
            biased=bool(smearing.steps),
            constructor=self.constructor,
        )

    def create(
        self, comm: Intracomm, grid: Sequence[int], sectors: Sequence[int], smearing: StoutSmearing
    ) -> dict[int, System]:
        """Return a system for each sector. They share one engine. Collective."""
        from hpc_muca.lattice.engine import Engine
        from hpc_muca.theories.yang_mills.system import SectorDefinition

        config, topology = self.config, self.config.topology
        domain = Domain(config.extents, comm, grid)
        make = self.constructor(Engine(domain, config.update.precision == "mixed", smearing))
        definition = SectorDefinition(topology.flow, topology.threshold)
        # Without a constraint, both chains start from the unit field.
        return {
            n: make(
                n if topology.constrained else 0, definition, has_start=bool(config.start.paths[n])
            )
            for n in sectors
        }
