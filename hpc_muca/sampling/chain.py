"""A Markov chain, which advances in blocks of updates with a sector check after each.

The sector check rejects a block that has left the chain's sector, and the chain then repeats its
previous field. The end of each block, accepted or not, is a sample.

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
    DistributedField,
    EdgeProximity,
    SectorCheck,
    SweepableSystem,
    System,
)

# A function that measures the user's own observables.
Measure = Callable[[DistributedField], dict[str, float]]
CYCLE = 4  # the number of blocks after which their lengths repeat, where these vary


class Position(NamedTuple):
    """All that there is to know of a chain, apart from its system's variables."""

    # The updates so far. An undone block counts too, so that its random numbers are not reused.
    updates: int = 0
    action: float = 0.0  # S of the present field
    inside: bool = False  # whether it is in its sector; only a start can fail to be
    smeared_charge: float = 0.0  # |Q′|, in the charge method
    peak: Centre | None = None  # where the caloron is, if the chain measures shells around it
    charge: float | None = None  # the flowed charge that decided the sector, if it is known
    caloron: Caloron | None = None  # the caloron of the present field, if it has been measured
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

    at_block_ends: tuple[FieldMeasurement, ...] = ()  # what is measured on each sample
    schwinger_dyson: bool = False  # whether every update makes a Schwinger–Dyson measurement
    shells: bool = False  # whether each block that the sector check accepts gives its shells


class Order(NamedTuple):
    """Rank 0's request that one chain make some blocks of updates."""

    sector: int  # the sector in which the chain began
    slot: int  # the chain's index in that sector's list of walkers
    stream: Stream  # its random numbers
    position: Position  # where it stands before the first block
    weight: Weight
    algorithm: Hmc | Heatbath
    length: int  # the updates in a block, or their mean if the lengths vary
    blocks: int = 1
    # Whether the updates make the Metropolis test, which heating leaves out.
    metropolis: bool = True
    start: int | None = None  # the number of a starting field from which to begin afresh, if any
    observe: bool = False  # whether the end of each block is measured, as a sample needs
    measurements: Measurements = Measurements()
    biased_update: BiasedUpdate | None = None  # the charge method's replacement for `plain_updates`
    constrained: bool = True  # whether there are sector checks at all
    cycle_index: int | None = None  # where lengths vary, the first block's index in their cycle
    edge_moves: bool = False  # whether a field near the edge of its sector makes small moves first

    def block_length(self, number: int) -> int:
        """Return the updates in the block of this number, counted from 0 within the order.

        Most long blocks lose a small caloron and are rejected, so the chain could repeat one field
        a hundred times. A single update frees it. The chain stays exact, as the cycle is fixed.
        """
        if self.cycle_index is None:
            return self.length
        if not (index := (self.cycle_index + number) % CYCLE):
            return 1
        return (CYCLE * self.length - 1 + index - 1) // (CYCLE - 1)


class Block(NamedTuple):
    """The updates of one block, the verdict of its sector check, and the resulting sample."""

    outcomes: list[Outcome]  # one for each update, even if the block was rejected
    stayed: bool  # whether the sector check accepted the block
    proposed_charge: float  # the charge of the field at the block's end, even if it was rejected
    position: Position  # where the chain stands afterwards, which is the sample
    observables: dict[str, float]  # those of the sample, if the order asked for them
    sector: int = 0  # the sector of the field at the block's end, even if it was rejected
    shells: Shells | None = None  # those of the sample's field, unless it repeats the last one

    @property
    def moved(self) -> bool:
        """Whether the block has changed the chain's field."""
        return self.stayed and any(outcome.accepted for outcome in self.outcomes)

    @property
    def schwinger_dyson(self) -> list[ActionDerivatives]:
        """The Schwinger–Dyson measurements inside the block. A rejected block gives none."""
        return [o.schwinger_dyson for o in self.outcomes if self.stayed and o.schwinger_dyson]


def plain_updates(system: System, order: Order, position: Position) -> list[Outcome]:
    """Make the updates of one block under the order's weight, with no sector check. Collective."""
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
            derivatives = sweepable.derivatives(action, reuse_force=outcome.accepted)
            outcome = outcome._replace(schwinger_dyson=derivatives)
        outcomes.append(outcome)
    return outcomes


def _check_sector(system: System, order: Order, before: Position) -> SectorCheck:
    """Check the sector of a proposed field, and measure what the order asks for. Collective."""
    if not order.constrained:
        return SectorCheck(inside=True, charge=math.nan)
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
    """Return whether a move along the edge has ended at least as near to it as `least`.

    A move must end where such moves begin, or its reverse would be impossible.
    """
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
        check = _check_sector(system, order, position)
        if accepts_edge_move(system, check, edge_proximity):
            position, shells = _moved_to(position, outcome, check), check.shells
        else:
            system.undo_block()
    return position, shells


def advance(
    system: System, order: Order, position: Position, user_observables: Measure | None = None
) -> Block:
    """Make one block of updates, and undo it if it left the sector. Collective.

    A rejected block yields the old state again; skipping it would break detailed balance.
    """
    shells = None
    if order.edge_moves and order.metropolis:
        position, shells = move_along_edge(system, order, position)
    system.begin_block()
    make_updates = order.biased_update.updates if order.biased_update else plain_updates
    outcomes = make_updates(system, order, position)
    check = _check_sector(system, order, position)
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
        if user_observables:
            observables |= user_observables(system.field)
        for measurement in order.measurements.at_block_ends:
            observables |= measurement.measure(system, position.action)
    return Block(outcomes, check.inside, check.charge, position, observables, check.sector, shells)


def execute(system: System, order: Order, user_observables: Measure | None = None) -> list[Block]:
    """Carry out an order on the chain's system, and return its blocks. Collective."""
    position = order.position
    blocks = []
    if order.start is not None:
        action = system.start(order.start)
        position = Position(
            position.updates, action, system.check().inside, edge_moves=position.edge_moves
        )
    for number in range(order.blocks):
        block_order = order._replace(length=order.block_length(number))
        blocks.append(advance(system, block_order, position, user_observables))
        position = blocks[-1].position
    return blocks
