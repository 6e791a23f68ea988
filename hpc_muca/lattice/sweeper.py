"""Heatbath and overrelaxation of a gauge field, in the precision of the engine's forces."""

from __future__ import annotations

from functools import reduce

import numpy as np

from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import Reading
from hpc_muca.lattice.field import GaugeField
from hpc_muca.lattice.phase_space import Engine


class GaugeSweeper:
    """The `dynamics.heatbath.Sweeper` of one field. Every method is collective."""

    def __init__(self, engine: Engine, field: GaugeField) -> None:
        self._engine, self._work, self._field = engine, engine.fast, field

    def load(self) -> None:
        self._work.load(self._field)
        self._work.halo.exchange(self._work.links)

    def store(self) -> None:
        self._work.store(self._field)

    def heat(self, beta: float, backward: bool, stream: Stream, update: int) -> float:
        engine = self._engine
        engine.add_to_maps(engine.checkerboard.sweep(backward, beta, stream.key, update))
        return self._work.action()

    def relax(self, sweeps: int, backward: bool, action: float) -> Reading:
        """Each link's |A|² is taken as the sweep reaches it, when the field is in equilibrium."""
        engine = self._engine
        if not sweeps:
            return engine.reading(action, engine.add_to_maps(self._work.local_force()))
        sums = [engine.add_to_maps(engine.checkerboard.sweep(backward)) for _ in range(sweeps)]
        return engine.reading(action, reduce(np.add, sums) / sweeps)
