"""Prints how far each grid is from one rank, and from plain numpy, after the same updates."""

import json
import sys
from unittest.mock import patch

import numpy as np
import plain
from fields import Lattice, matrices
from mpi4py import MPI

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice import sweeps
from hpc_muca.lattice.polyakov import polyakov_loop
from hpc_muca.methods.multicanonical.guesses import quadratic_guess
from hpc_muca.physics.flows import Flow, StoutSmearing
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem

DEFINITION = SectorDefinition(Flow(0.3, 0.1), 0.5)


def after_a_trajectory(u, mixed, **options):
    lattice = Lattice(u, mixed, **options)
    action = lattice.double.action()
    weight = quadratic_guess([0.5 * action, action, 2 * action], [7, 6, 5.5], 8)
    hmc = Hmc(INTEGRATORS["omf2"], 0.5, 4)
    outcome = hmc.update(lattice.system, action, weight, Stream(5), 3, metropolis=False)
    numbers = [outcome.delta_h, DEFINITION.charge(lattice.engine, lattice.field)]
    lattice.double.load(lattice.field)
    numbers += [lattice.double.field_strength().improved_charge, polyakov_loop(lattice.double)]
    links = matrices(lattice.double)
    numbers.append(WilsonSystem(lattice.engine, 1, DEFINITION).start(0))
    return links, np.array(numbers), lattice.engine.domain.box


def after_sweeps(u, mixed, **options):
    lattice = Lattice(u, mixed, smearing=StoutSmearing((0.12,), corrected=True), **options)
    (outcome,) = Heatbath(1).block(lattice.sweeper, 0.0, FixedBeta(6.0), Stream(5), range(1))
    lattice.sweeper.partial_heatbath(6.0, 2, np.random.default_rng(1))
    sums = outcome.action, outcome.schwinger_dyson.gradient, 10 + lattice.sweeper.smeared_charge()
    return matrices(lattice.fast), np.array(sums)


@patch.object(sweeps, "SMALL_BYTES", 0)
def by_sites(u, mixed, **options):
    """That order depends on the grid. But a stale ghost would change S, and bar the way back."""
    lattice = Lattice(u, mixed, **options)
    start = u[lattice.engine.domain.box]
    lattice.sweeper.load()
    lattice.sweeper.overrelax(1, False, 0.0)
    assert abs(matrices(lattice.fast) - start).max() > 0.5
    change = abs(lattice.sweeper.action() / plain.action(u) - 1)
    lattice.sweeper.overrelax(1, True, 0.0)
    return max(100 * change, abs(matrices(lattice.fast) - start).max())


def distances(extents, grid, mixed):
    u = plain.random_field(extents, seed=1)
    alone, expected, _ = after_a_trajectory(u, mixed)
    links, numbers, box = after_a_trajectory(u, mixed, comm=MPI.COMM_WORLD, grid=grid)
    swept_alone, expected_sums = after_sweeps(u, mixed)
    swept, sums = after_sweeps(u, mixed, comm=MPI.COMM_WORLD, grid=grid)
    mine = {
        "swept_links": abs(swept - swept_alone[box]).max(),
        "swept_sums": abs(sums / expected_sums - 1).max(),
        "by_sites": by_sites(u, mixed, comm=MPI.COMM_WORLD, grid=grid),
        "links": abs(links - alone[box]).max(),
        "numbers": abs(numbers - expected).max(),
        "plain_polyakov": abs(numbers[3] - plain.polyakov_loop(alone)),
    }
    return {name: MPI.COMM_WORLD.allreduce(float(x), MPI.MAX) for name, x in mine.items()}


found = [distances(*case) for case in json.loads(sys.argv[1])]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
