"""All that sampling knows of a physical system."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpc_muca.dynamics.bias import CollectiveVariable
from hpc_muca.dynamics.heatbath import Sweeper
from hpc_muca.dynamics.terms import HmcSystem
from hpc_muca.dynamics.update import ActionDerivatives, MeasurementContext
from hpc_muca.physics.calorons import Caloron, Centre, Shells


class EdgeProximity(IntEnum):
    """How likely a state is to leave its sector."""

    SAFE = 0
    NEAR_EDGE = 1  # a block often takes it out, but a single update seldom does
    AT_EDGE = 2  # even a single update often does


class CheckRequest(NamedTuple):
    """What a sector check is to measure beside the charge, while it has the flowed field."""

    caloron: bool = False  # the caloron, if the field is in |Q| = 1
    shells: bool = False  # the shells of the block, if the field is in the chain's sector
    peak: Centre | None = None  # where the caloron was before the block


CHARGE_ONLY = CheckRequest()


class SectorCheck(NamedTuple):
    """What the sector check has found of a state."""

    inside: bool  # whether the state is in the chain's own sector
    # The charge that decided that, which on a lattice is taken after the gradient flow.
    charge: float
    sector: int = 0  # the sector in which the state is
    caloron: Caloron | None = None
    shells: Shells | None = None


class DistributedField(Protocol):
    """This rank's share of an array of `shape`, in boxes that index the whole array."""

    shape: tuple[int, ...]
    dtype: Any

    def pieces(self) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
        """Yield each of this rank's boxes, with the values in it."""

    def fill(self, values_in: Callable[[tuple[slice, ...]], np.ndarray]) -> None:
        """Set the values in each of this rank's boxes to those that the function returns for it."""


class System(HmcSystem, Protocol):
    """The state of one chain. Every method is collective among the ranks that share it."""

    @property
    def field(self) -> DistributedField:
        """The variables of the state, as a checkpoint keeps them."""

    @property
    def smeared_charge(self) -> CollectiveVariable:
        """The collective variable Q′, which takes values between those of the sectors."""

    def start(self, attempt: int) -> float:
        """Replace the state by a smooth one that is meant for the sector, and return its action.

        `attempt` counts from 0, and chooses among the sector's starting states.
        """

    def check(self, request: CheckRequest = CHARGE_ONLY) -> SectorCheck:
        """Find the sector of the state, and measure what is requested if the system has it."""

    def edge_proximity(self, charge: float) -> EdgeProximity:
        """Say how near to the edge of |Q| = 1 a state with this charge is."""

    def begin_block(self) -> None:
        """Remember the state, and begin the means over the block that its shells hold.

        Systems may share the memory for both, so only one of them can be inside a block at a time.
        """

    def undo_block(self) -> None:
        """Go back to the state in which the block began."""

    def observe(self, action: float, context: MeasurementContext) -> dict[str, float]:
        """Measure the theory's observables on the state, whose action is known."""


class SweepableSystem(System, Protocol):
    """A system whose action is simple enough for a heatbath and for Schwinger–Dyson measurements.

    A theory says whether its systems are such, and other configurations never ask for either.
    """

    @property
    def sweeper(self) -> Sweeper:
        """The working copy on which `Heatbath` makes its sweeps."""

    def derivatives(self, action: float, reuse_force: bool = False) -> ActionDerivatives:
        """Make a Schwinger–Dyson measurement of the state, whose action is known.

        Pass `reuse_force` directly after an accepted trajectory, whose last force then serves.
        """
