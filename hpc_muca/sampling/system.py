"""All that sampling knows of a physical system."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from hpc_muca.dynamics.bias import Variable
from hpc_muca.dynamics.heatbath import Sweeper
from hpc_muca.dynamics.terms import Dynamical
from hpc_muca.dynamics.update import ActionDerivatives, MeasurementContext
from hpc_muca.physics.calorons import Caloron, Centre, Shells


class EdgeProximity(IntEnum):
    """How likely a state is to leave its sector."""

    SAFE = 0
    NEAR_EDGE = 1  # a block often takes it out, but a single update seldom does
    AT_EDGE = 2  # even a single update often does


class SectorCheck(NamedTuple):
    """Whether a state is in the chain's sector, the number that decided it, and where it is."""

    inside: bool
    charge: float
    sector: int = 0


class Stored(Protocol):
    """This rank's share of an array of `shape`, in boxes that index the whole array."""

    shape: tuple[int, ...]
    dtype: Any

    def pieces(self) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]: ...

    def fill(self, values_in: Callable[[tuple[slice, ...]], np.ndarray]) -> None: ...


class System(Dynamical, Protocol):
    """The state of one chain. Every method is collective among the ranks that share it."""

    @property
    def field(self) -> Stored:
        """What a checkpoint keeps."""

    @property
    def sweeper(self) -> Sweeper:
        """What `Heatbath` needs."""

    @property
    def smeared_charge(self) -> Variable:
        """Q′, which takes values between those of the sectors."""

    def derivatives(self, action: float, accepted: bool) -> ActionDerivatives:
        """Of the state. They are cheaper just after a trajectory that was accepted."""

    def start(self, attempt: int) -> float:
        """Replace the state by a smooth one meant for the sector, and return its action."""

    def check(self) -> SectorCheck: ...

    def edge_proximity(self, charge: float) -> EdgeProximity:
        """Say how near to the edge of |Q| = 1 a state with this charge is."""

    def caloron(self) -> Caloron | None:
        """Just after a `check` that found |Q| = 1, if the system has such things."""

    def save(self) -> None:
        """Buffer the state. Systems may share the buffer, so it lasts for one block only."""

    def restore(self) -> None: ...

    def observe(self, action: float, context: MeasurementContext) -> dict[str, float]:
        """The other observables of the state, which has this action."""


@runtime_checkable
class Spatial(Protocol):
    """A system whose charge sits at some place."""

    def shells(self, before: Centre | None) -> Shells:
        """Of the updates since `save`, and of the `check` after them."""
