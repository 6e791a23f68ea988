"""How often the fast sector check agrees with a double-precision flow at step 0.01.

    python validation/sector_check.py coarse    # 1,000 unconstrained fields, 4×8³ at β = 5.75
    python validation/sector_check.py hot       # 500 proposed block ends, |Q| = 1, 6×12³ at 4.4 Tc

The fields come from the production code, under the first of the flow steps.
"""

from __future__ import annotations

import argparse

import numpy as np
from mpi4py import MPI

from hpc_muca.analysis.scale import Scale
from hpc_muca.dynamics.flows import Flow
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.flow import flow
from hpc_muca.lattice.phase_space import Engine
from hpc_muca.models.gauge import GaugeSystem, SectorDefinition
from hpc_muca.run.sections import Topology
from hpc_muca.sampling.chain import Order, Position, execute
from hpc_muca.sampling.system import Verdict
from hpc_muca.sampling.weight import FixedBeta

ENSEMBLES = {  # lattice, β, sector (None for no constraint), block length, fields
    "coarse": ((4, 8, 8, 8), 5.75, None, 10, 1000),
    "hot": ((6, 12, 12, 12), 6.95, 1, 5, 500),
}


class Watched(GaugeSystem):
    """Records every charge that it is asked for, at each flow step and exactly."""

    def __init__(self, engine: Engine, sector: int | None, steps: list[float]) -> None:
        usual = Topology()
        self.checks = [SectorDefinition(usual.flow_time, step, usual.threshold) for step in steps]
        super().__init__(engine, sector or 0, self.checks[0])
        self.engine, self.free = engine, sector is None
        self.charges: list[list[float]] | None = None

    def check(self) -> Verdict:
        if self.charges is not None:
            exact = self.engine.exact
            exact.load(self.field)
            flow(exact, Flow(self.checks[0].flow_time, 0.01))
            fast = [check.charge(self.engine, self.field) for check in self.checks]
            self.charges.append([exact.field_strength().improved_charge, *fast])
        return Verdict(True, 0.0) if self.free else super().check()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ensemble", choices=ENSEMBLES)
    parser.add_argument("--flow-steps", type=float, nargs="+", default=[Topology().flow_step])
    options = parser.parse_args()
    lattice, beta, sector, length, count = ENSEMBLES[options.ensemble]
    system = Watched(Engine(Domain(lattice, MPI.COMM_WORLD), True), sector, options.flow_steps)
    common = sector or 0, 0, Stream(1)
    motion = FixedBeta(beta), Hmc(INTEGRATORS["omf4"], 0.75, 2)
    heating = Order(*common, Position(), *motion, 1, blocks=60, metropolis=False, start=0)
    position = execute(system, heating)[-1].position
    position = execute(system, Order(*common, position, *motion, length, blocks=60))[-1].position
    system.charges = []
    blocks = execute(system, Order(*common, position, *motion, length, blocks=count))
    if MPI.COMM_WORLD.rank == 0:
        exact, *fast = np.array(system.charges).T
        sectors = np.rint(abs(exact)).astype(int)
        heat = Scale().temperature(beta, lattice[0])
        print(f"{lattice} at β = {beta} ({heat:.2f} Tc), {count} fields")
        print(f"by sector: {np.bincount(sectors)}; rejected: {sum(not b.stayed for b in blocks)}")
        for step, charges in zip(options.flow_steps, fast, strict=True):
            same, error = (np.rint(abs(charges)) == sectors).sum(), abs(charges - exact)
            print(
                f"step {step}: same sector on {same} ({same / count:.1%}); "
                f"|ΔQ| median {np.median(error):.1e}, largest {error.max():.1e}"
            )


if __name__ == "__main__":
    main()
