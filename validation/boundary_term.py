"""The control variate's bias in ⟨S⟩ of |Q| = 1, which is c ⟨g⟩ = c/6 · ∂ln Z/∂t.

    python validation/boundary_term.py 6x12x12x12 6.6

The derivative is the share of fields that leave the sector as the flow time t grows. In Q = 0 it is
smaller by Z1/Z0.
"""

import sys
from dataclasses import replace

import numpy as np

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.domain import ALONE, Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.sampling.chain import Order, Position, execute
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.schema import values
from hpc_muca.schema.sections import Topology
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem

_HEATING, _FIELDS, _LONGER = 60, 300, 0.3


def main() -> None:
    lattice, beta, usual = [*map(int, values.extents(sys.argv[1]))], float(sys.argv[2]), Topology()
    engine = Engine(Domain(lattice, ALONE), True)
    definition = SectorDefinition(usual.flow, usual.threshold)
    later = replace(definition, flow=usual.flow._replace(time=usual.flow_time + _LONGER))
    system, position, lost, readings = WilsonSystem(engine, 1, definition), Position(), [], []
    for number in range(_HEATING + _FIELDS):
        how = FixedBeta(beta), Heatbath(4), 1
        (block,) = execute(
            system, Order(1, 0, Stream(1), position, *how, start=None if number else 0)
        )
        position = block.position
        if number >= _HEATING:
            lost.append(later.sector(later.charge(engine, system.field)) != 1)
            readings += block.schwinger_dyson
    action, laplacian, gradient = np.transpose(readings)
    c, rate = np.polyfit(laplacian - beta * gradient, action, 1)[0], np.mean(lost) / _LONGER
    print(f"∂ln Z/∂t = {-rate:.2f} and c = {c:.3f}, so the bias in ⟨S⟩ is {abs(c) * rate / 6:.4f}")


if __name__ == "__main__":
    main()
