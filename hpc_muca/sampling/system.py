"""All that sampling knows of a physical system."""

from __future__ import annotations

from typing import NamedTuple, Protocol, runtime_checkable

from hpc_muca.dynamics.bias import Variable
from hpc_muca.dynamics.heatbath import Sweeper
from hpc_muca.dynamics.hmc import PhaseSpace
from hpc_muca.dynamics.update import Centre, Shells


class Verdict(NamedTuple):
    """Whether a state is in the chain's sector, the number that decided it, and where it is."""

    inside: bool
    charge: float
    sector: int = 0


class System(Protocol):
    """The state of one chain. Every method is collective among the ranks that share it."""

    @property
    def phase_space(self) -> PhaseSpace:
        """What `Hmc` needs to update the state."""

    @property
    def sweeper(self) -> Sweeper:
        """What `Heatbath` needs."""

    @property
    def short_charge(self) -> Variable:
        """Q′, which takes values between those of the sectors."""

    def start(self, attempt: int) -> float:
        """Replace the state by a smooth one meant for the sector, and return its action."""

    def check(self) -> Verdict: ...

    def save(self) -> None:
        """Buffer the state. Systems may share the buffer, so it lasts for one block only."""

    def restore(self) -> None: ...

    def observe(self, action: float) -> dict[str, float]:
        """The other observables of the state, which has this action."""


@runtime_checkable
class Spatial(Protocol):
    """A system whose charge sits at some place."""

    def shells(self, before: Centre | None) -> Shells:
        """Of the updates since `save`, and of the `check` after them."""
