"""The updates against each other, and against the literature.

python validation/precision.py published  # the plaquette of both updates on 16⁴ at β = 6
python validation/precision.py ensemble   # the plaquette and ⟨exp(−ΔH)⟩ on 6⁴ at β = 6
python validation/precision.py paper      # ΔH of the same trajectories on 10×32²×36 at β = 7.5
"""

from __future__ import annotations

import argparse
import math

import numpy as np
from mpi4py import MPI

from hpc_muca.actions.wilson import plaquette
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import Outcome
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.schema.sections import Topology
from hpc_muca.statistics.bins import autocorrelation_time
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem


class Chain:
    def __init__(self, lattice: tuple[int, ...], mixed: bool, beta: float, hmc: Hmc) -> None:
        engine = Engine(Domain(lattice, MPI.COMM_WORLD), mixed)
        self.system = WilsonSystem(engine, 0, SectorDefinition(Topology().flow, 0.5))
        self.field, self.sweeper = self.system.field, self.system.sweeper
        self.weight, self.hmc, self.action = FixedBeta(beta), hmc, 0.0

    def update(self, seed: int, number: int, metropolis: bool = True) -> Outcome:
        stream = Stream(seed)
        outcome = self.hmc.update(self.system, self.action, self.weight, stream, number, metropolis)
        self.action = outcome.action
        return outcome


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def mean_and_error(series: np.ndarray) -> str:
    error = math.sqrt(2 * autocorrelation_time(series) * series.var() / len(series))
    return f"{series.mean():.5f} ± {error:.5f}"


def ensemble() -> None:
    lattice = (6, 6, 6, 6)
    for seed, mixed in enumerate((False, True)):
        chain = Chain(lattice, mixed, 6.0, Hmc(INTEGRATORS["omf2"], 0.75, 5))
        outcomes = [chain.update(seed, number, number > 50) for number in range(20_500)][500:]
        actions, accepted, delta_h = np.array([outcome[:3] for outcome in outcomes]).T
        plaquettes = np.array([plaquette(action, lattice) for action in actions])
        say(
            f"{'mixed' if mixed else 'double'}: plaquette {mean_and_error(plaquettes)}, "
            f"⟨exp(−ΔH)⟩ {mean_and_error(np.exp(-delta_h))}, acceptance {accepted.mean():.3f}"
        )


def published() -> None:
    lattice = (16, 16, 16, 16)
    chain = Chain(lattice, True, 6.0, Hmc(INTEGRATORS["omf4"], 0.75, 3))
    swept = Heatbath(4).block(chain.sweeper, 0.0, chain.weight, Stream(1), range(700))[100:]
    chain.action = swept[-1].action
    moved = [chain.update(2, number) for number in range(550)][50:]
    for name, outcomes in (("heatbath", swept), ("HMC", moved)):
        plaquettes = np.array([plaquette(outcome.action, lattice) for outcome in outcomes])
        say(f"{name}: {mean_and_error(plaquettes)}")


def paper() -> None:
    hmc = Hmc(INTEGRATORS["omf4"], 0.75, 4)
    mixed, double = (Chain((10, 32, 32, 36), flag, 7.5, hmc) for flag in (True, False))
    for number in range(30):
        mixed.update(1, number, metropolis=False)
    for number in range(30, 38):
        np.copyto(double.field.rows, mixed.field.rows)
        double.action = mixed.action
        exact, rounded = (chain.update(1, number).delta_h for chain in (double, mixed))
        say(f"ΔH = {exact:+.6f} in double; mixed differs by {rounded - exact:+.1e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["published", "ensemble", "paper"])
    {"published": published, "ensemble": ensemble, "paper": paper}[parser.parse_args().check]()
