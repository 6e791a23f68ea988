"""What all updates have in common: the weight that they sample, and what they report."""

import math
from typing import NamedTuple, Protocol

from hpc_muca.dynamics.stream import METROPOLIS, Stream


class MassCoupling(NamedTuple):
    """The mass map b(S) and its offset C(b(S)), at one value of the action S.

    A field with the action S has the quark masses of the coupling β = b(S), and its weight has the
    further factor exp(−C). `docs/quarks.md` explains both.
    """

    beta: float  # b(S)
    slope: float = 0.0  # db/dS
    offset: float = 0.0  # C(b(S)), which is added to W(S)
    offset_slope: float = 0.0  # dC/dS


class Weight(Protocol):
    """The function W in the weight exp(−W(S)) that a chain samples. At a fixed β it is βS.

    As in the paper, W is called the weight, though it is an exponent.
    """

    def mass_coupling(self, action: float) -> MassCoupling:
        """Return the coupling that sets the quark masses of a field with this action."""

    def value(self, action: float) -> float:
        """Return W(S)."""

    def slope(self, action: float) -> float:
        """Return W′(S), the instantaneous β."""

    def curvature(self, action: float) -> float:
        """Return a smooth, positive stand-in for |W″(S)|, or 0 if W is linear everywhere."""


class MeasurementContext(NamedTuple):
    """What a measurement needs to know about the chain whose state it measures."""

    weight: Weight
    stream: Stream
    update: int  # the number of the chain's next update, which selects the measurement's noise
    sector: int


class ActionDerivatives(NamedTuple):
    """A Schwinger–Dyson measurement of one field. At a fixed β, ⟨∇²S⟩ = β ⟨|∇S|²⟩."""

    action: float  # S
    laplacian: float  # ∇²S
    gradient: float  # |∇S|²


DERIVATIVES = ActionDerivatives._fields[1:]  # the names of the columns that hold ∇²S and |∇S|²


class Outcome(NamedTuple):
    """What one update did."""

    action: float  # S after the update
    accepted: bool
    delta_h: float  # the ΔH of the Metropolis test, which is infinite if the integration blew up
    schwinger_dyson: ActionDerivatives | None = (
        None  # the Schwinger–Dyson measurement, if one was made
    )
    path: tuple[float, ...] = ()  # S less its initial value, after each step of a traced trajectory
    smeared_charge: float = 0.0  # |Q′| after the update, in the methods that measure it


def metropolis_accepts(
    delta_h: float, stream: Stream, update: int, purpose: int = METROPOLIS
) -> bool:
    """Make the Metropolis test, which returns True with the probability min(1, exp(−ΔH))."""
    return bool(stream.generator(update, purpose).random() < math.exp(min(0.0, -delta_h)))
