"""Write fields of Wilson's action at one coupling, for `measure` to find their scale.

python validation/quenched_fields.py 16x16x16x16 5.96 30 FOLDER
"""

import argparse
from pathlib import Path

from hpc_muca.config.resolving import resolve
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.domain import ALONE
from hpc_muca.parallel.world import World
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.storage.gauge_files import Export, export

SPACING, DISCARDED = 15, 8  # updates, fields

parser = argparse.ArgumentParser(description=__doc__)
for name, kind in ("lattice", str), ("beta", float), ("count", int), ("folder", Path):
    parser.add_argument(name, type=kind)
options = parser.parse_args()
keys = {"lattice": options.lattice, "beta.min": options.beta, "beta.max": options.beta + 1}
system = resolve(keys).theory.systems.create(ALONE, (1, 1, 1, 1), [0], StoutSmearing())[0]
options.folder.mkdir(parents=True)
action = 0.0
for n in range(DISCARDED + options.count):
    numbers, weight = range(n * SPACING, (n + 1) * SPACING), FixedBeta(options.beta)
    action = Heatbath(4).block(system.sweeper, action, weight, Stream(1), numbers)[-1].action
    if n >= DISCARDED:
        notes = system.observe(action, None)
        export(World(ALONE), system.field, Export(0, 0, options.folder / f"{n:04}", "ildg", notes))
