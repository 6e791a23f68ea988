"""The smeared charge Q′ of a gauge field, on which the charge method's bias potential acts."""

from hpc_muca.lattice.field import GaugeField
from hpc_muca.lattice.phase_space import GaugePhaseSpace


class SmearedCharge:
    """The `dynamics.bias.CollectiveVariable` of one gauge field. Every method is collective."""

    def __init__(self, space: GaugePhaseSpace, field: GaugeField) -> None:
        self._space, self._engine, self._field = space, space.engine, field
        self._has_gradient = False  # whether the gradient of the last measured Q′ is computed

    def value(self) -> float:
        """Return Q′ of the field. This overwrites the links of the fast workspace."""
        self._engine.fast.load(self._field)
        return self._engine.smearing.charge()

    def measure(self) -> float:
        """Return Q′ of the working copy, and keep the smeared links that its gradient needs."""
        self._has_gradient = False
        return self._engine.smearing.charge(keep=True)

    def push(self, impulse: float) -> None:
        """Change the momenta by −`impulse` ∇Q′ / 2, at the links that `measure` saw last."""
        if not self._has_gradient:
            self._engine.smearing.differentiate()
            self._has_gradient = True
        self._space.kick(self._engine.smearing.gradient, -impulse / 2)
