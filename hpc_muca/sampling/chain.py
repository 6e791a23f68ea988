"""A Markov chain inside one sector, advanced in blocks.

Rank 0 holds every chain's `Position` and decides what it does next. It sends an `Order` to the
ranks that hold the chain's system, and they answer with one `Block` per sector check.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import DERIVATIVES, Outcome, Reading, Weight
from hpc_muca.sampling.system import System


class Position(NamedTuple):
    """All that there is to know of a chain, apart from its system's variables."""

    updates: int = 0  # never set back, so the random numbers of an undone block are not reused
    action: float = 0.0
    inside: bool = False  # false only for a start that has yet to pass a sector check


@dataclass(frozen=True)
class Order:
    """`blocks` blocks of `length` updates each, for the chain in a slot of a sector."""

    sector: int
    slot: int
    stream: Stream
    position: Position
    weight: Weight
    algorithm: Hmc | Heatbath
    length: int
    blocks: int = 1
    metropolis: bool = True
    start: int | None = None  # begin afresh from this starting state
    observe: bool = False
    read: bool = False  # whether every update must give a reading


class Block(NamedTuple):
    """What was tried, and where the chain stands afterwards: the sample."""

    outcomes: list[Outcome]
    stayed: bool
    charge: float  # of the proposed end, whether or not it stayed
    position: Position
    observables: dict[str, float]

    @property
    def moved(self) -> bool:
        return self.stayed and any(outcome.accepted for outcome in self.outcomes)

    @property
    def readings(self) -> list[Reading]:
        """Of the states inside the block, if it stayed."""
        return [o.reading for o in self.outcomes if o.reading] if self.stayed else []


def _update(system: System, order: Order, position: Position) -> list[Outcome]:
    numbers = range(position.updates, position.updates + order.length)
    action, weight, stream, space = position.action, order.weight, order.stream, system.phase_space
    if isinstance(order.algorithm, Heatbath):
        return order.algorithm.block(system.sweeper, action, weight, stream, numbers)
    outcomes = []
    for number in numbers:
        outcome = order.algorithm.update(space, action, weight, stream, number, order.metropolis)
        action = outcome.action
        reading = space.reading(action, outcome.accepted) if order.read else None
        outcomes.append(outcome._replace(reading=reading))
    return outcomes


def advance(system: System, order: Order, position: Position) -> Block:
    """Make one block of updates, and undo it if it left the sector. Collective.

    A rejected block yields the old state again; skipping it would break detailed balance.
    """
    system.save()
    outcomes = _update(system, order, position)
    action = outcomes[-1].action
    stayed, charge = system.check()
    if position.inside and not stayed:
        system.restore()
        action = position.action
    position = Position(position.updates + order.length, action, stayed or position.inside)
    observables = system.observe(action) if order.observe else {}
    if order.observe and order.read:
        end = system.phase_space.reading(action, accepted=False)
        observables |= {name: getattr(end, name) for name in DERIVATIVES}
    return Block(outcomes, stayed, charge, position, observables)


def execute(system: System, order: Order) -> list[Block]:
    """Carry out an order. Collective."""
    position, blocks = order.position, []
    if order.start is not None:
        position = Position(position.updates, system.start(order.start), system.check().inside)
    for _ in range(order.blocks):
        blocks.append(advance(system, order, position))
        position = blocks[-1].position
    return blocks
