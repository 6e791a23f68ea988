"""A Markov chain inside one sector, advanced in blocks.

Rank 0 holds every chain's `Position` and decides what it does next. It sends an `Order` to the
ranks that hold the chain's system, and they answer with one `Block` per sector check.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, cast

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import (
    ActionDerivatives,
    MeasurementContext,
    Outcome,
    Weight,
)
from hpc_muca.physics.calorons import Caloron, Centre, Shells
from hpc_muca.sampling.system import (
    CheckRequest,
    EdgeProximity,
    SectorCheck,
    Stored,
    SweepableSystem,
    System,
)

Measure = Callable[[Stored], dict[str, float]]  # the user's own observables
CYCLE = 4  # blocks, where their lengths vary


class Position(NamedTuple):
    """All that there is to know of a chain, apart from its system's variables."""

    updates: int = 0  # never set back, so the random numbers of an undone block are not reused
    action: float = 0.0
    inside: bool = False  # false only for a start that has yet to pass a sector check
    smeared_charge: float = 0.0  # |Q′|, where it is followed
    peak: Centre | None = None  # where the caloron is, likewise
    charge: float | None = None  # that decided the sector, where it is known
    caloron: Caloron | None = None  # likewise
    edge_moves: int = 0  # those of the `updates` that were moves along the sector's edge

    @property
    def block_updates(self) -> int:
        """The updates of all blocks so far. Unlike `updates`, they never depend on the fields."""
        return self.updates - self.edge_moves


class BiasedUpdate(Protocol):
    """The charge method's way to make the updates of a block, which also measures Q′."""

    @property
    def may_change_sector(self) -> bool:
        """Whether the chain keeps a block that ends in another sector."""

    def updates(self, system: System, order: Order, position: Position) -> list[Outcome]:
        """Make the updates of one block, from this position. Collective."""


class FieldMeasurement(Protocol):
    """Something that an estimator wants to have measured at the end of each block."""

    def measure(self, system: System, action: float) -> dict[str, float]:
        """Return the values of its columns, for the system's state. Collective."""


class Measurements(NamedTuple):
    """What the chains measure for an estimator, beside the theory's observables."""

    at_block_ends: tuple[FieldMeasurement, ...] = ()
    schwinger_dyson: bool = False  # whether every update makes a Schwinger–Dyson measurement
    shells: bool = False  # whether each block that the sector check accepts gives its shells


class Order(NamedTuple):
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
    observe: bool = False  # whether the end of each block is measured, as a sample needs
    measurements: Measurements = Measurements()
    biased_update: BiasedUpdate | None = None
    constrained: bool = True  # otherwise there are no sector checks
    phase: int | None = None  # where lengths vary, the first block's place in their cycle
    edge_moves: bool = False  # whether a field near the edge of its sector makes small moves first

    def block_length(self, number: int) -> int:
        """Of one of the blocks. Where lengths vary, `length` is their mean.

        Most long blocks lose a small caloron and are rejected, so the chain could repeat one field
        a hundred times. A single update frees it. The chain stays exact, as the cycle is fixed.
        """
        if self.phase is None:
            return self.length
        if not (place := (self.phase + number) % CYCLE):
            return 1
        return (CYCLE * self.length - 1 + place - 1) // (CYCLE - 1)


class Block(NamedTuple):
    """What was tried, and where the chain stands afterwards: the sample."""

    outcomes: list[Outcome]
    stayed: bool
    proposed_charge: float  # of the proposed end, whether or not it stayed
    position: Position
    observables: dict[str, float]
    sector: int = 0  # of the proposed end
    shells: Shells | None = None  # of the sample's field, unless it repeats the last one

    @property
    def moved(self) -> bool:
        return self.stayed and any(outcome.accepted for outcome in self.outcomes)

    @property
    def schwinger_dyson(self) -> list[ActionDerivatives]:
        """Of the states inside the block, if it stayed."""
        return (
            [o.schwinger_dyson for o in self.outcomes if o.schwinger_dyson] if self.stayed else []
        )


def plain_updates(system: System, order: Order, position: Position) -> list[Outcome]:
    numbers = range(position.updates, position.updates + order.length)
    action, weight, stream = position.action, order.weight, order.stream
    sweepable = cast(SweepableSystem, system)  # it is one wherever it is used as one
    if isinstance(order.algorithm, Heatbath):
        return order.algorithm.block(sweepable.sweeper, action, weight, stream, numbers)
    outcomes = []
    for number in numbers:
        outcome = order.algorithm.update(system, action, weight, stream, number, order.metropolis)
        action = outcome.action
        if order.measurements.schwinger_dyson:
            outcome = outcome._replace(
                schwinger_dyson=sweepable.derivatives(action, outcome.accepted)
            )
        outcomes.append(outcome)
    return outcomes


