"""A bias potential V(|Q′|) in a collective variable Q′, as a term of the HMC Hamiltonian.

For a gauge field, Q′ is the topological charge after a few steps of stout smearing.
"""

import math
from typing import Protocol

from hpc_muca.dynamics.terms import PhaseSpace, Term


class Function(Protocol):
    """The bias potential V as a function of |Q′|."""

    def value(self, charge: float) -> float:
        """Return V at |Q′| = `charge`."""

    def slope(self, charge: float) -> float:
        """Return dV/d|Q′| at |Q′| = `charge`."""


class CollectiveVariable(Protocol):
    """The collective variable Q′ of one system. All its ranks must call each method together."""

    def value(self) -> float:
        """Return Q′ of the system's state."""

    def measure(self) -> float:
        """Return Q′ of the phase space's working copy, and keep what its gradient will need."""

    def push(self, impulse: float) -> None:
        """Change the momenta as the potential `impulse` × Q′ does in unit time.

        The gradient of Q′ is taken at the field that `measure` saw last.
        """


class BiasTerm(Term):
    """The bias potential V(|Q′|) as a term of the Hamiltonian. Every method is collective."""

    def __init__(
        self, space: PhaseSpace, variable: CollectiveVariable, potential: Function
    ) -> None:
        self._space, self._variable, self._potential = space, variable, potential
        self._charge, self._measured_at = 0.0, -1  # Q′, and `space.changes` when it was measured

    @property
    def charge(self) -> float:
        """Return Q′ of the working copy, which is measured only if that copy has changed."""
        if self._measured_at != self._space.changes:
            self._charge, self._measured_at = self._variable.measure(), self._space.changes
        return self._charge

    def energy(self) -> float:
        """Return V(|Q′|) of the working copy."""
        return self._potential.value(abs(self.charge))

    def kick(self, step: float) -> None:
        """Apply the force −sign(Q′) V′(|Q′|) ∇Q′ for the time `step`."""
        impulse = math.copysign(1, self.charge) * step * self._potential.slope(abs(self.charge))
        if impulse:  # where V is flat, the costly gradient of Q′ is not needed
            self._variable.push(impulse)
