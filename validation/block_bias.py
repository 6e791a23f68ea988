"""How the improved ⟨S⟩ of |Q| = 1 depends on the check interval, beside the exact block ends.

    python validation/block_bias.py 4x8x8x8 5.95 INTERVAL:UPDATES...

Its bias grows from next to nothing, at an interval of 1, with the share of rejected blocks.
"""

import argparse
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hpc_muca.analysis.nodes import Node
from hpc_muca.analysis.readings import Readings
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import Reading
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.phase_space import Engine
from hpc_muca.models.gauge import GaugeSystem, SectorDefinition
from hpc_muca.run import values
from hpc_muca.run.config import Topology, Update
from hpc_muca.sampling.chain import Block, Order, Position, execute
from hpc_muca.sampling.weight import FixedBeta

_HEATING = 200


def node_of(blocks: list[Block], beta: float) -> Node:
    samples = {name: np.zeros(len(blocks)) for name in ("walker", "visit")} | {
        "beta": np.full(len(blocks), beta),
        "stayed": np.array([block.stayed for block in blocks]),
        "action": np.array([block.position.action for block in blocks]),
    }
    table = np.array([reading for block in blocks for reading in block.readings])
    rows = dict(zip(Reading._fields, table.T, strict=True))
    rows["sample"] = np.repeat(np.arange(len(blocks)), [len(block.readings) for block in blocks])
    return Node(beta, samples, Readings.of(samples, rows, "improved"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lattice", type=lambda text: list(map(int, values.extents(text))))
    parser.add_argument("beta", type=float)
    parser.add_argument("runs", nargs="+", type=lambda text: tuple(map(int, text.split(":"))))
    parser.add_argument("--flow-time", type=float, default=Topology().flow_time)
    parser.add_argument("--seed", type=int, default=1)
    options, usual = parser.parse_args(), Topology()
    definition = SectorDefinition(options.flow_time, usual.flow_step, usual.threshold)
    system = GaugeSystem(Engine(Domain(options.lattice, MPI.COMM_WORLD), True), 1, definition)
    weight, algorithm = FixedBeta(options.beta), Heatbath(Update().overrelaxation)
    order = Order(1, 0, Stream(options.seed), Position(), weight, algorithm, 1, _HEATING, start=0)
    for interval, updates in options.runs:
        position = execute(system, order)[-1].position
        assert position.inside, "the caloron melted"
        order = replace(order, position=position, length=interval, start=None)
        blocks = execute(system, replace(order, blocks=updates // interval))
        order = replace(order, position=blocks[-1].position, blocks=1)
        node = node_of(blocks, options.beta)
        print(
            f"interval {interval}: {1 - np.mean(node.columns['stayed']):.1%} rejected; improved "
            f"{node.action.values[0]:.3f} ± {node.action.errors[0]:.3f}, block ends "
            f"{node.plain.values[0]:.2f} ± {node.plain.errors[0]:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
