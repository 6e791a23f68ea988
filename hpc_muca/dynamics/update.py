"""What all updates have in common: the weight that they sample, and what they report."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

from hpc_muca.dynamics.stream import METROPOLIS, Stream


class Coupling(NamedTuple):
    """The β whose quark masses a field has, and what that adds to W. The slopes are in S."""

    beta: float
    slope: float = 0.0
    offset: float = 0.0
    offset_slope: float = 0.0


class Weight(Protocol):
    def coupling(self, action: float) -> Coupling: ...

    def value(self, action: float) -> float:
        """W(S)."""

    def slope(self, action: float) -> float:
        """W′(S), the instantaneous β."""

    def curvature(self, action: float) -> float:
        """A smooth, positive stand-in for |W″(S)|, or 0 if W is linear everywhere."""


class MeasurementContext(NamedTuple):
    """On which a state is observed."""

    weight: Weight
    stream: Stream
    update: int  # the chain's next, which names the noise of a measurement
    sector: int


class ActionDerivatives(NamedTuple):
    """S, ∇²S and |∇S|² of a state. At a fixed β, ⟨∇²S⟩ = β ⟨|∇S|²⟩."""

    action: float
    laplacian: float
    gradient: float


DERIVATIVES = ActionDerivatives._fields[1:]


class Outcome(NamedTuple):
    """What an update did. `action` is S afterwards; ΔH is infinite if the integration blew up."""

    action: float
    accepted: bool
    delta_h: float
    reading: ActionDerivatives | None = None
    path: tuple[float, ...] = ()  # S − S at the start, after each step of a traced trajectory
    smeared_charge: float = 0.0  # |Q′| afterwards, where it is followed


def accepts(delta_h: float, stream: Stream, update: int, purpose: int = METROPOLIS) -> bool:
    """The Metropolis test."""
    return bool(stream.generator(update, purpose).random() < math.exp(min(0.0, -delta_h)))
