"""The multicanonical sampler for windows, which its walkers visit in turn. It runs on rank 0.

With as many walkers as windows, each stays where it is. Fewer each tour a stretch of the range
several times, so that a slow mode shows as a difference between the visits to one window. On one
tour they would jump over each other, and pay a whole burn-in at every step. The visits and their
burn-in lengthen as the run grows, as `sampling.tour` explains.

When the sector check rejects a block, the chain repeats its previous field. A visit begins and ends
only where such a run of rejections has ended, because cutting one short would give that field too
little weight.
"""

import math
from functools import cached_property

import numpy as np

from hpc_muca.methods.multicanonical import survey
from hpc_muca.methods.multicanonical.sampler import MulticanonicalSampler
from hpc_muca.methods.multicanonical.windows import cut_into_windows, window_count, window_shares
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.sector import BUILDING, FINISHED, PRODUCTION, Sink, StageProgress
from hpc_muca.sampling.thermalisation import variances
from hpc_muca.sampling.tour import Tour, visit_length
from hpc_muca.sampling.walker import Visit
from hpc_muca.sampling.weight import FixedBeta, SplineWeight

_FIRST_TOUR = 1 / 9  # its share of the updates, which leaves room for two further tours
_SHORTEST_VISIT, _LONGEST_FIRST_VISIT = 2, 20  # both in round trips across a window
# The burn-in is at least this share of the visit that follows. It thus grows with the run, and
# comes to exceed the autocorrelation time of any mode, also of one that is not watched.
_BURN_IN_SHARE = 0.05
# The burn-in after a step to a neighbouring window, in round trips. It is about five
# autocorrelation times of S.
_NEXT_DOOR = 0.5
# A field that is so many widths of S outside its window travels there without the Metropolis step.
_FAR = 3


