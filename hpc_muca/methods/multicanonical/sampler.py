"""The multicanonical sampler, which finds W and then produces samples under it. It runs on rank 0.

W comes from a scan, which is one pass over the couplings, or from the paper's builder, which
refines a guess by deposits. Where the quarks' masses change with β, that guess too comes from a
scan.
"""

import math
from dataclasses import replace
from functools import cached_property

from hpc_muca.dynamics.tuning import StepTuner
from hpc_muca.errors import StalledError
from hpc_muca.methods.description import MethodSampler
from hpc_muca.methods.multicanonical import survey
from hpc_muca.methods.multicanonical.coupling_scan import CouplingScan
from hpc_muca.methods.multicanonical.guesses import quadratic_guess, shifted_guess
from hpc_muca.methods.multicanonical.scan import TemperatureScan
from hpc_muca.methods.multicanonical.state import MulticanonicalSector, MulticanonicalState
from hpc_muca.phrases import counted
from hpc_muca.sampling.builder import BUILDING_TRIPS, Builder, initial_change, trips_per_period
from hpc_muca.sampling.chain import Block, Measurements, Order
from hpc_muca.sampling.interval import AutocorrelationModel
from hpc_muca.sampling.sector import (
    BUILDING,
    FINISHED,
    PRODUCTION,
    WAITING,
    Sink,
    StageProgress,
)
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.walker import Walker
from hpc_muca.sampling.watchdog import likely_cause
from hpc_muca.sampling.weight import FixedBeta, SplineWeight

_SHORTEST_WAIT = 25  # the watchdog expects a round trip to take at least so many blocks
_SMALL_CHANGE = 2.0  # a first change of W that is enough to mend the shifted guess for |Q| = 1
_FEWEST_STOPS = 8  # the fewest couplings at which a scan stops
_PILOT_TRIPS = 10  # the round trips before a run first looks at its error
_TIMES_PER_TRIP = 10  # the autocorrelation times of S in a round trip


