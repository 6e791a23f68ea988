"""The sampler of one sector, from which each method derives its own. It runs on rank 0.

A sampler holds no fields. It gives `orders` to its walkers, takes in their blocks with `digest`,
and turns those of production into samples. All that it must remember is in the run's state, which a
checkpoint keeps.
"""

import math
from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from hpc_muca.dynamics.update import Weight
from hpc_muca.phrases import counted
from hpc_muca.physics.calorons import Shells
from hpc_muca.sampling.chain import CYCLE, Block, Order
from hpc_muca.sampling.state import SectorT, StateT
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.thermaliser import Thermaliser
from hpc_muca.sampling.walker import Walker
from hpc_muca.sampling.watchdog import Watchdog

STAGES = ("thermalisation", "building", "production", "finished")  # in their order
THERMALISATION, BUILDING, PRODUCTION, FINISHED = STAGES
# What the log says of each phase of a thermalisation run.
_PHASES = {
    "heating": "equilibrating the field",
    "tuning": "tuning the HMC step size",
    "measuring": "measuring the mean and the width of the action",
}
WAITING = "waiting for the other sector"
_PILOT_UPDATES = 1000  # the least value of `_pilot_length`


class Sample(NamedTuple):
    """The end of a block in production. Reweighting to β gives it the weight exp(W − βS).

    If the sector check has rejected the block, the sample repeats the chain's previous field.
    """

    walker: int  # the walker's number
    round_trips: int  # those that this walker has completed, this sample included
    stayed: bool  # whether the sector check accepted the block
    charge: float  # the flowed charge of the sample's field, or NaN if it is unknown
    proposed_charge: float  # that of the field at the block's end, even if it was rejected
    action: float  # S
    weight: float  # W(S), or in the charge method the bias potential
    observables: dict[str, float]  # all further columns, by name
    # S, ∇²S, |∇S|² and W after each update, if they are measured and the block was accepted.
    schwinger_dyson: list[tuple[float, ...]]
    block_length: int = 1  # the updates in the block
    shells: Shells | None = None  # only if they are recorded, and the field is a new one


class Sink(Protocol):
    """Whatever receives the samples of a sector, which is usually the writer of its files."""

    def add(self, sample: Sample) -> None: ...


class StageProgress(NamedTuple):
    """How far a stage has come."""

    tally: Tally  # its blocks so far
    detail: str  # a description for people
    fraction: float  # the share of the stage that is done
    updates_left: float | None  # a forecast for the whole run, or None while none can be made
    round_trips: int = 0
    # Whether it describes the walkers of both sectors together, which are free to change sector.
    is_shared: bool = False


