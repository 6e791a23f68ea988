"""Z1/Z0 by counting the sectors of an unconstrained chain on each rank.

    mpirun -n 2 python validation/count_sectors.py BETA FIELDS_PER_RANK [--config FILE]

The theory and the lattice are those of the configuration.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpc_muca.config.request import read_request
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.statistics.bins import autocorrelation_time

HEATING, DISCARDED = 50, 100  # trajectories, fields


def chain(options: argparse.Namespace) -> np.ndarray:
    """S and the sector of each field."""
    run, weight = read_request(options.config).run, FixedBeta(options.beta)
    theory, stream = run.theory, Stream(options.seed, walker=MPI.COMM_WORLD.rank)
    system = theory.systems.create(MPI.COMM_SELF, (1, 1, 1, 1), [0], StoutSmearing())[0]
    hmc = Hmc(
        INTEGRATORS[run.config.update.integrator], 0.75, options.steps, forces=theory.costs.forces
    )
    action, rows = 0.0, []
    for n in range(options.spacing * (DISCARDED + options.fields)):
        if options.heatbath:
            action = (
                Heatbath(4).block(system.sweeper, action, weight, stream, range(n, n + 1))[0].action
            )
        else:
            action = hmc.update(system, action, weight, stream, n, n > HEATING).action
        if n % options.spacing == 0:
            rows.append((action, system.check().sector))
    return np.array(rows[DISCARDED:])


def error(influence: np.ndarray) -> float:
    """From the autocorrelation time, or from 40 long blocks if they give more."""
    blocks = np.array([part.mean() for part in np.array_split(influence, 40)])
    by_time = 2 * autocorrelation_time(influence) * influence.var() / len(influence)
    return float(np.sqrt(max(by_time, blocks.var(ddof=1) / len(blocks))))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("beta", type=float)
parser.add_argument("fields", type=int)
parser.add_argument("--config", type=Path, default=Path("configs/brute_force.yaml"))
parser.add_argument("--steps", type=int, default=2, help="of a trajectory of length 0.75")
parser.add_argument("--spacing", type=int, default=8, help="updates between two fields")
parser.add_argument("--heatbath", action="store_true", help="instead of trajectories")
parser.add_argument("--seed", type=int, default=100)
options = parser.parse_args()
if chains := MPI.COMM_WORLD.gather(chain(options)):
    actions, sectors = np.concatenate(chains).T
    zero, one = (sectors == n for n in (0, 1))
    spread = error(one / one.mean() - zero / zero.mean())
    print(f"{len(actions)} fields: ln(Z1/Z0) = {np.log(one.sum() / zero.sum()):.3f} ± {spread:.3f}")
    for n, inside in enumerate((zero, one)):
        mean = actions[inside].mean()
        spread = error((actions - mean) * inside / inside.mean())
        print(f"⟨S⟩ in sector {n}: {mean:.1f} ± {spread:.1f}")
