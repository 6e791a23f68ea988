"""A forecast of how well many ranks are kept busy, from block times measured on one core.

    python validation/busy_ranks.py configs/paper_slope.yaml --ranks 64 1024 --updates 200000

The real schedule directs chains of the Gaussian model, and each of their blocks is given a time
drawn from those measured on one rank's domain, with its halos sent through MPI. A round lasts as
long as its slowest team, and then as long as rank 0 really takes. The efficiency is the time of the
updates that one team would need, over that of all teams. It leaves out what halos cost.
"""

import argparse
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from hpc_muca.config.request import read_request
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.methods.description import RunDescription
from hpc_muca.parallel.split import Split, choose_split
from hpc_muca.parallel.world import World
from hpc_muca.run.director import teams_of
from hpc_muca.sampling.chain import execute
from hpc_muca.sampling.sector import FINISHED
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.schema.config import Config
from hpc_muca.theories.gaussian.system import GaussianSystem
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem

_TIMED, _VARIABLES = 60, 50
_PER_RANK = 10e-6  # assumed: rank 0's seconds to gather from a rank and to broadcast to it


def measured(world: World, config: Config, split: Split) -> np.ndarray:
    """The seconds of some updates, and of as many sector checks."""
    local = [extent // n for extent, n in zip(config.extents, split.grid, strict=True)]
    cut = [mu for mu, n in enumerate(split.grid) if n > 1]
    engine = Engine(Domain(local, world.comm, through_mpi=cut), True)
    system = WilsonSystem(engine, 0, SectorDefinition(config.topology.flow, 0.5))
    how, times = (0.0, FixedBeta(config.range.min), Stream(1)), []
    for number in range(_TIMED + 1):
        start = time.perf_counter()
        Heatbath(config.update.overrelaxation).block(
            system.sweeper, *how, range(number, number + 1)
        )
        middle = time.perf_counter()
        system.check()
        times.append((middle - start, time.perf_counter() - middle))
    return np.transpose(times[1:])


def simulated(run: RunDescription, split: Split, times: np.ndarray) -> float:
    """The job's seconds."""
    teams, chance = teams_of(run.config, split), np.random.default_rng(1)
    schedule = run.sampling.schedule(run.sampling.initial_state(), lambda _: None)
    system, sink, seconds = GaussianSystem(_VARIABLES), SimpleNamespace(add=lambda _: None), 0.0
    while schedule.stage != FINISHED:
        start, busy = time.perf_counter(), Counter[int]()
        for sector in schedule.sectors:
            sector.set_walkers(split.walkers)
        orders = schedule.orders(teams)
        seconds += time.perf_counter() - start + _PER_RANK * split.ranks
        for order in orders:  # a heatbath forgets the state, so all chains can share one
            no_shells = order.measurements._replace(shells=False)
            blocks = execute(system, order._replace(measurements=no_shells, algorithm=Heatbath(0)))
            counts = sum(len(block.outcomes) for block in blocks), len(blocks)
            team = teams.number - 1 - order.slot if order.sector else order.slot
            busy[team] += sum(chance.choice(x, n).sum() for x, n in zip(times, counts, strict=True))
            start = time.perf_counter()
            schedule.sector(order.sector).digest(order, blocks, sink)
            seconds += time.perf_counter() - start
        seconds += max(busy.values())
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--ranks", type=int, nargs="+", required=True)
    parser.add_argument("--updates", type=int, required=True)
    options, world = parser.parse_args(), World.start()
    run = read_request(options.config, [f"production.updates={options.updates}"]).run
    config = run.config
    for ranks in options.ranks:
        split = choose_split(run, ranks)
        times = measured(world, config, split)
        stages, blocks = config.thermalisation, config.topology.check_every
        assert blocks, "give topology.check_every"
        needed = options.updates + 2 * (stages.heating + stages.measuring)
        needed += len(run.sampling.couplings) * config.slope.settling
        useful = sum(
            needed * (times[0].mean() + times[1].mean() / blocks[n]) for n in split.sectors_run
        )
        seconds = simulated(run, split, times)
        print(
            f"{ranks} ranks, {split}: updates scatter by {times[0].std() / times[0].mean():.0%}; "
            f"forecast {seconds:.0f} s, and an efficiency of "
            f"{useful * split.domains / (seconds * ranks):.0%}"
        )


if __name__ == "__main__":
    main()
