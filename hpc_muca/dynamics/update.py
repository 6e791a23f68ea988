"""What all updates have in common: the weight that they sample, and what they report."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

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


class Occasion(NamedTuple):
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

Centre = tuple[float, ...]  # x, y and z
FLOWED = tuple(f"flowed_{n}" for n in range(4))  # S, from early in the flow to its end
# S and Σ|A|², as means over a block and at its end; S along the flow; and the charge after it.
MAPS = ("action", "force", "end_action", "end_force", *FLOWED, "charge")


class Shells(NamedTuple):
    """The `MAPS` of a block, in shells around the caloron."""

    peak: Centre  # where the caloron is at the end of the block
    totals: np.ndarray  # of each map, over the whole box
    excess: np.ndarray  # of each map in each shell, over the shell's share of the total


class Caloron(NamedTuple):
    """What the sector check has seen of a field in |Q| = 1. The names are those of columns."""

    caloron_size: float  # ρ after the flow, in lattice spacings
    later_charge: float  # after a flow that is longer by `flows.LONGER` of its time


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
