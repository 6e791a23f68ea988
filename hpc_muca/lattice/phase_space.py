"""The links and momenta of a trajectory, with the kinetic energy Σ|π|² and dU/dt = π U.

In mixed precision the forces come from a single-precision copy of the links. They are still fixed
functions of the links, so the integration stays reversible and preserves volume. Links, momenta and
H are always double, so the Metropolis step keeps HMC exact.
"""

from __future__ import annotations

import numpy as np

from hpc_muca.dynamics.stream import Stream
from hpc_muca.kernels import links, random
from hpc_muca.lattice.engine import Engine
from hpc_muca.lattice.field import GaugeField


class GaugePhaseSpace:
    """The `dynamics.terms.PhaseSpace` of one field. Every method is collective."""

    def __init__(self, engine: Engine, field: GaugeField) -> None:
        self.engine, self._field, self.changes = engine, field, 0
        self._kicks: list[tuple[np.ndarray, float]] = []

    def begin(self, stream: Stream, update: int) -> None:
        engine = self.engine
        engine.exact.load(self._field)
        if engine.mixed:
            engine.fast.load(self._field)
        random.draw_momenta(engine.exact.momenta, *engine.global_links, stream.key, update)
        self._kicks.clear()
        self.changes += 1

    def kick(self, force: np.ndarray, size: float) -> None:
        """π ← π + size × force, with the force in the precision of `engine.fast`.

        Kicks wait for the next move, which saves a pass over memory. Leave the array alone until
        then.
        """
        self._kicks.append((force, size))

    def move(self, step: float) -> None:
        engine = self.engine
        exact, shadow = engine.exact, engine.fast.links if engine.mixed else None
        kicks, self._kicks = self._kicks or [(engine.fast.force, 0.0)], []
        for number, (force, size) in enumerate(kicks, 1):
            move = step if number == len(kicks) else 0.0
            links.kick_and_move(exact.links, exact.momenta, force, shadow, 1.0, size, move)
        self.changes += bool(step)

    def kinetic_energy(self) -> float:
        return self.engine.exact.square_norm(self.engine.exact.momenta)

    def accept(self) -> None:
        self.engine.exact.store(self._field)
