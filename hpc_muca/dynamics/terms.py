"""The HMC Hamiltonian: the kinetic energy of a phase space, plus a sum of potential terms.

Each term gives its value through `energy`, and applies its gradient to the momenta through `kick`.
"""

from abc import abstractmethod
from typing import Protocol

from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import Weight


class PhaseSpace(Protocol):
    """A working copy of a system's variables, with their momenta. Every method is collective."""

    changes: int  # counts the changes of the variables, so that a term knows what is still valid

    def begin(self, stream: Stream, update: int) -> None:
        """Copy the system's state, and draw the momenta of this update."""

    def move(self, step: float) -> None:
        """Advance the variables for the time `step`, at fixed momenta."""

    def kinetic_energy(self) -> float:
        """Return the kinetic energy of the momenta."""

    def accept(self) -> None:
        """Make the working copy the system's state."""


class Term(Protocol):
    """One part of the potential energy, for one trajectory. Every method is collective."""

    def refresh(self, stream: Stream, update: int) -> None:
        """Draw the term's own random fields, such as pseudofermions. By default it has none."""
        return None

    @abstractmethod
    def energy(self) -> float:
        """Return the value of the term for the phase space's working copy."""

    @abstractmethod
    def kick(self, step: float) -> None:
        """Change the momenta as the term's force does in the time `step`."""


class ActionTerm(Term):
    """The term W(S), which every system has. A subclass supplies `_measure` and `kick`."""

    def __init__(self, space: PhaseSpace, weight: Weight, action: float | None) -> None:
        """`action` is S of the working copy if the caller knows it, which saves measuring it."""
        self._space, self.weight = space, weight
        self._action, self._measured_at = action, space.changes

    @abstractmethod
    def _compute_action(self) -> float:
        """Compute and return S of the working copy."""

    @property
    def action(self) -> float:
        """Return S of the working copy, which is measured only if it is not yet known."""
        if self._action is None or self._measured_at != self._space.changes:
            self._action, self._measured_at = self._compute_action(), self._space.changes
        return self._action

    def energy(self) -> float:
        """Return W(S) of the working copy."""
        return self.weight.value(self.action)


Terms = tuple[ActionTerm, *tuple[Term, ...]]  # all terms of a system, with W(S) first


class HmcSystem(Protocol):
    """A system that HMC can update."""

    @property
    def phase_space(self) -> PhaseSpace:
        """Return the working copy and the momenta in which the system's trajectories run."""

    def terms(self, weight: Weight, action: float | None) -> Terms:
        """Return the terms of the trajectory that the phase space has just begun.

        `action` is S at the start of that trajectory, or None if it is not known.
        """