def _checked(system: System, order: Order, before: Position) -> SectorCheck:
    """Check the sector of a proposed field, and measure what the order asks for. Collective."""
    if not order.constrained:
        return SectorCheck(True, math.nan)
    is_free = order.biased_update is not None and order.biased_update.may_change_sector
    wants_caloron = order.observe and (order.sector == 1 or is_free)
    check = system.check(CheckRequest(wants_caloron, order.measurements.shells, before.peak))
    return check._replace(inside=True) if is_free else check


def _moved_to(before: Position, last: Outcome, check: SectorCheck) -> Position:
    """Return the position of a chain that keeps the field which has just been checked."""
    return before._replace(
        action=last.action,
        inside=check.inside,
        smeared_charge=last.smeared_charge,
        peak=check.shells.peak if check.shells else before.peak,
        charge=check.charge if math.isfinite(check.charge) else None,
        caloron=check.caloron,
    )


def accepts_edge_move(system: System, check: SectorCheck, least: EdgeProximity) -> bool:
    """Accept a move only if it ends where such moves begin, so that its reverse is possible."""
    return check.inside and system.edge_proximity(check.charge) >= least


def move_along_edge(
    system: System, order: Order, position: Position
) -> tuple[Position, Shells | None]:
    """Make small moves if the field is near the edge of its sector. Collective.

    Most blocks take such a field out of its sector, so the chain could repeat it for dozens of
    blocks. A field at the very edge therefore first tries a gentle update, and any field near the
    edge then tries a single ordinary one. Each move has its own sector check.

    The moves are exact. Each is reversible, is tried only from one set of fields, and is accepted
    only if it ends in that set. So it keeps their distribution, and it leaves all other fields
    alone. The shells are those of the last move that was accepted, if any was.
    """
    shells = None
    moves = [(EdgeProximity.AT_EDGE, order.algorithm.gentler())]
    if order.length > 1:  # otherwise the block itself is that single update
        moves.append((EdgeProximity.NEAR_EDGE, order.algorithm))
    for edge_proximity, algorithm in moves:
        if not (position.inside and position.charge):
            break
        if system.edge_proximity(position.charge) < edge_proximity:
            continue
        system.begin_block()
        (outcome,) = plain_updates(system, order._replace(algorithm=algorithm, length=1), position)
        position = position._replace(
            updates=position.updates + 1, edge_moves=position.edge_moves + 1
        )
        check = _checked(system, order, position)
        if accepts_edge_move(system, check, edge_proximity):
            position, shells = _moved_to(position, outcome, check), check.shells
        else:
            system.undo_block()
    return position, shells


def advance(system: System, order: Order, position: Position, own: Measure | None = None) -> Block:
    """Make one block of updates, and undo it if it left the sector. Collective.

    A rejected block yields the old state again; skipping it would break detailed balance.
    """
    shells = None
    if order.edge_moves and order.metropolis:
        position, shells = move_along_edge(system, order, position)
    system.begin_block()
    make_updates = order.biased_update.updates if order.biased_update else plain_updates
    outcomes = make_updates(system, order, position)
    check = _checked(system, order, position)
    position = position._replace(updates=position.updates + order.length)
    if position.inside and not check.inside:
        system.undo_block()
    else:
        position, shells = _moved_to(position, outcomes[-1], check), check.shells
    observables = {}
    if order.observe:
        sector = check.sector if check.inside else order.sector
        context = MeasurementContext(order.weight, order.stream, position.updates, sector)
        observables = system.observe(position.action, context)
        if own:
            observables |= own(system.field)
        for measurement in order.measurements.at_block_ends:
            observables |= measurement.measure(system, position.action)
    return Block(outcomes, check.inside, check.charge, position, observables, check.sector, shells)


def execute(system: System, order: Order, own: Measure | None = None) -> list[Block]:
    """Carry out an order. Collective."""
    position, blocks = order.position, []
    if order.start is not None:
        action, inside = system.start(order.start), system.check().inside
        position = Position(position.updates, action, inside, edge_moves=position.edge_moves)
    for number in range(order.blocks):
        one = order if order.phase is None else order._replace(length=order.block_length(number))
        blocks.append(advance(system, one, position, own))
        position = blocks[-1].position
    return blocks
