"""A Hamiltonian is the kinetic energy of a phase space, plus a sum of terms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import Weight


class PhaseSpace(Protocol):
    """A working copy of a system's variables, with their momenta."""

    changes: int  # counts the changes of the variables, so that a term knows what is still valid

    def begin(self, stream: Stream, update: int) -> None:
        """Copy the system's state, and draw momenta."""

    def move(self, step: float) -> None: ...

    def kinetic_energy(self) -> float: ...

    def accept(self) -> None:
        """Make the working copy the system's state."""


class Term(Protocol):
    """One part of the potential energy, for one trajectory. Every method is collective."""

    def refresh(self, stream: Stream, update: int) -> None:
        """Draw the term's own random fields, if it has any."""

    def energy(self) -> float:
        """Of the phase space's working copy."""

    def kick(self, step: float) -> None:
        """Change the momenta as the term's force does in this time."""


class ActionTerm(ABC):
    """W(S), the term that every system has. It need not measure an action that it is told."""

    def __init__(self, space: PhaseSpace, weight: Weight, action: float | None) -> None:
        self._space, self.weight = space, weight
        self._action, self._measured_at = action, space.changes

    @abstractmethod
    def _measure(self) -> float:
        """S of the working copy."""

    @abstractmethod
    def kick(self, step: float) -> None: ...

    @property
    def action(self) -> float:
        if self._action is None or self._measured_at != self._space.changes:
            self._action, self._measured_at = self._measure(), self._space.changes
        return self._action

    def refresh(self, stream: Stream, update: int) -> None:  # noqa: B027
        """It has no random fields."""

    def energy(self) -> float:
        return self.weight.value(self.action)


Terms = tuple[ActionTerm, *tuple[Term, ...]]


class Dynamical(Protocol):
    """A system that HMC can update."""

    @property
    def phase_space(self) -> PhaseSpace: ...

    def terms(self, weight: Weight, action: float | None) -> Terms:
        """Those of the trajectory that the phase space has just begun."""
