"""The sector check by Euler steps against that by Runge–Kutta steps, on proposed block ends.

    python validation/sector_check.py 6x12x12x12 6.6 7.0 --blocks 1000

At each coupling one heatbath chain stays among the fields that either check puts in |Q| = 1. The
shares of its samples that each check accepts give ln Z₁ under one less that under the other, and
the change in that between two couplings is what the choice of the check does to their ratio.
"""

import argparse
import time

import numpy as np

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.domain import ALONE, Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.physics.flows import FLOW_SCHEMES, Flow
from hpc_muca.sampling.chain import Order, Position, execute
from hpc_muca.sampling.system import CHARGE_ONLY, CheckRequest, SectorCheck
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.schema import values
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem

_HEATING, _BINS = 60, 20
_CHECKS = [
    SectorDefinition(Flow(2.4, FLOW_SCHEMES[name].usual_step, name), 0.5)
    for name in ("euler", "rk3")
]


class InEither(WilsonSystem):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine, 1, _CHECKS[0])
        self.engine, self.sectors, self.seconds = engine, [], []

    def check(self, request: CheckRequest = CHARGE_ONLY) -> SectorCheck:
        self.sectors.append([])
        self.seconds.append([])
        for definition in _CHECKS:
            start = time.process_time()
            self.sectors[-1].append(definition.sector(definition.charge(self.engine, self.field)))
            self.seconds[-1].append(time.process_time() - start)
        return SectorCheck(1 in self.sectors[-1], 0.0)


def shift(engine: Engine, beta: float, seed: int, count: int) -> Estimate:
    """ln Z₁ by Euler steps, less that by Runge–Kutta steps."""
    system, how = InEither(engine), (FixedBeta(beta), Heatbath(4), 1)
    order = Order(1, 0, Stream(seed), Position(), *how, blocks=_HEATING + count, start=0)
    stayed = np.array([block.stayed for block in execute(system, order)])
    proposed = np.array(system.sectors[1:])  # the first check is that of the start
    samples = proposed[np.flatnonzero(stayed)[np.cumsum(stayed) - 1]][_HEATING:]
    euler, rk3 = (samples == 1).reshape(_BINS, -1, 2).sum(axis=1).T
    found = Estimate(*map(np.log, Estimate.ratio(euler, rk3)))
    same, times = np.equal(*proposed[_HEATING:].T).sum(), np.median(system.seconds, axis=0)
    print(
        f"β = {beta}: the same sector on {same} of {count} proposals, {np.sum(~stayed[_HEATING:])} "
        f"of them rejected, in {times[0] / times[1]:.2f} of the time; ln Z₁ changes by "
        f"{found.values[0]:.3f} ± {found.errors[0]:.3f}",
        flush=True,
    )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lattice", type=lambda text: [*map(int, values.extents(text))])
    parser.add_argument("betas", type=float, nargs=2)
    parser.add_argument("--blocks", type=int, default=1000, help=f"a multiple of {_BINS}")
    options = parser.parse_args()
    engine = Engine(Domain(options.lattice, ALONE), True)
    shifts = [shift(engine, beta, n, options.blocks) for n, beta in enumerate(options.betas, 1)]
    change = Estimate.independent(shifts).mapped(np.array([[-1, 1]]))
    print(f"ln_ratio changes by {change.values[0]:.3f} ± {change.errors[0]:.3f}")


if __name__ == "__main__":
    main()
