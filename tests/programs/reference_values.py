"""Prints what the reference files list, for a field on each of several grids.

Arguments: an openQCD file or "formula", and a JSON list of [turns of the axes, grid].
"""

import json
import sys
from pathlib import Path

import plain
from fields import Lattice
from mpi4py import MPI

from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.formats.opening import open_gauge_file
from hpc_muca.lattice.flow import flow
from hpc_muca.physics.flows import Flow
from hpc_muca.sampling.weight import FixedBeta


def values(u, turns, grid):
    lattice = Lattice(plain.rolled_axes(u, turns), comm=MPI.COMM_WORLD, grid=grid)
    work, space = lattice.double, lattice.space
    action = float(work.layout.total(work.compute_force())[0])
    found = {"action": action, "force_norm2": work.square_norm(work.force) / 18}
    found |= {"flow": [], "dynamics_from_rest": {}}
    for before, time in ((0, 0.0), (0, 0.2), (0.2, 1.0), (1.0, 2.4)):
        flow(work, Flow(time - before, 0.01))
        clover, improved, energy = work.field_strength()
        charges = {"clover_charge": clover, "improved_charge": improved}
        row = {"t": time, "action": work.action(), "clover_energy": energy}
        found["flow"].append(row | {name: q * (-1) ** turns for name, q in charges.items()})
    for name, ours in {"LPFR": "leapfrog", "OMF2": "omf2", "OMF4": "omf4"}.items():
        space.begin(Stream(1), 0)
        work.momenta[:] = 0
        lattice.integrate(Hmc(INTEGRATORS[ours], 0.75, 5), FixedBeta(6.0))
        energies = {"action": work.action(), "kinetic_energy": space.kinetic_energy()}
        found["dynamics_from_rest"][name] = energies
    return found


if sys.argv[1] == "formula":
    field = plain.formula_field()
else:
    file = open_gauge_file(Path(sys.argv[1]))
    field = file.links(tuple(slice(0, n) for n in file.lattice))
everything = [values(field, *case) for case in json.loads(sys.argv[2])]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(everything))
