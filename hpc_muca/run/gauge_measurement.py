"""Measuring one gauge file, in double precision, on any number of ranks."""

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

_EIGENVALUES = 8  # how many of the lowest are measured
_ACCURACY = 1e-12  # of the eigenvalues and of the quark propagators


@dataclass(frozen=True)
class FieldMeasurements:
    """What is measured of one gauge field after the gradient flow, in lattice units."""

    lattice: Sequence[int]
    format: str
    verified: Sequence[str]  # the checks that the file has passed
    flow_time: float
    action: float
    plaquette: float
    clover_charge: float
    improved_charge: float
    clover_energy: float
    polyakov_loop: tuple[float, float]  # its real and imaginary parts
    note: str | None = None  # what the reader has changed in the links
    # The rest is measured only if quarks are given.
    symanzik_action: float | None = None
    lowest_eigenvalues: Sequence[float] | None = None  # of −D² on even sites
    pion: Sequence[float] | None = None  # its correlator, at the first mass


def measure(world: World, choice: FieldChoice, gradient_flow: Flow) -> FieldMeasurements:
    """Measure a field after this gradient flow, without quarks. Collective."""
    return measure_along_flow(
        world, world.on_root(choice.open), gradient_flow, None, np.unique([0, gradient_flow.steps])
    )[0]


def measure_along_flow(
    world: World, file: GaugeSource, gradient_flow: Flow, sea: SeaQuarks | None, steps: np.ndarray
) -> tuple[FieldMeasurements, list[float]]:
    """Measure a field after the gradient flow, and its energy density E along it. Collective.

    `steps` lists the numbers of flow steps after which E is measured, from 0 up to all of them.
    Ranks among which the lattice cannot be shared are left idle.
    """
    if not is_possible(file.lattice):
        problem = f"has the lattice {list(file.lattice)}"
        raise file.refusal(problem, "Only even extents from 4 up can be measured.")
    ranks = math.prod(choose_grid(file.lattice, world.size))
    return world.on_first_ranks(
        ranks, lambda active: _measure(active, file, gradient_flow, sea, steps)
    )


def _measure(
    world: World, file: GaugeSource, gradient_flow: Flow, sea: SeaQuarks | None, steps: np.ndarray
) -> tuple[FieldMeasurements, list[float]]:
    check_memory(world, file.lattice, world.size, str(file.path))
    verify(world, file)
    agree_on_vector_width(world)
    # The kernels may be imported only once the ranks have agreed on the width of their vectors.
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
        step = gradient_flow.time / gradient_flow.steps
        flow(work, Flow(count * step, step, gradient_flow.scheme))
        strengths.append(work.field_strength())
    energies = [strength.clover_energy for strength in strengths]
    action, loop = work.action(), polyakov_loop(work)
    measured = FieldMeasurements(
        lattice=file.lattice,
        format=file.format,
        verified=file.verified,
        flow_time=gradient_flow.time,
        action=action,
        plaquette=plaquette(action, file.lattice),
        polyakov_loop=(loop.real, loop.imag),
        note=file.note,
        **strengths[-1]._asdict(),
    )
    if not sea:
        return measured, energies
    quarks = QuarkWorkspace(work, sea)
    quarks.load()
    return replace(
        measured,
        symanzik_action=SymanzikTerm.action_value(work),
        lowest_eigenvalues=lowest_eigenvalues(quarks.solver, _EIGENVALUES, _ACCURACY).tolist(),
        pion=pion(quarks.solver, sea.flavours[0].masses[0], _ACCURACY).tolist(),
    ), energies
