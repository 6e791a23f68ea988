"""Z1/Z0 on 4×8³ by counting the sectors of an unconstrained chain on each rank.

mpirun -n 2 python validation/count_sectors.py BETA FIELDS_PER_RANK
"""

from __future__ import annotations

import argparse

import numpy as np
from mpi4py import MPI

from hpc_muca.analysis.bins import autocorrelation_time
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.schema.sections import Topology
from hpc_muca.theories.yang_mills.system import GaugeSystem, SectorDefinition

SPACING, HEATING, DISCARDED = 8, 50, 100  # trajectories, trajectories, fields


def chain(beta: float, count: int) -> np.ndarray:
    """S and the sector of each field."""
    usual = Topology()
    definition = SectorDefinition(usual.flow, usual.threshold)
    system = GaugeSystem(Engine(Domain((4, 8, 8, 8), MPI.COMM_SELF), True), 0, definition)
    hmc, stream = Hmc(INTEGRATORS["omf4"], 0.75, 2), Stream(100, walker=MPI.COMM_WORLD.rank)
    action, rows = 0.0, []
    for n in range(SPACING * (DISCARDED + count)):
        action = hmc.update(system, action, FixedBeta(beta), stream, n, n > HEATING)[0]
        if n % SPACING == 0:
            rows.append((action, round(abs(system.check().charge))))
    return np.array(rows[DISCARDED:])


def error(influence: np.ndarray) -> float:
    """From the autocorrelation time, or from 40 long blocks if they give more."""
    blocks = np.array([part.mean() for part in np.array_split(influence, 40)])
    by_time = 2 * autocorrelation_time(influence) * influence.var() / len(influence)
    return float(np.sqrt(max(by_time, blocks.var(ddof=1) / len(blocks))))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("beta", type=float)
parser.add_argument("fields", type=int)
options = parser.parse_args()
if chains := MPI.COMM_WORLD.gather(chain(options.beta, options.fields)):
    actions, sectors = np.concatenate(chains).T
    zero, one = (sectors == n for n in (0, 1))
    spread = error(one / one.mean() - zero / zero.mean())
    print(f"{len(actions)} fields: ln(Z1/Z0) = {np.log(one.sum() / zero.sum()):.3f} ± {spread:.3f}")
    for n, inside in enumerate((zero, one)):
        mean = actions[inside].mean()
        spread = error((actions - mean) * inside / inside.mean())
        print(f"⟨S⟩ in sector {n}: {mean:.1f} ± {spread:.1f}")
