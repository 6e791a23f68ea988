"""The bias in ⟨S⟩ of |Q| = 1 from using the states inside blocks, by the share of rejected blocks.

    python validation/block_bias.py 4x4x6x6 6.0 INTERVAL:BLOCKS... [--flow-time T]

It is the difference from the block ends of the same chain, both with the control variate.
"""

import argparse
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hpc_muca.analysis.estimate import Estimate
from hpc_muca.analysis.readings import Readings
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import Reading
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.phase_space import Engine
from hpc_muca.models.gauge import GaugeSystem, SectorDefinition
from hpc_muca.run import values
from hpc_muca.run.sections import Topology, Update
from hpc_muca.sampling.chain import Block, Order, Position, execute
from hpc_muca.sampling.weight import FixedBeta

_HEATING, _BINS = 300, 50


def mean_action(blocks: list[Block], beta: float, estimator: str) -> Estimate:
    samples = {
        name: np.array([b.observables[name] for b in blocks]) for name in Reading._fields[1:]
    }
    samples |= dict.fromkeys(("walker", "weight"), np.zeros(len(blocks)))
    samples["stayed"] = np.array([block.stayed for block in blocks])
    samples["action"] = np.array([block.position.action for block in blocks])
    table = np.array([reading for block in blocks for reading in block.readings])
    rows = dict(zip(Reading._fields, table.T, strict=True))
    rows["sample"] = np.repeat(np.arange(len(blocks)), [len(block.readings) for block in blocks])
    readings = Readings.of(samples, rows, estimator)
    assert readings
    bins = readings.columns["sample"] * _BINS // len(blocks)
    action, variate, guess = readings.means(beta, readings.columns["count"], bins, _BINS)
    return action.controlled(variate.mapped(np.array([[guess]])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lattice", type=lambda text: list(map(int, values.extents(text))))
    parser.add_argument("beta", type=float)
    parser.add_argument("runs", nargs="+", type=lambda text: tuple(map(int, text.split(":"))))
    parser.add_argument("--flow-time", type=float, default=Topology().flow_time)
    parser.add_argument("--overrelaxation", type=int, default=Update().overrelaxation)
    parser.add_argument("--sector", type=int, default=1)
    options, usual = parser.parse_args(), Topology()
    definition = SectorDefinition(options.flow_time, usual.flow_step, usual.threshold)
    engine, sector = Engine(Domain(options.lattice, MPI.COMM_WORLD), True), options.sector
    system = GaugeSystem(engine, sector, definition)
    how = FixedBeta(options.beta), Heatbath(options.overrelaxation)
    order = Order(sector, 0, Stream(1), Position(), *how, 1, _HEATING, start=0)
    position = execute(system, order)[-1].position
    assert position.inside, "the caloron melted"
    for interval, count in options.runs:
        work = {"length": interval, "blocks": count, "observe": True, "read": True}
        blocks = execute(system, replace(order, position=position, start=None, **work))
        position = blocks[-1].position
        inside, ends = (
            mean_action(blocks, options.beta, e) for e in ("improved", "control_variate")
        )
        bias = inside.minus(ends)
        print(
            f"interval {interval}: {1 - np.mean([block.stayed for block in blocks]):.1%} rejected; "
            f"⟨S⟩ = {ends.values[0]:.3f} ± {ends.errors[0]:.3f}, "
            f"bias {bias.values[0]:.3f} ± {bias.errors[0]:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
