"""Measuring a gauge file, in double precision, on any number of ranks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpc_muca.actions.symanzik import SymanzikTerm
from hpc_muca.actions.wilson import plaquette
from hpc_muca.dynamics.flows import Flow
from hpc_muca.dynamics.sea import Sea
from hpc_muca.formats.openqcd import is_possible
from hpc_muca.formats.source import GaugeSource
from hpc_muca.lattice.domain import Domain, choose_grid
from hpc_muca.parallel.memory import check_memory
from hpc_muca.parallel.nodes import agree_on_vectors, compile_once
from hpc_muca.parallel.world import World
from hpc_muca.storage.gauge_files import FieldChoice, verify

_EIGENVALUES, _ACCURACY = 8, 1e-12


@dataclass(frozen=True)
class Measurement:
    lattice: Sequence[int]
    format: str
    verified: Sequence[str]
    flow_time: float
    action: float
    plaquette: float
    clover_charge: float
    improved_charge: float
    clover_energy: float
    polyakov_loop: tuple[float, float]
    symanzik_action: float | None = None
    lowest_eigenvalues: Sequence[float] | None = None  # of −D² on even sites
    pion: Sequence[float] | None = None


def measure(world: World, choice: FieldChoice, how: Flow, sea: Sea | None = None) -> Measurement:
    """Collective. Ranks that the lattice cannot be shared among are left idle."""
    file = world.on_root(choice.open)
    if not is_possible(file.lattice):
        problem = f"has the lattice {list(file.lattice)}"
        raise file.refusal(problem, "Only even extents from 4 up can be measured.")
    ranks = math.prod(choose_grid(file.lattice, world.size))
    return world.with_first(ranks, lambda active: _measure(active, file, how, sea))


def _measure(world: World, file: GaugeSource, how: Flow, sea: Sea | None) -> Measurement:
    check_memory(world, file.lattice, world.size, str(file.path))
    verify(world, file)
    agree_on_vectors(world)
    from hpc_muca.lattice.field import GaugeField
    from hpc_muca.lattice.flow import flow
    from hpc_muca.lattice.polyakov import polyakov_loop
    from hpc_muca.lattice.quark_modes import lowest_eigenvalues, pion
    from hpc_muca.lattice.quarks import QuarkWorkspace
    from hpc_muca.lattice.workspace import Workspace
    from hpc_muca.theories.yang_mills.system import exercise_kernels

    compile_once(world, partial(exercise_kernels, mixed=False))
    work = Workspace(Domain(file.lattice, world.comm), np.float64)
    field = GaugeField(work.layout)
    world.on_all(lambda: field.fill(file.links))
    work.load(field)
    flow(work, how)
    action, loop = work.action(), polyakov_loop(work)
    facts = file.lattice, file.format, file.verified, how.time
    numbers = action, plaquette(action, file.lattice), *work.field_strength()
    found = Measurement(*facts, *numbers, (loop.real, loop.imag))
    if not sea:
        return found
    quarks = QuarkWorkspace(work, sea)
    quarks.load()
    return replace(
        found,
        symanzik_action=SymanzikTerm.action_of(work),
        lowest_eigenvalues=lowest_eigenvalues(quarks.solver, _EIGENVALUES, _ACCURACY).tolist(),
        pion=pion(quarks.solver, sea.flavours[0].masses[0], _ACCURACY).tolist(),
    )
