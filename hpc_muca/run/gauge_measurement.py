"""Measuring one gauge file, in double precision, on any number of ranks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpc_muca.actions.symanzik import SymanzikTerm
from hpc_muca.actions.wilson import plaquette
from hpc_muca.formats.openqcd import is_possible
from hpc_muca.formats.source import GaugeSource
from hpc_muca.lattice.domain import Domain, choose_grid
from hpc_muca.parallel.hosts import agree_on_vector_width, compile_once
from hpc_muca.parallel.memory import check_memory
from hpc_muca.parallel.world import World
from hpc_muca.physics.flows import Flow
from hpc_muca.physics.sea_quarks import SeaQuarks
from hpc_muca.storage.gauge_files import FieldChoice, verify

_EIGENVALUES, _ACCURACY = 8, 1e-12


@dataclass(frozen=True)
class FieldMeasurements:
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
    note: str | None = None  # of what the reader has changed in the links
    symanzik_action: float | None = None
    lowest_eigenvalues: Sequence[float] | None = None  # of −D² on even sites
    pion: Sequence[float] | None = None


def measure(world: World, choice: FieldChoice, how: Flow) -> FieldMeasurements:
    """Collective."""
    return measure_along_flow(
        world, world.on_root(choice.open), how, None, np.unique([0, how.steps])
    )[0]


def measure_along_flow(
    world: World, file: GaugeSource, how: Flow, sea: SeaQuarks | None, steps: np.ndarray
) -> tuple[FieldMeasurements, list[float]]:
    """With E after these steps. Ranks that the lattice cannot be shared among are left idle."""
    if not is_possible(file.lattice):
        problem = f"has the lattice {list(file.lattice)}"
        raise file.refusal(problem, "Only even extents from 4 up can be measured.")
    ranks = math.prod(choose_grid(file.lattice, world.size))
    return world.on_first_ranks(ranks, lambda active: _measure(active, file, how, sea, steps))


def _measure(
    world: World, file: GaugeSource, how: Flow, sea: SeaQuarks | None, steps: np.ndarray
) -> tuple[FieldMeasurements, list[float]]:
    check_memory(world, file.lattice, world.size, str(file.path))
    verify(world, file)
    agree_on_vector_width(world)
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
    strengths = [work.field_strength()]
    for count in np.diff(steps).tolist():
        flow(work, Flow(count * (step := how.time / how.steps), step, how.scheme))
        strengths.append(work.field_strength())
    energies = [strength.clover_energy for strength in strengths]
    action, loop = work.action(), polyakov_loop(work)
    facts = file.lattice, file.format, file.verified, how.time
    numbers = action, plaquette(action, file.lattice), *strengths[-1]
    found = FieldMeasurements(*facts, *numbers, (loop.real, loop.imag), file.note)
    if not sea:
        return found, energies
    quarks = QuarkWorkspace(work, sea)
    quarks.load()
    return replace(
        found,
        symanzik_action=SymanzikTerm.action_value(work),
        lowest_eigenvalues=lowest_eigenvalues(quarks.solver, _EIGENVALUES, _ACCURACY).tolist(),
        pion=pion(quarks.solver, sea.flavours[0].masses[0], _ACCURACY).tolist(),
    ), energies
