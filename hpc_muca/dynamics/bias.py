"""A potential V(|Q′|) in a collective variable Q′ of the system, as a term of the Hamiltonian."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol


class Function(Protocol):
    def value(self, charge: float) -> float: ...

    def slope(self, charge: float) -> float: ...


class Variable(Protocol):
    """Q′ of one system."""

    def value(self) -> float:
        """Of the system's state."""

    def push(self, impulse: Callable[[float], float]) -> float:
        """Kick the momenta of the phase space as the potential impulse(Q′) Q′ would. Returns Q′."""


@dataclass
class BiasTerm:
    """The `dynamics.hmc.Term` of one trajectory."""

    variable: Variable
    potential: Function
    path: list[float] = field(default_factory=list)  # |Q′| at each kick

    def kick(self, step: float) -> None:
        def impulse(q: float) -> float:
            return math.copysign(step, q) * self.potential.slope(abs(q))

        self.path.append(abs(self.variable.push(impulse)))

    @property
    def change(self) -> float:
        return self.potential.value(self.path[-1]) - self.potential.value(self.path[0])
