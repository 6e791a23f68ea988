"""Making the systems that a rank holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from hpc_muca.formats.source import GaugeSource
from hpc_muca.models.gaussian import GaussianSystem
from hpc_muca.run.config import Config
from hpc_muca.run.fields import Stored
from hpc_muca.run.split import Split
from hpc_muca.run.world import World
from hpc_muca.sampling.system import System


class StoredSystem(System, Protocol):
    @property
    def field(self) -> Stored: ...


def compile_kernels(world: World, mixed: bool, biased: bool = False) -> None:
    """Rank 0 fills the cache before the others look at it. Collective."""

    def compile_all() -> None:
        from hpc_muca.models.gauge import exercise_kernels

        exercise_kernels(mixed, biased)

    world.on_root(compile_all)
    world.on_all(compile_all)


def make_systems(
    world: World, team: World, config: Config, split: Split, starts: Mapping[int, GaugeSource]
) -> dict[int, StoredSystem]:
    """This rank's share of its team's chains, by sector. Collective."""
    sectors = split.sectors(world.rank)
    if model := config.gaussian:
        if config.couplings:
            return {n: GaussianSystem(model.variables, model.bound, n == 1) for n in sectors}
        arguments = (model.variables, None), (model.variables + model.extra, model.bound)
        return {sector: GaussianSystem(*arguments[sector]) for sector in sectors}

    mixed, topology = config.update.precision == "mixed", config.topology
    compile_kernels(world, mixed, biased=bool(config.couplings))
    from hpc_muca.lattice.domain import Domain
    from hpc_muca.lattice.phase_space import Engine
    from hpc_muca.models.gauge import GaugeSystem, SectorDefinition

    domain = Domain(config.extents, team.comm, split.grid)
    engine = Engine(domain, mixed, config.charge.smearing or 1)
    definition = SectorDefinition(topology.flow, topology.threshold)
    paths = config.start.q0, config.start.q1
    systems = {
        n: GaugeSystem(engine, n * topology.constrained, definition, bool(paths[n]))
        for n in sectors
    }

    def read_starts() -> None:
        for sector in starts.keys() & sectors:
            systems[sector].field.fill(starts[sector].links)

    world.on_all(read_starts)
    return dict(systems)
