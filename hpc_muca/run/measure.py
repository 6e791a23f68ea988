"""Measuring a gauge file, in double precision, on any number of ranks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hpc_muca.dynamics.flows import Flow
from hpc_muca.formats.openqcd import is_possible
from hpc_muca.formats.source import GaugeSource
from hpc_muca.lattice.domain import Domain, choose_grid
from hpc_muca.models.gauge_facts import plaquette
from hpc_muca.run.gauge_files import Choice, verify
from hpc_muca.run.memory import check_memory
from hpc_muca.run.systems import compile_kernels
from hpc_muca.run.world import World


def measure(world: World, choice: Choice, how: Flow) -> dict[str, Any]:
    """Collective. Ranks that the lattice cannot be shared among are left idle."""
    file = world.on_root(choice.open)
    if not is_possible(file.lattice):
        problem = f"has the lattice {list(file.lattice)}"
        raise file.refusal(problem, "Only even extents from 4 up can be measured.")
    ranks = math.prod(choose_grid(file.lattice, world.size))
    return world.with_first(ranks, lambda active: _measure(active, file, how))


def _measure(world: World, file: GaugeSource, how: Flow) -> dict[str, Any]:
    check_memory(world, file.lattice, world.size, str(file.path))
    verify(world, file)
    compile_kernels(world, mixed=False)
    from hpc_muca.lattice.field import GaugeField
    from hpc_muca.lattice.flow import flow
    from hpc_muca.lattice.polyakov import polyakov_loop
    from hpc_muca.lattice.workspace import Workspace

    work = Workspace(Domain(file.lattice, world.comm), np.float64)
    field = GaugeField(work.layout)
    world.on_all(lambda: field.fill(file.links))
    work.load(field)
    flow(work, how)
    action, loop = work.action(), polyakov_loop(work)
    return {
        "lattice": list(file.lattice),
        "format": file.format,
        "verified": file.verified,
        "flow_time": how.time,
        "action": action,
        "plaquette": plaquette(action, file.lattice),
        **work.field_strength()._asdict(),
        "polyakov_loop": [loop.real, loop.imag],
    }
