"""Heatbath and overrelaxation under Wilson's action, in the precision of the engine's forces."""

from functools import reduce

import numpy as np

from hpc_muca.actions.wilson import derivatives
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import ActionDerivatives
from hpc_muca.lattice.engine import Engine
from hpc_muca.lattice.field import GaugeField


class WilsonSweeper:
    """The `dynamics.heatbath.Sweeper` of one gauge field. Every method is collective.

    Whole sweeps also add their densities of S and |A|² to the engine's maps, for the local
    estimator. A is the staple force. A sweep that a curved W then rejects still counts there. That
    test sees only the total S, whose change is spread over the box and cancels in the excess.
    """

    def __init__(self, engine: Engine, field: GaugeField) -> None:
        self._engine, self._work, self._field = engine, engine.fast, field

    def load(self) -> None:
        """Copy the field into the workspace, and bring its ghosts up to date."""
        self._work.load(self._field)
        self._work.halo.exchange(self._work.links)

    def store(self) -> None:
        """Copy the links of the workspace back into the field."""
        self._work.store(self._field)

    def heatbath(self, beta: float, backward: bool, stream: Stream, update: int) -> float:
        """Make a Cabibbo–Marinari heatbath sweep, and return the new S."""
        self._engine.add_to_maps(self._engine.sweeps.sweep(backward, beta, stream.key, update))
        return self.action()

    def partial_heatbath(self, beta: float, quarters: int, generator: np.random.Generator) -> None:
        """Make a heatbath sweep over the links of `quarters` directions, chosen at random."""
        backward = generator.random() < 0.5
        key = int(generator.integers(2**63))
        directions = generator.permutation(4)[:quarters].tolist()
        self._engine.sweeps.sweep(backward, beta, key, directions=directions)

    def action(self) -> float:
        """Return Wilson's action S of the working copy."""
        return self._work.action()

    def smeared_charge(self) -> float:
        """Return the smeared charge Q′ of the working copy."""
        return self._engine.smearing.charge(has_ghosts=True)

    def overrelax(self, sweeps: int, backward: bool, action: float) -> ActionDerivatives:
        """Make overrelaxation sweeps, and return their mean Schwinger–Dyson measurement.

        Each link's |A|² is taken as the sweep reaches it, which is valid because the field is in
        equilibrium throughout. With no sweeps, the field is measured as it is.
        """
        engine = self._engine
        if sweeps == 0:
            return derivatives(engine, action, engine.add_to_maps(self._work.local_force()))
        sums = [engine.add_to_maps(engine.sweeps.sweep(backward)) for _ in range(sweeps)]
        return derivatives(engine, action, reduce(np.add, sums) / sweeps)
