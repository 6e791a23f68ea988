"""A sector in windows: its walkers carry their fields from one to the next. Runs on rank 0.

With as many walkers as windows, each stays where it is. Fewer each tour a stretch of the range
several times, so that a slow mode shows as a difference between the visits to one window. On one
tour they would jump over each other, and pay a whole burn-in at every step. The visits and their
burn-in lengthen as the run grows, as `sampling.tour` explains.

When the sector check rejects a block, the chain repeats its previous field. A visit begins and ends
only where such a run of rejections has ended, because cutting one short would give that field too
little weight.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpc_muca.methods.multicanonical import survey
from hpc_muca.methods.multicanonical.sampler import MulticanonicalSampler
from hpc_muca.methods.multicanonical.windows import cut, window_count, window_shares
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.sector import BUILDING, FINISHED, PRODUCTION, Sink, StageProgress
from hpc_muca.sampling.thermalisation import ThermalisationRun, variances
from hpc_muca.sampling.tour import Tour, visit_length
from hpc_muca.sampling.walker import Visit
from hpc_muca.sampling.weight import FixedBeta, SplineWeight

_FIRST_TOUR = 1 / 9  # of the updates, which leaves room for two further tours
_SHORTEST_VISIT, _LONGEST_FIRST_VISIT = 2, 20  # round trips
# The burn-in is at least this share of the visit that follows. It thus grows with the run, and
# comes to exceed the autocorrelation time of any mode, also of one that is not watched.
_BURN_IN_SHARE = 0.05
_NEXT_DOOR = 0.5  # of a round trip, the burn-in after a step to a neighbour: five relaxations of S
_FAR = 3  # widths of S beyond a window


class WindowSampler(MulticanonicalSampler):
    def _span(self, runs: Sequence[ThermalisationRun]) -> float:
        return survey.wide_span(runs)

    @property
    def _count(self) -> int:
        return len(self.state.place_updates) or window_count(self._building.windows, self._widths)

    def _free_trip_across(self, widths: float) -> float:
        """Within a window."""
        runs = self.state.thermalisation
        widths /= window_count(self._building.windows, widths)
        return survey.free_trip(widths, runs, variances(runs))

    def round_trip_updates(self) -> float:
        """What a builder has seen was across the whole range."""
        return self._forecast

    def _scan_updates(self) -> float:
        return self._count * super()._scan_updates()

    @cached_property
    def _windows(self) -> tuple[SplineWeight, ...]:
        assert self.state.builder
        return cut(self.state.builder.weight, self._count)

    @cached_property
    def _shares(self) -> np.ndarray:
        return window_shares(self._count)

    def _missing(self) -> np.ndarray:
        """The updates still due in each window."""
        quotas = np.maximum(np.ceil(self.goal * self._shares), 2 * self.block_length)
        return np.maximum(quotas - (self.state.place_updates or 0), 0)

    @property
    def _pilot_length(self) -> int:
        """It allows at least the shortest visit to every window."""
        shortest = _SHORTEST_VISIT * self.round_trip_updates() / self._shares.min()
        return max(super()._pilot_length, math.ceil(shortest))

    def _first_visits(self) -> np.ndarray:
        """Return the updates of the first visit to each window. Later ones are longer."""
        trip, least = self.round_trip_updates(), self._shares.min()
        usual = self.goal * least * _FIRST_TOUR
        usual = min(max(usual, _SHORTEST_VISIT * trip), _LONGEST_FIRST_VISIT * trip)
        return usual * self._shares / least

    @property
    def _later_stage(self) -> str:
        if not (self.state.builder and self.can_go_on):
            return BUILDING
        return PRODUCTION if self._missing().any() else FINISHED

    @property
    def _later_room(self) -> float:
        """The rest of an order is lost when a visit ends."""
        return min(super()._later_room, self.round_trip_updates() / 4)

    def _later_orders(self) -> list[Order]:
        state = self.state
        if not state.builder:
            return super()._later_orders()
        if not state.place_updates:
            state.place_updates = [0] * self._count
        orders = []
        for slot, walker in enumerate(state.walkers):
            visit = walker.visit or self._move(slot)
            window = self._windows[visit.place]
            if visit.is_travelling:  # far from equilibrium, a Metropolis step would reject all
                coupling = FixedBeta((window.beta_min + window.beta_max) / 2)
                order = self._order(slot, coupling)._replace(metropolis=False)
                orders.append(order._replace(blocks=self.blocks_per_round))
            else:
                orders.append(self._production_order(slot, window))
        return orders

    def _distance(self, action: float, number: int) -> float:
        """From a window, in widths of S."""
        window = self._windows[number]
        width = math.sqrt((window.high - window.low) / (window.beta_max - window.beta_min))
        return max(window.low - action, action - window.high, 0) / width

    def _move(self, slot: int) -> Visit:
        """Send a walker on to its next window. If that is its present one, its visit goes on."""
        state, walker = self.state, self.state.walkers[slot]
        last, action = walker.visit, walker.position.action
        made = np.array(state.place_updates)
        tour = Tour(self._shares, self._first_visits(), made, self._missing(), state.walkers)
        distances = [
            abs(k - last.place) if last else self._distance(action, k) for k in range(len(made))
        ]
        number = tour.next_place(slot, distances, keep_to_stretch=True)
        length = tour.visit_length(number)
        if last and number == last.place:
            last.updates, last.length = 0, length
            return last
        is_next = last and abs(number - last.place) == 1
        for_action = self.round_trip_updates() * (_NEXT_DOOR if is_next else 1)
        due = min(length, tour.missing[number] / (1 + tour.crowds(slot)[number]))
        burn_in = math.ceil(max(for_action, _BURN_IN_SHARE * due))
        state.least_burn_in = min(state.least_burn_in or burn_in, burn_in)
        is_far = not is_next and self._distance(action, number) > _FAR
        walker.crossings.last_end = 0
        return walker.begin_visit(number, is_travelling=is_far, burn_in=burn_in, length=length)

    def _later_digest(self, order: Order, block: Block, sink: Sink) -> None:
        visit = self.state.walkers[order.slot].visit
        if order.metropolis or not visit:
            super()._later_digest(order, block, sink)
        else:
            self.state.watchdog.watch_block(block)
            visit.is_travelling = self._distance(block.position.action, visit.place) > _FAR

    def _produce(self, builder: Builder, order: Order, block: Block, sink: Sink) -> None:
        state, walker, updates = self.state, self.state.walkers[order.slot], len(block.outcomes)
        if not (visit := walker.visit) or order.weight is not self._windows[visit.place]:
            return  # the walker has moved on since this order
        if visit.discarded < visit.burn_in:
            visit.discarded += updates
            walker.burnt += updates * (not visit.number)
            state.watchdog.watch(block, False, builder.weight)
            return
        number, before = visit.place, walker.crossings.round_trips
        is_due = visit.updates >= visit.length or not self._missing()[number]
        if is_due and block.stayed and self._move(order.slot) is not visit:
            return
        visit.updates += updates
        visit.is_recording |= block.stayed
        action = block.position.action
        crossed = visit.is_recording and walker.crossings.visit(action, self._windows[number])
        state.watchdog.watch(block, crossed, builder.weight)
        if visit.is_recording:
            state.place_updates[number] += updates
            state.round_trips += (trips := walker.crossings.round_trips) - before
            sink.add(self._sample(order, block, trips, window=number, visit=visit.number))

    def _later_progress(self) -> StageProgress:
        state = self.state
        if not (state.builder and self.can_go_on):
            return super()._later_progress()
        progress = self._tour_progress(missing := self._missing(), "windows", state.round_trips)
        visit = visit_length(self._first_visits().mean(), state.production.updates / len(missing))
        burn_in = max(_NEXT_DOOR * self.round_trip_updates() / visit, _BURN_IN_SHARE)
        return progress._replace(updates_left=float(missing.sum()) * (1 + burn_in))
