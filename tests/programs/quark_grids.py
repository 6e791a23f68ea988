"""A trajectory with quarks and its measurements, on a grid of ranks and on one, side by side."""

import json
import sys

import numpy as np
import plain
from fields import Lattice, matrices, qcd
from mpi4py import MPI

from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import MeasurementContext
from hpc_muca.sampling.weight import FixedBeta

WORLD = MPI.COMM_WORLD


def differences(lattice, grid, mixed):
    theory = qcd([2, 1], "symanzik", 1, line=[[5.5, 0.4, 0.5], [6.5, 0.2, 0.5]])
    u, found = plain.random_field(lattice, seed=3, size=0.2), []
    hmc = Hmc(INTEGRATORS["leapfrog"], 0.1, 2, forces=theory.costs.forces)
    for options in ({}, {"comm": WORLD, "grid": grid}):
        each = Lattice(u, mixed, theory=theory, **options)
        delta_h, links = each.integrate(hmc, FixedBeta(6.0)), matrices(each.double)
        seen = each.system.observe(1.0, MeasurementContext(FixedBeta(6.0), Stream(2), 0, 0))
        found.append((links, [delta_h, *(x for x in seen.values() if np.isfinite(x))]))
    (whole, numbers), (own, own_numbers) = found
    links = abs(whole[each.engine.domain.box] - own).max()
    return {
        "links": WORLD.allreduce(links, MPI.MAX),
        "numbers": abs(np.subtract(numbers, own_numbers)).max(),
    }


results = [differences(*case) for case in json.loads(sys.argv[1])]
if WORLD.rank == 0:
    print(json.dumps(results))