class WindowSampler(MulticanonicalSampler):
    """The sampler of one sector whose W is cut into windows. A round trip crosses one window."""

    _span = staticmethod(survey.wide_span)

    @property
    def _window_count(self) -> int:
        return len(self.state.place_updates) or window_count(
            self.config.weight.windows, self._widths
        )

    def _free_trip_across(self, widths: float) -> float:
        """Return the updates of a round trip without rejections, in one window of such a range."""
        runs = self.state.thermalisation
        widths /= window_count(self.config.weight.windows, widths)
        return survey.free_trip(widths, runs, variances(runs))

    def round_trip_updates(self) -> float:
        """Return the forecast alone, since any trips that a builder saw crossed the whole range."""
        return self._forecast_trip

    def _scan_updates(self) -> float:
        return self._window_count * super()._scan_updates()

    @cached_property
    def _windows(self) -> tuple[SplineWeight, ...]:
        """The weight of each window, by rising action."""
        assert self.state.builder
        return cut_into_windows(self.state.builder.weight, self._window_count)

    @cached_property
    def _shares(self) -> np.ndarray:
        """Each window's share of the updates."""
        return window_shares(self._window_count)

    def _missing(self) -> np.ndarray:
        """Return the production updates that are still due in each window."""
        quotas = np.maximum(np.ceil(self.goal * self._shares), 2 * self.block_length)
        return np.asarray(np.maximum(quotas - (self.state.place_updates or 0), 0))

    @property
    def _pilot_length(self) -> int:
        """The updates before the first look at the error, enough for a visit to every window."""
        shortest = _SHORTEST_VISIT * self.round_trip_updates() / self._shares.min()
        return max(super()._pilot_length, math.ceil(shortest))

    def _first_visits(self) -> np.ndarray:
        """Return the updates of the first visit to each window. Later ones are longer."""
        trip = self.round_trip_updates()
        least = float(self._shares.min())
        usual = self.goal * least * _FIRST_TOUR
        usual = min(max(usual, _SHORTEST_VISIT * trip), _LONGEST_FIRST_VISIT * trip)
        return np.asarray(usual * self._shares / least)

    @property
    def _method_stage(self) -> str:
        if not (self.state.builder and self.can_go_on):
            return BUILDING
        return PRODUCTION if self._missing().any() else FINISHED

    @property
    def _method_longest_order(self) -> float:
        """Orders are short, as the rest of one is lost when a visit ends."""
        return min(super()._method_longest_order, self.round_trip_updates() / 4)

    def _method_orders(self) -> list[Order]:
        state = self.state
        if not state.builder:
            return super()._method_orders()
        if not state.place_updates:
            state.place_updates = [0] * self._window_count
        orders = []
        for slot, walker in enumerate(state.walkers):
            visit = walker.visit or self._next_visit(slot)
            window = self._windows[visit.place]
            if visit.is_travelling:  # far from equilibrium, a Metropolis step would reject all
                coupling = FixedBeta((window.beta_min + window.beta_max) / 2)
                order = self._order(slot, coupling)._replace(metropolis=False)
                orders.append(order._replace(blocks=self._blocks_per_round))
            else:
                orders.append(self._production_order(slot, window))
        return orders

    def _distance(self, action: float, number: int) -> float:
        """Return how far an action is outside the window of this number, in widths of S."""
        window = self._windows[number]
        width = math.sqrt((window.high - window.low) / (window.beta_max - window.beta_min))
        return max(window.low - action, action - window.high, 0) / width

    def _next_visit(self, slot: int) -> Visit:
        """Send a walker on to its next window. If that is its present one, its visit goes on."""
        walker = self.state.walkers[slot]
        last = walker.visit
        tour = Tour(
            shares=self._shares,
            first_visits=self._first_visits(),
            made=np.array(self.state.place_updates),
            missing=self._missing(),
            walkers=self.state.walkers,
        )
        distances = [
            abs(k - last.place) if last else self._distance(walker.position.action, k)
            for k in range(self._window_count)
        ]
        place = tour.next_place(slot, distances, keep_to_stretch=True)
        length = tour.visit_length(place)
        if last and place == last.place:
            last.updates, last.length = 0, length
            return last
        is_neighbour = last is not None and abs(place - last.place) == 1
        relaxation = self.round_trip_updates() * (_NEXT_DOOR if is_neighbour else 1)
        expected_length = min(length, tour.missing[place] / (1 + tour.crowds(slot)[place]))
        burn_in = math.ceil(max(relaxation, _BURN_IN_SHARE * expected_length))
        self.state.least_burn_in = min(self.state.least_burn_in or burn_in, burn_in)
        is_far = not is_neighbour and self._distance(walker.position.action, place) > _FAR
        walker.crossings.last_end = 0
        return walker.begin_visit(place, is_travelling=is_far, burn_in=burn_in, length=length)

    def _method_digest(self, order: Order, block: Block, sink: Sink) -> None:
        visit = self.state.walkers[order.slot].visit
        if order.metropolis or not visit:
            super()._method_digest(order, block, sink)
        else:
            self.state.watchdog.watch_block(block)
            visit.is_travelling = self._distance(block.position.action, visit.place) > _FAR

    def _produce(self, builder: Builder, order: Order, block: Block, sink: Sink) -> None:
        """Take in a block in a window: discard it as burn-in, end the visit, or record it."""
        state = self.state
        walker = state.walkers[order.slot]
        if not (visit := walker.visit) or order.weight is not self._windows[visit.place]:
            return  # the walker has moved on since this order
        updates = len(block.outcomes)
        if visit.discarded < visit.burn_in:
            visit.discarded += updates
            if visit.number == 0:
                walker.burnt += updates
            state.watchdog.watch(block, crossed=False, weight=builder.weight)
            return
        is_due = visit.updates >= visit.length or not self._missing()[visit.place]
        if is_due and block.stayed and self._next_visit(order.slot) is not visit:
            return
        visit.updates += updates
        visit.is_recording = visit.is_recording or block.stayed
        trips_before = walker.crossings.round_trips
        crossed = visit.is_recording and walker.crossings.record(
            block.position.action, self._windows[visit.place]
        )
        state.watchdog.watch(block, crossed, builder.weight)
        if visit.is_recording:
            trips = walker.crossings.round_trips
            state.place_updates[visit.place] += updates
            state.round_trips += trips - trips_before
            sink.add(self._sample(order, block, trips, window=visit.place, visit=visit.number))

    def _method_progress(self) -> StageProgress:
        state = self.state
        if not (state.builder and self.can_go_on):
            return super()._method_progress()
        missing = self._missing()
        progress = self._tour_progress(missing, "windows of S", state.round_trips)
        usual_visit = visit_length(
            self._first_visits().mean(), state.production.updates / len(missing)
        )
        burn_in_share = max(_NEXT_DOOR * self.round_trip_updates() / usual_visit, _BURN_IN_SHARE)
        return progress._replace(updates_left=float(missing.sum()) * (1 + burn_in_share))
