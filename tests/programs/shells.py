"""Prints how far the shells of a block on each grid are from those on one rank."""

import json
import sys

import numpy as np
import plain
from mpi4py import MPI

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.physics.flows import Flow
from hpc_muca.sampling.chain import Measurements, Order, Position, execute
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem

FIELD = plain.random_field((4, 8, 6, 12), seed=1, size=0.2)


def numbers(comm, grid=None):
    engine = Engine(Domain(FIELD.shape[:4], comm, grid), False)
    system = WilsonSystem(engine, 0, SectorDefinition(Flow(0.96, 0.12, "euler"), 0.5))
    system.field.fill(lambda box: FIELD[box])
    order = Order(0, 0, Stream(1), Position(), FixedBeta(7.0), Heatbath(1), 1, blocks=2)
    order = order._replace(measurements=Measurements(shells=True))
    return np.concatenate([np.ravel(x) for block in execute(system, order) for x in block.shells])


alone = numbers(MPI.COMM_SELF)
found = [abs(numbers(MPI.COMM_WORLD, grid) - alone).max() for grid in json.loads(sys.argv[1])]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