class SectorSampler(Thermaliser[StateT, SectorT]):
    """The director of the walkers that began in one sector.

    Thermalisation is the same under every method. Once it is over, the public members pass their
    work on to the abstract ones whose names begin with `_method`.
    """

    weight_name: ClassVar[str] = "the multicanonical weight W(S)"  # what `BUILDING` constructs

    @property
    @abstractmethod
    def _method_stage(self) -> str:
        """The stage after thermalisation, which is `BUILDING`, `PRODUCTION` or `FINISHED`."""

    @property
    @abstractmethod
    def _method_longest_order(self) -> float:
        """How many updates a walker may make before rank 0 must hear of them."""

    @abstractmethod
    def _method_orders(self) -> list[Order]:
        """Return an order for each walker."""

    @abstractmethod
    def _method_digest(self, order: Order, block: Block, sink: Sink) -> None:
        """Take in one block of an order, and give the sink its sample if it is production."""

    @abstractmethod
    def _method_check(self) -> None:
        """Raise `StalledError` if the walkers are getting nowhere."""

    @abstractmethod
    def _method_progress(self) -> StageProgress:
        """Return how far building or production has come."""

    @property
    def stage(self) -> str:
        """The one of `STAGES` in which the sector is."""
        return THERMALISATION if self.thermalisation_run else self._method_stage

    @property
    def activity(self) -> str:
        """The stage in words for people."""
        return f"construction of {self.weight_name}" if self.stage == BUILDING else self.stage

    @property
    def can_go_on(self) -> bool:
        """Whether the other sector has done all that this one needs of it for now."""
        first_sector = self.settings.needs.sectors[0]
        return bool(self.thermalisation_run) or not self._is_thermalising(first_sector)

    @property
    def _pilot_length(self) -> int:
        """The updates after which a run that chooses its own length first looks at its error."""
        return _PILOT_UPDATES

    @property
    def _planned_updates(self) -> int:
        """The production updates that the user, or the last look at the error, has asked for."""
        share, state = self.settings.needs.shares[self.number], self._run_state

        def own(updates: int | None) -> int:
            return math.ceil(share * (updates or 0))

        # A chain that joins a run later, as a cross-check does, takes on the other's length.
        for_sector = self.state.extended_to or own(max(s.extended_to for s in state.sectors))
        extended = max(own(state.extended_to), for_sector)
        planned = own(self.config.production.updates) or extended or own(self._pilot_length)
        return max(planned, extended)

    @property
    def goal(self) -> int:
        """The production updates to make. An error needs at least two samples."""
        return max(self._planned_updates, 2 * self.block_length)

    @property
    def updates_made(self) -> int:
        """The updates that count towards `goal` so far."""
        return self.state.production.updates

    def extend(self, updates: int) -> None:
        """Lengthen production to so many updates in all."""
        self.state.extended_to = updates

    @property
    def update_cost(self) -> float:
        """The cost of an update in production, with its share of a sector check.

        Like all costs here, it is in the units of `dynamics.costs`.
        """
        return self.algorithm.cost + self.settings.check_cost / self.block_length

    def block_cost(self, order: Order) -> float:
        """Return the cost of one block of this order, with its sector check."""
        if self.thermalisation_run:
            return order.length * order.algorithm.cost + self.settings.check_cost
        return order.length * self.update_cost

    @property
    def _blocks_per_round(self) -> int:
        """The blocks in an order, so that both sectors make about as many updates in a round."""
        longest = max(map(self._check_interval, self.settings.needs.sectors))
        return round(longest / self.block_length)

    def most_blocks(self, order: Order) -> int:
        """Return the number of blocks to which an order may be lengthened, with little waste."""
        if run := self.thermalisation_run:
            is_tuning = run.phase(self.settings) == "tuning" or self._is_tuning_length(run)
            updates = 0.0 if run.is_fresh or is_tuning else self.config.thermalisation.heating
        else:
            updates = self._method_longest_order
        return max(int(updates / order.length), order.blocks)

    def set_walkers(self, count: int) -> list[int]:
        """Retire or clone walkers until there are `count`. Thermalisation keeps its single one.

        Return, for each slot, the former slot whose field it takes.
        """
        state = self.state
        before = len(state.walkers)
        if self.stage != THERMALISATION and count != before:
            state.watchdog = Watchdog()
            del state.walkers[count:]
            for slot in range(before, count):
                source = state.walkers[slot % before]
                state.walkers.append(Walker(state.walkers_made, source.position))
                state.walkers_made += 1
        return [slot % before for slot in range(len(state.walkers))]

    def orders(self) -> list[Order]:
        """Return what each walker does in the next round."""
        run = self.thermalisation_run
        return [self._thermalisation_order(run)] if run else self._method_orders()

    def digest(self, order: Order, blocks: list[Block], sink: Sink) -> None:
        """Take in a walker's answer to its order, and give the sink any samples in it."""
        self.state.walkers[order.slot].position = blocks[-1].position
        if (
            order.cycle_index is not None
        ):  # all walkers keep step, so that none waits for a longer block
            self.state.phase = (order.cycle_index + len(blocks)) % CYCLE
        run = self.thermalisation_run
        phase = run.phase(self.settings) if run else None
        for block in blocks:
            if not run:
                self._method_digest(order, block, sink)
            elif run.phase(self.settings) == phase:  # blocks that outlast their phase are discarded
                self._thermalise(run, order, block)
                if run.start is not None:  # the field has been given up for another start
                    break

    def check(self) -> None:
        """Raise `StalledError` if the sector is getting nowhere."""
        if not self.state.watchdog.tally.updates:  # the method has yet to watch a block
            for run in self.state.thermalisation:
                run.check(self.number, self.settings)
        elif self.stage != FINISHED:
            self._method_check()

    def stage_progress(self) -> StageProgress:
        """Return how far the present stage has come."""
        if not (run := self.thermalisation_run):
            return self._method_progress()
        lengths = self.config.thermalisation
        runs = self.state.thermalisation
        total = (lengths.heating + self.settings.tuning + lengths.measuring) * len(runs)
        made = sum(min(len(r.heating), lengths.heating) + r.tuned + r.tally.updates for r in runs)
        phase = run.phase(self.settings)
        assert phase
        detail = f"{_PHASES[phase]} at β = {run.beta:.6g}" if made else "not begun yet"
        return StageProgress(run.tally, detail, made / total, updates_left=None)

    def _production_order(self, slot: int, weight: Weight) -> Order:
        """Return an order whose blocks are measured, so that they can become samples."""
        return self._order(slot, weight)._replace(
            blocks=self._blocks_per_round,
            observe=True,
            measurements=self.settings.needs.measurements,
        )

    def _tour_progress(self, missing: np.ndarray, places: str, trips: int = 0) -> StageProgress:
        """Describe the production of walkers that tour several couplings or windows.

        `places` is the word for those, and `missing` holds the updates that are still due at each.
        """
        tally = self.state.production
        left = float(missing.sum())
        detail = f"{min(tally.updates, self.goal)} of {self.goal} updates"
        visited = int(np.count_nonzero(self.state.place_updates))
        if len(missing) > max(visited, 1):
            detail += f", {visited} of {len(missing)} {places} sampled so far"
        if trips:
            detail += f", {counted(trips, 'round trip')}"
        return StageProgress(tally, detail, tally.updates / (tally.updates + left), left, trips)

    def _sample(self, order: Order, block: Block, round_trips: int, **columns: float) -> Sample:
        """Count a block as production, and return its sample, with the method's own `columns`."""
        self.state.production.add(block)
        position = block.position
        caloron = position.caloron._asdict() if position.caloron else {}
        measurements = block.schwinger_dyson if order.measurements.schwinger_dyson else []
        return Sample(
            walker=order.stream.walker,
            round_trips=round_trips,
            stayed=block.stayed,
            charge=math.nan if position.charge is None else position.charge,
            proposed_charge=block.proposed_charge,
            action=position.action,
            weight=order.weight.value(position.action),
            observables=block.observables | columns | caloron,
            schwinger_dyson=[(*each, order.weight.value(each.action)) for each in measurements],
            block_length=len(block.outcomes),
            shells=block.shells,
        )


AnySampler = SectorSampler[Any, Any]
