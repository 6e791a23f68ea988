"""A sector under the paper's method: building W, and production under it. Runs on rank 0."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from hpc_muca.dynamics.tuning import StepTuner
from hpc_muca.errors import Note, StalledError
from hpc_muca.methods.method import Method
from hpc_muca.methods.multicanonical import survey
from hpc_muca.methods.multicanonical.coupling_scan import CouplingScan
from hpc_muca.methods.multicanonical.guesses import quadratic_guess, shifted_guess
from hpc_muca.methods.multicanonical.scan import TemperatureScan
from hpc_muca.methods.multicanonical.state import MulticanonicalSector, MulticanonicalState
from hpc_muca.sampling.builder import BUILDING_TRIPS, Builder, initial_change, trips_per_period
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.interval import Motion
from hpc_muca.sampling.sector import BUILDING, FINISHED, PRODUCTION, SectorSampler, Sink, Standing
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.walker import RoamingWalker
from hpc_muca.sampling.watchdog import likely_cause
from hpc_muca.sampling.weight import FixedBeta, SplineWeight

_SHORTEST_WAIT = 25  # blocks, times the patience
_SMALL_CHANGE = 2.0  # enough to mend the shifted guess
_FEWEST_STOPS = 8
_TIMES_PER_TRIP = 10  # autocorrelation times of S


class MulticanonicalSampler(SectorSampler[MulticanonicalState, MulticanonicalSector]):
    def __init__(self, method: Method, number: int, run: MulticanonicalState, note: Note) -> None:
        super().__init__(number, method.settings, run, note)
        self._theory, self._range = method.theory, method.config.range
        self._building, self._masses_move = (
            method.config.weight,
            method.theory.conjugate != "action",
        )

    def _trip(self, block: int) -> float:
        """The updates in a round trip. Before the blocks have a length, a sector is on its own."""
        runs = self.state.fixed_runs
        return survey.round_trip_updates(self._widths if block else survey.span(runs), runs, block)

    def _motion(self, leak: float) -> Motion:
        trip = self._trip(block=0)
        return Motion(leak, trip / _TIMES_PER_TRIP, trip)

    @property
    def _later_stage(self) -> str:
        if not (self.state.builder and self.state.builder.frozen):
            return BUILDING
        return PRODUCTION if self.state.production.updates < self.goal else FINISHED

    @cached_property
    def _widths(self) -> float:
        runs = self._run.sectors[self.settings.sectors[0]].fixed_runs
        assert not any(run.phase(self.settings) for run in runs)
        return survey.span(runs)

    @cached_property
    def _forecast(self) -> float:
        return self._trip(self.block_length)

    def round_trip_updates(self) -> float:
        """The updates that one walker needs for a round trip: as forecast, or as seen if more."""
        builder = self.state.builder
        if builder and builder.round_trips:
            return max(self._forecast, builder.tally.updates / builder.round_trips)
        return self._forecast

    @property
    def _later_room(self) -> float:
        state, settings = self.state, self.settings
        is_tuned = settings.steps or state.retuned >= settings.tuning
        if not (state.builder and state.builder.frozen and is_tuned):
            return 0
        return (self.goal - state.production.updates) / len(state.walkers)

    def _later_orders(self) -> list[Order]:
        state, slots = self.state, range(len(self.state.walkers))
        if not (state.builder or state.scan):
            self._begin_building()
        if scan := state.scan:
            couplings = [scan.coupling(scan.tally.blocks + slot) for slot in slots]
            reads, observes = isinstance(scan, TemperatureScan), self._masses_move
            orders = [self._order(n, FixedBeta(couplings[n])) for n in slots]
            return [order._replace(read=reads, observe=observes) for order in orders]
        assert state.builder
        orders = [self._production_order(slot, state.builder.weight) for slot in slots]
        if state.builder.frozen:
            return orders
        return [order._replace(observe=False, read=False, maps=False) for order in orders]

    def _begin_building(self) -> None:
        round_trip = self.round_trip_updates()
        scans = self._building.builder == "temperature" or self._masses_move
        how = "reading W from the fields" if scans else "building W"
        self._note(
            f"{self.name}: {how} over {self._widths:.0f} widths of S; a round trip should take "
            f"about {round_trip:.0f} updates"
        )
        if scans:
            self._begin_scan()
        else:
            self._begin_deposits(*self._paper_guess())

    def _scan_updates(self) -> float:
        """Half a round trip's updates give W to within about 1, whatever the range."""
        return self.round_trip_updates() / 2

    def _begin_scan(self) -> None:
        settings, runs = self.settings, self.state.fixed_runs
        updates = max(self._scan_updates(), settings.measuring)
        stops = math.ceil(max(updates / self.block_length, self._widths, _FEWEST_STOPS))
        width = self._widths / (self._range.max - self._range.min)
        ends = runs[-1].beta, runs[0].beta
        if self._theory.has_field_temperature:
            self.state.scan = TemperatureScan(*ends, stops, width)
            return
        # A field lags behind its couplings, so more walkers may not make the pass faster.
        self.state.scan = CouplingScan(
            *ends,
            stops * len(self.state.walkers),
            width,
            conjugate=self._theory.conjugate if self._masses_move else None,
            ends=[[run.beta, run.mean, run.tally.blocks] for run in runs],
        )

    @property
    def _first_change(self) -> float:
        return self._building.initial_change or initial_change(self._widths)

    def _paper_guess(self) -> tuple[SplineWeight, float]:
        """With how much the first round trip should change it."""
        settings, zero, change = self.settings, self._run.sectors[0], self._first_change
        guess: SplineWeight
        if self.number == settings.sectors[0]:
            runs = sorted(self.state.fixed_runs, key=lambda run: -run.beta)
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
        elif settings.steps is None and state.retuned < settings.tuning:
            self._retune(order, block)
        elif builder and order.observe:
            self._produce(builder, order, block, sink)
        elif builder and not builder.frozen:
            self._build(builder, walker, block)

    def _later_check(self) -> None:
        state = self.state
        assert state.builder
        # Until some walker has crossed the range, more walkers are no faster than one.
        expected = max(self.round_trip_updates(), _SHORTEST_WAIT * self.block_length)
        expected *= max(len(state.walkers) / 4, 1)
        state.watchdog.check(self.number, state.builder.weight, expected, self.settings.patience)

    def check(self) -> None:
        super().check()
        # A pass that lags behind its couplings goes on at the last one, for as long again.
        if (scan := self.state.scan) and scan.tally.blocks >= 2 * scan.stops:
            cause = likely_cause(scan.tally, self.number) or (
                "too few updates, or a phase transition in the range. Start a new run with a "
                "larger thermalisation.measuring, or with weight.builder: paper."
            )
            raise StalledError(
                f"the temperatures of the {self.name} fields do not span the range, so they give "
                f"no W. Likely cause: {cause}"
            )

    def _later_standing(self) -> Standing:
        state, builder, goal = self.state, self.state.builder, self.goal
        if not self.can_go_on:  # it may have borrowed a W, but needs the other sector's width
            return Standing(Tally(), "waiting", 0.0, None)
        if builder and builder.frozen:
            tally, trips = state.production, state.round_trips
            detail = f"{tally.updates} of {goal} updates, {trips} round trips"
            left = max(goal - tally.updates, 0)
            each = math.ceil(self.round_trip_updates())
            if left and (burning := sum(max(each - w.burnt, 0) for w in state.walkers)):
                detail += f", {burning} updates of burn-in to go"
                left += burning
            return Standing(tally, detail, tally.updates / goal, left, trips)
        if scan := state.scan:
            left = max(scan.stops - scan.tally.blocks, 0) * self.block_length
            detail = f"reading W at β = {scan.coupling(scan.tally.blocks):.6g}"
            return Standing(scan.tally, detail, scan.tally.blocks / scan.stops, goal + left)
        if not builder:
            return Standing(Tally(), "waiting", 0.0, None)
        fraction = len(builder.changes) / max(BUILDING_TRIPS, len(builder.changes) + 1)
        left = math.ceil((1 - fraction) * BUILDING_TRIPS * self.round_trip_updates())
        detail = f"{builder.tally.updates} updates, {builder.round_trips} round trips"
        return Standing(builder.tally, detail, fraction, goal + left)

    def _scan(self, block: Block, beta: float) -> None:
        if not (scan := self.state.scan):  # another walker has just finished it
            return
        scan.add(block, beta)
        knots = self._building.knots or survey.knot_count(self._widths)
        if scan.tally.blocks >= scan.stops and (weight := scan.weight(knots)):
            self.state.scan = None
            if other := self._run.sectors[1 - self.number].builder:  # pooled windows need one map
                weight = replace(weight, tether=other.weight.tether)
            if self._building.builder == "paper":
                self._begin_deposits(weight, self._first_change)
                return
            actions = [weight.low, (weight.low + weight.high) / 2, weight.high]
            guess = quadratic_guess(
                actions, [weight.beta_max, weight.slope(actions[1]), weight.beta_min], knots
            )
            self.state.builder = Builder(guess, weight, 0.0, tally=scan.tally, frozen=True)
            self._note(f"{self.name}: W is frozen after {scan.tally.updates} updates")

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

    def _follow(self, builder: Builder, walker: RoamingWalker, block: Block) -> bool:
        crossed = walker.crossings.visit(block.position.action, builder.weight)
        self.state.watchdog.watch(block, crossed, builder.weight)
        return crossed

    def _build(self, builder: Builder, walker: RoamingWalker, block: Block) -> None:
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