class MulticanonicalSampler(MethodSampler[MulticanonicalState, MulticanonicalSector]):
    """The sampler of one sector, whose walkers all cross the whole range under one W."""

    _span = staticmethod(survey.span)  # it gives the length of the range in widths of S

    @property
    def _masses_move(self) -> bool:
        """Whether the quarks' masses change with β."""
        return self._description.theory.observables.masses_move

    def _free_trip_across(self, widths: float) -> float:
        """Return the updates of a round trip without rejections, in a range of so many widths."""
        runs = self.state.thermalisation
        return survey.free_trip(widths, runs, [run.width**2 for run in runs])

    def _autocorrelation_model(self, tunnelling_rate: float) -> AutocorrelationModel:
        """Return the model from this sector's runs alone, as the other's may not be over yet."""
        runs = self.state.thermalisation
        free = self._free_trip_across(self._span(runs))
        trip = survey.round_trip_updates(free, survey.stay_rate(runs), block=0)
        return AutocorrelationModel(tunnelling_rate, trip / _TIMES_PER_TRIP, trip)

    @property
    def _method_stage(self) -> str:
        if not (self.state.builder and self.state.builder.frozen and self.can_go_on):
            return BUILDING
        return PRODUCTION if self.state.production.updates < self.goal else FINISHED

    @cached_property
    def _widths(self) -> float:
        """The length of the range in widths of S. Both sectors take it from the first one."""
        runs = self._run_state.sectors[self.settings.needs.sectors[0]].thermalisation
        assert not any(run.phase(self.settings) for run in runs)
        return self._span(runs)

    @cached_property
    def _free_trip(self) -> float:
        """The updates of a round trip, if no block were rejected."""
        return self._free_trip_across(self._widths)

    def _trip_at(self, stay_rate: float) -> float:
        """Return the updates of a round trip, if the sector check accepts this share of blocks."""
        return survey.round_trip_updates(self._free_trip, stay_rate, self.block_length)

    @cached_property
    def _first_forecast_trip(self) -> float:
        """The updates of a round trip, as forecast from thermalisation.

        That has few blocks, which may be mostly one burst of rejections.
        """
        return self._trip_at(survey.stay_rate(self.state.thermalisation))

    @property
    def _forecast_trip(self) -> float:
        """The updates of a round trip, as forecast from building once that is over."""
        builder = self.state.builder
        if builder and builder.frozen and builder.tally.stayed:
            return self._trip_at(builder.tally.stay_rate)
        return self._first_forecast_trip

    def round_trip_updates(self) -> float:
        """Return the updates of one walker's round trip: as forecast, or as seen if more."""
        builder = self.state.builder
        if builder and builder.round_trips:
            return max(self._forecast_trip, builder.tally.updates / builder.round_trips)
        return self._forecast_trip

    @property
    def _pilot_length(self) -> int:
        return max(super()._pilot_length, math.ceil(_PILOT_TRIPS * self.round_trip_updates()))

    @property
    def _method_longest_order(self) -> float:
        """Orders are not lengthened while each block can change W or the step count."""
        state = self.state
        if not (state.builder and state.builder.frozen) or self._is_retuning:
            return 0
        return (self.goal - state.production.updates) / len(state.walkers)

    @property
    def _is_retuning(self) -> bool:
        """Whether the step count has yet to be tuned under W."""
        return self.config.update.steps is None and self.state.retuned < self.settings.tuning

    def _method_orders(self) -> list[Order]:
        if not (self.state.builder or self.state.scan):
            self._begin_building()
        slots = range(len(self.state.walkers))
        if scan := self.state.scan:
            return [
                self._order(slot, FixedBeta(scan.coupling(scan.stop + slot)))._replace(
                    observe=self._masses_move,
                    measurements=Measurements(schwinger_dyson=isinstance(scan, TemperatureScan)),
                )
                for slot in slots
            ]
        assert self.state.builder
        orders = [self._production_order(slot, self.state.builder.weight) for slot in slots]
        if self.state.builder.frozen:
            return orders
        return [order._replace(observe=False, measurements=Measurements()) for order in orders]

    def _begin_building(self) -> None:
        """Begin a scan, or else the paper's deposits."""
        across = f"across a range of {self._widths:.0f} standard deviations of the action"
        if self.config.weight.builder == "temperature" or self._masses_move:
            self._note(f"{self.name}: measuring the weight W(S) in one scan of β, {across}")
            self._begin_scan()
        else:
            self._note(
                f"{self.name}: constructing the weight W(S) iteratively, {across}; {self._outlook}"
            )
            self._begin_from_paper_guess()

    @property
    def _outlook(self) -> str:
        """The forecast of a round trip, in words for the log."""
        return f"a round trip should take about {self.round_trip_updates():.0f} updates"

    def _scan_updates(self) -> float:
        """Return the updates that a scan needs in accepted blocks.

        Half a round trip gives W to within about 1, whatever the range.
        """
        return self._trip_at(stay_rate=1) / 2

    def _begin_scan(self) -> None:
        """Begin a pass from the coupling at which thermalisation has ended, back to its first."""
        runs = self.state.thermalisation
        updates = max(self._scan_updates(), self.config.thermalisation.measuring)
        stops = math.ceil(max(updates / self.block_length, self._widths, _FEWEST_STOPS))
        width = self._widths / (self.config.range.max - self.config.range.min)
        if self._description.theory.has_schwinger_dyson:
            self.state.scan = TemperatureScan(runs[-1].beta, runs[0].beta, stops, width)
        else:
            self.state.scan = CouplingScan(
                first=runs[-1].beta,
                last=runs[0].beta,
                # A field lags behind its couplings, so more walkers may not make the pass faster.
                stops=stops * len(self.state.walkers),
                width=width,
                conjugate=self._description.theory.observables.conjugate
                if self._masses_move
                else None,
                ends=[[run.beta, run.mean, run.tally.blocks] for run in runs],
            )

    def _begin_from_paper_guess(self) -> None:
        """Begin the deposits on a parabola for W′, or for |Q| = 1 on the shifted W of Q = 0."""
        if self.number == self.settings.needs.sectors[0]:
            runs = sorted(self.state.thermalisation, key=lambda run: -run.beta)
            self._begin_deposits(survey.first_guess(runs, self.config.weight.knots))
            return
        zero = self._run_state.sectors[0].builder
        assert zero
        # Side by side, W for Q = 0 is still rough, and its unfinished deposits would mislead.
        source = zero.weight if zero.frozen else zero.guess
        guess = shifted_guess(source, self._description.theory.log_temperature)
        self._begin_deposits(guess, largest_change=_SMALL_CHANGE if zero.frozen else math.inf)

    def _begin_deposits(self, guess: SplineWeight, largest_change: float = math.inf) -> None:
        """Begin the paper's builder. `largest_change` limits how much W changes at first."""
        change = self.config.weight.initial_change or initial_change(self._widths)
        trips = trips_per_period(len(self.state.walkers))
        samples = self.round_trip_updates() / self.block_length * trips
        strength = min(change, largest_change) * len(guess.values) / samples
        self.state.builder = Builder(guess=guess, weight=guess, strength=strength)

    def _method_digest(self, order: Order, block: Block, sink: Sink) -> None:
        builder = self.state.builder
        if isinstance(order.weight, FixedBeta):
            self._scan(block, order.weight.beta)
        elif self._is_retuning:
            self._retune(order, block)
        elif builder and order.observe:
            self._produce(builder, order, block, sink)
        elif builder and not builder.frozen:
            self._build(builder, self.state.walkers[order.slot], block)

    def _method_check(self) -> None:
        state = self.state
        assert state.builder
        expected = max(
            self.round_trip_updates(), self._first_forecast_trip, _SHORTEST_WAIT * self.block_length
        )
        # Until some walker has crossed the range, more walkers are no faster than one.
        expected *= max(len(state.walkers) / 4, 1)
        state.watchdog.check(
            self.number, state.builder.weight, expected, self.config.weight.patience
        )

    def check(self) -> None:
        """Raise `StalledError` if the sector is getting nowhere, or its scan has given no W."""
        super().check()
        # A pass that lags behind its couplings goes on at the last one, for as long again.
        if (scan := self.state.scan) and scan.stop >= 2 * scan.stops:
            cause = likely_cause(scan.tally, self.number) or (
                "too few updates, or a phase transition in the range. Start a new run with a "
                "larger thermalisation.measuring, or with weight.builder: paper."
            )
            raise StalledError(
                f"the scan of β in {self.name} has not covered the range, so it gives no weight "
                f"W(S). Likely cause: {cause}"
            )

    def _method_progress(self) -> StageProgress:
        builder, scan = self.state.builder, self.state.scan
        # A sector that has borrowed its W must still wait for the other sector's width of S.
        if not self.can_go_on or not (builder or scan):
            return StageProgress(Tally(), WAITING, 0.0, None)
        if builder and builder.frozen:
            return self._production_progress()
        if scan:
            left = max(scan.stops - scan.stop, 0) * self.block_length
            detail = f"the scan is at β = {scan.coupling(scan.stop):.6g}"
            return StageProgress(scan.tally, detail, scan.stop / scan.stops, self.goal + left)
        assert builder
        fraction = builder.share_done(len(self.state.walkers))
        left = math.ceil((1 - fraction) * BUILDING_TRIPS * self.round_trip_updates())
        detail = f"{builder.tally.updates} updates, {counted(builder.round_trips, 'round trip')}"
        return StageProgress(builder.tally, detail, fraction, self.goal + left)

    def _production_progress(self) -> StageProgress:
        """Return how far production has come, with the burn-in that is still due."""
        tally, trips = self.state.production, self.state.round_trips
        made = min(tally.updates, self.goal)
        detail = f"{made} of {self.goal} updates, {counted(trips, 'round trip')}"
        left = max(self.goal - tally.updates, 0)
        burn_in = math.ceil(self.round_trip_updates())
        if left and (to_discard := sum(max(burn_in - w.burnt, 0) for w in self.state.walkers)):
            detail += f", {to_discard} updates of burn-in to go"
            left += to_discard
        return StageProgress(tally, detail, tally.updates / self.goal, left, trips)

    def _scan(self, block: Block, beta: float) -> None:
        """Take in a block of the scan. At its end, freeze W or hand it to the paper's builder."""
        if not (scan := self.state.scan):  # another walker has just finished it
            return
        scan.add(block, beta)
        knots = self.config.weight.knots or survey.knot_count(self._widths)
        if scan.stop >= scan.stops and (weight := scan.weight(knots)):
            self.state.scan = None
            # Windows can be pooled only if both sectors have the same mass map.
            if other := self._run_state.sectors[1 - self.number].builder:
                weight = replace(weight, mass_map=other.weight.mass_map)
            if self.config.weight.builder == "paper":
                self._begin_deposits(weight)
                return
            actions = [weight.low, (weight.low + weight.high) / 2, weight.high]
            guess = quadratic_guess(
                actions, [weight.beta_max, weight.slope(actions[1]), weight.beta_min], knots
            )
            self.state.builder = Builder(guess, weight, strength=0.0, tally=scan.tally, frozen=True)
            frozen = f"the weight W(S) is fixed after {scan.tally.updates} updates"
            self._note(f"{self.name}: {frozen}; {self._outlook}")

    def _retune(self, order: Order, block: Block) -> None:
        """Tune the step count once more, under the first W. This can only add steps.

        The curvature of W adds to ΔH, and on a small lattice it can be most of it.
        """
        state = self.state
        if not state.retuned:
            state.tuner = StepTuner(state.tuner.steps, fewest=state.tuner.steps)
        self._tune_steps(order, block, state.tuner)
        state.retuned += len(block.outcomes)
        if state.retuned >= self.settings.tuning:
            self._note(
                f"{self.name}: the number of integration steps per trajectory is tuned to "
                f"{state.tuner.steps}"
            )

    def _follow(self, builder: Builder, walker: Walker, block: Block) -> bool:
        """Show a block to the watchdog, and return whether its walker has crossed the range."""
        crossed = walker.crossings.record(block.position.action, builder.weight)
        self.state.watchdog.watch(block, crossed, builder.weight)
        return crossed

    def _build(self, builder: Builder, walker: Walker, block: Block) -> None:
        """Take in a block of the paper's builder, which deposits at its action."""
        builder.tally.add(block)
        builder.deposit(block.position.action)
        crossed = self._follow(builder, walker, block)
        if crossed and builder.count_crossing(
            len(self.state.walkers), self.config.weight.reduction
        ):
            self._note(f"{self.name}: {builder.summary('the weight W(S)')}")
            if builder.frozen:
                builder.lower_neglected_ends()

    def _produce(self, builder: Builder, order: Order, block: Block, sink: Sink) -> None:
        """Take in a block under the frozen W, which is a sample if the burn-in is over."""
        walker = self.state.walkers[order.slot]
        before = walker.crossings.round_trips
        self._follow(builder, walker, block)
        # The burn-in is one round trip, which is about ten autocorrelation times of S.
        if walker.has_burnt_in(block, self.round_trip_updates()):
            self.state.round_trips += walker.crossings.round_trips - before
            sink.add(self._sample(order, block, walker.crossings.round_trips))
