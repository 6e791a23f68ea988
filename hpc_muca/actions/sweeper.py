"""Heatbath and overrelaxation under Wilson's action, in the precision of the engine's forces."""

from __future__ import annotations

from functools import reduce

import numpy as np

from hpc_muca.actions.wilson import derivatives
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import ActionDerivatives
from hpc_muca.lattice.engine import Engine
from hpc_muca.lattice.field import GaugeField


class WilsonSweeper:
    """The `dynamics.heatbath.Sweeper` of one field. Every method is collective."""

    def __init__(self, engine: Engine, field: GaugeField) -> None:
        self._engine, self._work, self._field = engine, engine.fast, field

    def load(self) -> None:
        self._work.load(self._field)
        self._work.halo.exchange(self._work.links)

    def store(self) -> None:
        self._work.store(self._field)

    def heatbath(self, beta: float, backward: bool, stream: Stream, update: int) -> float:
        engine = self._engine
        engine.add_to_maps(engine.sweeps.sweep(backward, beta, stream.key, update))
        return self.action()

    def partial_heatbath(self, beta: float, quarters: int, generator: np.random.Generator) -> None:
        """A quarter is the links of one direction."""
        backward, key = generator.random() < 0.5, int(generator.integers(2**63))
        directions = generator.permutation(4)[:quarters].tolist()
        self._engine.sweeps.sweep(backward, beta, key, directions=directions)

    def action(self) -> float:
        return self._work.action()

    def smeared_charge(self) -> float:
        return self._engine.smearing.charge(has_ghosts=True)

    def overrelax(self, sweeps: int, backward: bool, action: float) -> ActionDerivatives:
        """Each link's |A|² is taken as the sweep reaches it, when the field is in equilibrium."""
        engine = self._engine
        if not sweeps:
            return derivatives(engine, action, engine.add_to_maps(self._work.local_force()))
        sums = [engine.add_to_maps(engine.sweeps.sweep(backward)) for _ in range(sweeps)]
        return derivatives(engine, action, reduce(np.add, sums) / sweeps)
