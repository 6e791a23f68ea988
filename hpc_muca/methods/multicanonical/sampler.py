"""A sector under the paper's method: building W, and production under it. Runs on rank 0."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from hpc_muca.dynamics.tuning import StepTuner
from hpc_muca.errors import Note, StalledError
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.multicanonical import survey
from hpc_muca.methods.multicanonical.coupling_scan import CouplingScan
from hpc_muca.methods.multicanonical.guesses import quadratic_guess, shifted_guess
from hpc_muca.methods.multicanonical.scan import TemperatureScan
from hpc_muca.methods.multicanonical.state import MulticanonicalSector, MulticanonicalState
from hpc_muca.sampling.builder import BUILDING_TRIPS, Builder, initial_change, trips_per_period
from hpc_muca.sampling.chain import Block, Measurements, Order
from hpc_muca.sampling.interval import AutocorrelationModel
from hpc_muca.sampling.sector import (
    BUILDING,
    FINISHED,
    PRODUCTION,
    SectorSampler,
    Sink,
    StageProgress,
)
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.thermalisation import ThermalisationRun
from hpc_muca.sampling.walker import Walker
from hpc_muca.sampling.watchdog import likely_cause
from hpc_muca.sampling.weight import FixedBeta, SplineWeight

_SHORTEST_WAIT = 25  # blocks, times the patience
_SMALL_CHANGE = 2.0  # enough to mend the shifted guess
_FEWEST_STOPS = 8
_PILOT_TRIPS = 10
_TIMES_PER_TRIP = 10  # autocorrelation times of S


class MulticanonicalSampler(SectorSampler[MulticanonicalState, MulticanonicalSector]):
    def __init__(
        self, description: RunDescription, number: int, run: MulticanonicalState, note: Note
    ) -> None:
        super().__init__(number, description.chains, run, note)
        self._theory, self._range = description.theory, self.config.range
        self._building, self._masses_move = self.config.weight, self._theory.observables.masses_move

    def _span(self, runs: Sequence[ThermalisationRun]) -> float:
        return survey.span(runs)

    def _free_trip_across(self, widths: float) -> float:
        runs = self.state.thermalisation
        return survey.free_trip(widths, runs, [run.width**2 for run in runs])

    def _autocorrelation_model(self, tunnelling_rate: float) -> AutocorrelationModel:
        """Before the blocks have a length, a sector is on its own."""
        runs = self.state.thermalisation
        free = self._free_trip_across(self._span(runs))
        trip = survey.round_trip_updates(free, survey.stay_rate(runs), block=0)
        return AutocorrelationModel(tunnelling_rate, trip / _TIMES_PER_TRIP, trip)

    @property
    def _later_stage(self) -> str:
        if not (self.state.builder and self.state.builder.frozen and self.can_go_on):
            return BUILDING
        return PRODUCTION if self.state.production.updates < self.goal else FINISHED

    @cached_property
    def _widths(self) -> float:
        runs = self._run.sectors[self.settings.needs.sectors[0]].thermalisation
        assert not any(run.phase(self.settings) for run in runs)
        return self._span(runs)

    @cached_property
    def _free_trip(self) -> float:
        return self._free_trip_across(self._widths)

    def _trip(self, stay: float) -> float:
        return survey.round_trip_updates(self._free_trip, stay, self.block_length)

    @cached_property
    def _first_forecast(self) -> float:
        """From thermalisation, whose few blocks may be mostly one burst of rejections."""
        return self._trip(survey.stay_rate(self.state.thermalisation))

    @property
    def _forecast(self) -> float:
        builder = self.state.builder
        if builder and builder.frozen and builder.tally.stayed:
            return self._trip(builder.tally.stay_rate)
        return self._first_forecast

    def round_trip_updates(self) -> float:
        """The updates that one walker needs for a round trip: as forecast, or as seen if more."""
        builder = self.state.builder
        if builder and builder.round_trips:
            return max(self._forecast, builder.tally.updates / builder.round_trips)
        return self._forecast

    @property
    def _pilot_length(self) -> int:
        return max(super()._pilot_length, math.ceil(_PILOT_TRIPS * self.round_trip_updates()))

    @property
    def _later_room(self) -> float:
        state, settings = self.state, self.settings
        is_tuned = settings.config.update.steps or state.retuned >= settings.tuning
        if not (state.builder and state.builder.frozen and is_tuned):
            return 0
        return (self.goal - state.production.updates) / len(state.walkers)

    def _later_orders(self) -> list[Order]:
        state, slots = self.state, range(len(self.state.walkers))
        if not (state.builder or state.scan):
            self._begin_building()
        if scan := state.scan:
            couplings = [scan.coupling(scan.stop + slot) for slot in slots]
            measurements = Measurements(schwinger_dyson=isinstance(scan, TemperatureScan))
            orders = [self._order(n, FixedBeta(couplings[n])) for n in slots]
            return [
                x._replace(observe=self._masses_move, measurements=measurements) for x in orders
            ]
        assert state.builder
        orders = [self._production_order(slot, state.builder.weight) for slot in slots]
        if state.builder.frozen:
            return orders
        return [order._replace(observe=False, measurements=Measurements()) for order in orders]

    def _begin_building(self) -> None:
        across = f"over {self._widths:.0f} widths of S"
        if self._building.builder == "temperature" or self._masses_move:
            self._note(f"{self.name}: reading W from the fields {across}")
            self._begin_scan()
        else:
            self._note(f"{self.name}: building W {across}; {self._outlook}")
            self._begin_deposits(*self._paper_guess())

    @property
    def _outlook(self) -> str:
        return f"a round trip should take about {self.round_trip_updates():.0f} updates"

    def _scan_updates(self) -> float:
        """Of blocks that stay. Half a round trip gives W to within about 1, whatever the range."""
        return self._trip(stay=1) / 2

    def _begin_scan(self) -> None:
        settings, runs = self.settings, self.state.thermalisation
        updates = max(self._scan_updates(), settings.config.thermalisation.measuring)
        stops = math.ceil(max(updates / self.block_length, self._widths, _FEWEST_STOPS))
        width = self._widths / (self._range.max - self._range.min)
        ends = runs[-1].beta, runs[0].beta
        if self._theory.has_schwinger_dyson:
            self.state.scan = TemperatureScan(*ends, stops, width)
            return
        # A field lags behind its couplings, so more walkers may not make the pass faster.
        self.state.scan = CouplingScan(
            *ends,
            stops * len(self.state.walkers),
            width,
            conjugate=self._theory.observables.conjugate if self._masses_move else None,
            ends=[[run.beta, run.mean, run.tally.blocks] for run in runs],
        )

    @property
    def _first_change(self) -> float:
        return self._building.initial_change or initial_change(self._widths)

    def _paper_guess(self) -> tuple[SplineWeight, float]:
        """With how much the first round trip should change it."""
        settings, zero, change = self.settings, self._run.sectors[0], self._first_change
        guess: SplineWeight
        if self.number == settings.needs.sectors[0]:
            runs = sorted(self.state.thermalisation, key=lambda run: -run.beta)
            guess = survey.first_guess(runs, self._building.knots)
        else:
            assert zero.builder
            # Side by side W for Q = 0 is still rough, and its unfinished deposits would mislead.
            source = zero.builder.weight if zero.builder.frozen else zero.builder.guess
            guess = shifted_guess(source, self._theory.log_temperature)
            change = min(change, _SMALL_CHANGE) if zero.builder.frozen else change
        return guess, change

    def _begin_deposits(self, guess: SplineWeight, change: float) -> None:
        trips = trips_per_period(len(self.state.walkers))
        samples = self.round_trip_updates() / self.block_length * trips
        self.state.builder = Builder(guess, guess, change * len(guess.values) / samples)

    def _later_digest(self, order: Order, block: Block, sink: Sink) -> None:
        state, settings = self.state, self.settings
        walker, builder = state.walkers[order.slot], state.builder
        if isinstance(order.weight, FixedBeta):
            self._scan(block, order.weight.beta)
        elif settings.config.update.steps is None and state.retuned < settings.tuning:
            self._retune(order, block)
        elif builder and order.observe:
            self._produce(builder, order, block, sink)
        elif builder and not builder.frozen:
            self._build(builder, walker, block)

    def _later_check(self) -> None:
        state = self.state
        assert state.builder
        # Until some walker has crossed the range, more walkers are no faster than one.
        trip = max(self.round_trip_updates(), self._first_forecast)
        expected = max(trip, _SHORTEST_WAIT * self.block_length)
        expected *= max(len(state.walkers) / 4, 1)
        state.watchdog.check(
            self.number, state.builder.weight, expected, self.config.weight.patience
        )

    def check(self) -> None:
        super().check()
        # A pass that lags behind its couplings goes on at the last one, for as long again.
        if (scan := self.state.scan) and scan.stop >= 2 * scan.stops:
            cause = likely_cause(scan.tally, self.number) or (
                "too few updates, or a phase transition in the range. Start a new run with a "
                "larger thermalisation.measuring, or with weight.builder: paper."
            )
            raise StalledError(
                f"the temperatures of the {self.name} fields do not span the range, so they give "
                f"no W. Likely cause: {cause}"
            )

    def _later_progress(self) -> StageProgress:
        if not self.can_go_on:  # it may have borrowed a W, but needs the other sector's width
            return StageProgress(Tally(), "waiting", 0.0, None)
        state, builder, goal = self.state, self.state.builder, self.goal
        if builder and builder.frozen:
            tally, trips = state.production, state.round_trips
            detail = f"{tally.updates} of {goal} updates, {trips} round trips"
            left = max(goal - tally.updates, 0)
            each = math.ceil(self.round_trip_updates())
            if left and (burning := sum(max(each - w.burnt, 0) for w in state.walkers)):
                detail += f", {burning} updates of burn-in to go"
                left += burning
            return StageProgress(tally, detail, tally.updates / goal, left, trips)
        if scan := state.scan:
            left = max(scan.stops - scan.stop, 0) * self.block_length
            detail = f"reading W at β = {scan.coupling(scan.stop):.6g}"
            return StageProgress(scan.tally, detail, scan.stop / scan.stops, goal + left)
        if not builder:
            return StageProgress(Tally(), "waiting", 0.0, None)
        fraction = len(builder.changes) / max(BUILDING_TRIPS, len(builder.changes) + 1)
        left = math.ceil((1 - fraction) * BUILDING_TRIPS * self.round_trip_updates())
        detail = f"{builder.tally.updates} updates, {builder.round_trips} round trips"
        return StageProgress(builder.tally, detail, fraction, goal + left)

    def _scan(self, block: Block, beta: float) -> None:
        if not (scan := self.state.scan):  # another walker has just finished it
            return
        scan.add(block, beta)
        knots = self._building.knots or survey.knot_count(self._widths)
        if scan.stop >= scan.stops and (weight := scan.weight(knots)):
            self.state.scan = None
            if other := self._run.sectors[1 - self.number].builder:  # pooled windows need one map
                weight = replace(weight, mass_map=other.weight.mass_map)
            if self._building.builder == "paper":
                self._begin_deposits(weight, self._first_change)
                return
            actions = [weight.low, (weight.low + weight.high) / 2, weight.high]
            guess = quadratic_guess(
                actions, [weight.beta_max, weight.slope(actions[1]), weight.beta_min], knots
            )
            self.state.builder = Builder(guess, weight, 0.0, tally=scan.tally, frozen=True)
            frozen = f"W is frozen after {scan.tally.updates} updates"
            self._note(f"{self.name}: {frozen}; {self._outlook}")

    def _retune(self, order: Order, block: Block) -> None:
        """The last part of thermalisation, under the first W. It can only add steps.

        The curvature of W adds to ΔH, which on a small lattice can be most of it.
        """
        state = self.state
        if not state.retuned:
            state.tuner = StepTuner(state.tuner.steps, fewest=state.tuner.steps)
        self._tune_steps(order, block, state.tuner)
        state.retuned += len(block.outcomes)
        if state.retuned >= self.settings.tuning:
            self._note(f"{self.name}: the step count is frozen at {state.tuner.steps}")

    def _follow(self, builder: Builder, walker: Walker, block: Block) -> bool:
        crossed = walker.crossings.visit(block.position.action, builder.weight)
        self.state.watchdog.watch(block, crossed, builder.weight)
        return crossed

    def _build(self, builder: Builder, walker: Walker, block: Block) -> None:
        builder.tally.add(block)
        builder.deposit(block.position.action)
        crossed = self._follow(builder, walker, block)
        if crossed and builder.count_crossing(len(self.state.walkers), self._building.reduction):
            self._note(f"{self.name}: {builder.summary('W')}")
            if builder.frozen:
                builder.lower_neglected_ends()

    def _produce(self, builder: Builder, order: Order, block: Block, sink: Sink) -> None:
        walker = self.state.walkers[order.slot]
        before = walker.crossings.round_trips
        self._follow(builder, walker, block)
        if walker.has_burnt_in(block, self.round_trip_updates()):  # ten relaxations of S
            self.state.round_trips += walker.crossings.round_trips - before
            sink.add(self._sample(order, block, walker.crossings.round_trips))
