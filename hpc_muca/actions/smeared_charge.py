"""Q′ of a gauge field, in which the charge method's potential acts."""

from __future__ import annotations

from hpc_muca.lattice.field import GaugeField
from hpc_muca.lattice.phase_space import GaugePhaseSpace


class SmearedCharge:
    """The `dynamics.bias.Variable` of one field. Every method is collective."""

    def __init__(self, space: GaugePhaseSpace, field: GaugeField) -> None:
        self._space, self._engine, self._field = space, space.engine, field
        self._has_gradient = False

    def value(self) -> float:
        self._engine.fast.load(self._field)
        return self._engine.smearing.charge()

    def measure(self) -> float:
        self._has_gradient = False
        return self._engine.smearing.charge(keep=True)

    def push(self, impulse: float) -> None:
        smearing = self._engine.smearing
        if not self._has_gradient:
            smearing.differentiate()
            self._has_gradient = True
        self._space.kick(smearing.gradient, -impulse / 2)
