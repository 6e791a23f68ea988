"""Prints how well the bias force is the derivative of V(Q′), and HMC with it is reversible."""

import json
import sys

import numpy as np
import plain
from fields import Lattice, algebra, matrices
from mpi4py import MPI

from hpc_muca.dynamics.bias import BiasTerm
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.weight import FixedBeta, SplineWeight

STEPS, COMM = (0.12, 0.12), MPI.COMM_WORLD
V = BiasPotential(SplineWeight(0.0, 4.0, 0.0, 0.0, (0.0, -3.0, -8.0, -10.0)), bend=0.05)
U = plain.random_field((4, 4, 6, 4), seed=1, size=0.45)
DIRECTION = plain.random_algebra(U.shape[:5], seed=2)


def energy(u):
    return V.value(abs(plain.smeared_charge(u, STEPS)))


def bias_term(lattice):
    return BiasTerm(lattice.space, lattice.system.smeared_charge, V)


def trajectory(lattice, steps):
    """Returns ΔH."""
    return lattice.integrate(
        Hmc(INTEGRATORS["omf4"], 0.5, steps), FixedBeta(6.0), bias_term(lattice)
    )


def checks(grid, mixed):
    lattice = Lattice(U, mixed, COMM, StoutSmearing(STEPS), grid=grid)
    box, exact = lattice.engine.domain.box, lattice.double
    delta_h, finer = (
        trajectory(lattice, 16),
        trajectory(Lattice(U, mixed, COMM, StoutSmearing(STEPS), grid=grid), 32),
    )
    moved = abs(matrices(exact) - U[box]).max()
    exact.momenta *= -1
    trajectory(lattice, 16)
    returned = abs(matrices(exact) - U[box]).max()
    exact.momenta[:] = 0
    term = bias_term(lattice)
    term.kick(1.0)
    lattice.space.move(0.0)
    along = COMM.allreduce(-2 * np.vdot(DIRECTION[box], algebra(exact, exact.momenta)).real)
    return {
        "charge": abs(term.charge - CHARGE),
        "force": abs(along / DERIVATIVE - 1),
        "moved": moved,
        "returned": COMM.allreduce(returned, MPI.MAX),
        "order": np.log2(delta_h / finer),
    }


CHARGE = plain.smeared_charge(U, STEPS)
DERIVATIVE = (
    np.subtract(*(energy(plain.exp_algebra(h * DIRECTION) @ U) for h in (1e-5, -1e-5))) / 2e-5
)
found = [checks(grid, mixed) for grid in json.loads(sys.argv[1]) for mixed in (False, True)]
if COMM.rank == 0:
    print(json.dumps(found))
