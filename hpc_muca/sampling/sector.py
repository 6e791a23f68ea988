"""The stages of one sector: thermalisation, building and production. Runs on rank 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

from hpc_muca.dynamics.hmc import Hmc, Weight
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.tuning import StepTuner
from hpc_muca.sampling import survey
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.fixed_beta import FixedBetaRun
from hpc_muca.sampling.settings import SECTOR_NAMES, Settings
from hpc_muca.sampling.state import SectorState, State
from hpc_muca.sampling.walker import Crossings, Walker
from hpc_muca.sampling.watchdog import Watchdog
from hpc_muca.sampling.weight import FixedBeta

THERMALISATION, BUILDING, PRODUCTION, FINISHED = STAGES = (
    "thermalisation",
    "building",
    "production",
    "finished",
)


_SHORTEST_WAIT = 25  # blocks, times the patience


class Sample(NamedTuple):
    """A block end in production. Reweighting to β gives it the weight exp(W − βS)."""

    walker: int
    round_trips: int  # that this walker has completed, this sample included
    stayed: bool
    charge: float
    action: float
    weight: float
    observables: dict[str, float]


class Sink(Protocol):
    def add(self, sample: Sample) -> None: ...


class Sector:
    def __init__(
        self, number: int, settings: Settings, run: State, note: Callable[[str], None]
    ) -> None:
        self.number, self.settings, self.name = number, settings, SECTOR_NAMES[number]
        self.state: SectorState = run.sectors[number]
        self.block_length = settings.check_every[number]
        self._run, self._note = run, note
        self._forecast: float | None = None

    @property
    def goal(self) -> int:
        """The production updates to make. An error needs at least two samples."""
        return max(self.settings.production, self._run.extended_to, 2 * self.block_length)

    @property
    def fixed_run(self) -> FixedBetaRun | None:
        """The fixed-β run in progress."""
        return next((run for run in self.state.fixed_runs if run.phase(self.settings)), None)

    @property
    def stage(self) -> str:
        if self.fixed_run:
            return THERMALISATION
        if not (self.state.builder and self.state.builder.frozen):
            return BUILDING
        return PRODUCTION if self.state.production.updates < self.goal else FINISHED

    def round_trip_updates(self) -> float:
        """The updates that one walker needs for a round trip: as forecast, or as seen if more."""
        state = self.state
        if self._forecast is None:
            assert not any(run.phase(self.settings) for run in self._run.sectors[0].fixed_runs)
            widths = survey.span(self._run.sectors[0].fixed_runs)
            self._forecast = survey.round_trip_updates(widths, state.fixed_runs, self.block_length)
        if state.builder and state.builder.round_trips:
            return max(self._forecast, state.builder.tally.updates / state.builder.round_trips)
        return self._forecast

    def set_walkers(self, count: int) -> list[int]:
        """Retire or clone walkers. Returns, for each slot, the slot whose state it takes."""
        state, before = self.state, len(self.state.walkers)
        if self.stage != THERMALISATION and count != before:
            state.watchdog = Watchdog()
            del state.walkers[count:]
            for slot in range(before, count):
                source = state.walkers[slot % before]
                state.walkers.append(Walker(state.walkers_made, source.position))
                state.walkers_made += 1
        return [slot % before for slot in range(len(state.walkers))]

    def _order(self, slot: int, weight: Weight) -> Order:
        settings, walker = self.settings, self.state.walkers[slot]
        stream = Stream(settings.seed, self.number, walker.number)
        hmc = Hmc(settings.integrator, settings.trajectory_length, self.state.tuner.steps)
        return Order(self.number, slot, stream, walker.position, weight, hmc, self.block_length)

    def orders(self) -> list[Order]:
        """What each walker does in the next round."""
        if run := self.fixed_run:
            order = self._order(0, FixedBeta(run.beta))
            if not run.heated:
                length = 1 if self.number else self.block_length
                order = replace(order, length=length, metropolis=False, start=run.start)
            return [order]
        builder = self.state.builder
        assert builder
        blocks = self.settings.blocks_per_round(self.number)
        return [
            replace(self._order(slot, builder.weight), blocks=blocks, observe=builder.frozen)
            for slot in range(len(self.state.walkers))
        ]

    def digest(self, order: Order, blocks: list[Block], sink: Sink) -> None:
        """Take in a walker's answer to its order."""
        walker, builder = self.state.walkers[order.slot], self.state.builder
        walker.position = blocks[-1].position
        for block in blocks:
            if run := self.fixed_run:
                self._thermalise(run, order, block)
            elif self.settings.steps is None and self.state.retuned < self.settings.tuning:
                self._retune(order, block)
            elif builder and order.observe:
                self._produce(builder, walker, block, sink)
            elif builder and not builder.frozen:
                self._build(builder, walker, block)

    def check(self) -> None:
        """Raise `StalledError` if the sector is getting nowhere."""
        state, settings = self.state, self.settings
        if not state.watchdog.tally.updates:  # it has seen no block under W yet
            for run in state.fixed_runs:
                run.check(self.number, settings)
        elif state.builder and self.stage != FINISHED:
            # Until some walker has crossed the range, more walkers are no faster than one.
            expected = max(self.round_trip_updates(), _SHORTEST_WAIT * self.block_length)
            expected *= max(len(state.walkers) / 4, 1)
            state.watchdog.check(self.number, state.builder.weight, expected, settings.patience)

    def _tune(self, order: Order, block: Block) -> None:
        delta_h = [outcome.delta_h for outcome in block.outcomes]
        self.state.tuner.observe(order.hmc, delta_h, self.settings.acceptance)

    def _retune(self, order: Order, block: Block) -> None:
        """The last part of thermalisation, under the first W. It can only add steps.

        The curvature of W adds to ΔH, which on a small lattice can be most of it.
        """
        state = self.state
        if not state.retuned:
            state.tuner = StepTuner(state.tuner.steps, fewest=state.tuner.steps)
        self._tune(order, block)
        state.retuned += len(block.outcomes)
        if state.retuned >= self.settings.tuning:
            self._note(f"{self.name}: the step count is frozen at {state.tuner.steps}")

    def _thermalise(self, run: FixedBetaRun, order: Order, block: Block) -> None:
        settings, tuner = self.settings, self.state.tuner
        if run.phase(settings) == "tuning" and settings.steps is None:
            self._tune(order, block)
        run.digest(block, self.number, settings)
        where = f"{self.name}, β = {run.beta:.6g}"
        if run.start is not None:
            self._note(f"{where}: the field left its sector while heating; trying another start")
        elif run.phase(settings) is None and run.width > 0:
            self._note(f"{where}: {run.summary()}; steps: {tuner.steps}")

    def _follow(self, builder: Builder, walker: Walker, block: Block) -> bool:
        crossed = walker.crossings.visit(block.position.action, builder.weight)
        self.state.watchdog.watch(block, crossed, builder.weight)
        return crossed

    def _build(self, builder: Builder, walker: Walker, block: Block) -> None:
        builder.tally.add(block)
        builder.deposit(block.position.action)
        crossed = self._follow(builder, walker, block)
        if crossed and builder.count_crossing(len(self.state.walkers), self.settings.reduction):
            self._note(
                f"{self.name}: round trip {builder.round_trips} changed W by "
                f"{builder.changes[-1]:.2f}"
                + (f"; W is frozen after {builder.tally.updates} updates" if builder.frozen else "")
            )

    def _produce(self, builder: Builder, walker: Walker, block: Block, sink: Sink) -> None:
        before = walker.crossings.round_trips
        self._follow(builder, walker, block)
        # Clones start from one state, and building ends at an end of the range, so each walker
        # discards the updates of one round trip: some ten relaxation times of S. It is a fixed
        # count, because starting at an event such as a crossing would itself be a bias.
        burn_in = self.round_trip_updates()
        if walker.burnt < burn_in:
            walker.burnt += len(block.outcomes)
            if walker.burnt >= burn_in:
                walker.crossings = Crossings()
            return
        trips, action = walker.crossings.round_trips, block.position.action
        self.state.production.add(block)
        self.state.round_trips += trips - before
        weight = builder.weight.value(action)
        sink.add(
            Sample(
                walker.number, trips, block.stayed, block.charge, action, weight, block.observables
            )
        )
