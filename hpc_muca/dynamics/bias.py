"""A potential V(|Q′|) in a collective variable Q′ of the system, as a term of the Hamiltonian."""

from __future__ import annotations

import math
from typing import Protocol

from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.terms import PhaseSpace


class Function(Protocol):
    def value(self, charge: float) -> float: ...

    def slope(self, charge: float) -> float: ...


class Variable(Protocol):
    """Q′ of one system."""

    def value(self) -> float:
        """Of the system's state."""

    def measure(self) -> float:
        """Of the phase space's working copy."""

    def push(self, impulse: float) -> None:
        """Kick the momenta as the potential impulse × Q′ would, where Q′ was last measured."""


class BiasTerm:
    """V(|Q′|) as a `dynamics.terms.Term`."""

    def __init__(self, space: PhaseSpace, variable: Variable, potential: Function) -> None:
        self._space, self._variable, self._potential = space, variable, potential
        self._charge, self._measured_at = 0.0, -1

    @property
    def charge(self) -> float:
        """Q′ of the working copy."""
        if self._measured_at != self._space.changes:
            self._charge, self._measured_at = self._variable.measure(), self._space.changes
        return self._charge

    def refresh(self, stream: Stream, update: int) -> None:
        """It has no random fields."""

    def energy(self) -> float:
        return self._potential.value(abs(self.charge))

    def kick(self, step: float) -> None:
        sign = math.copysign(1, self.charge)
        if impulse := sign * step * self._potential.slope(abs(self.charge)):
            self._variable.push(impulse)
