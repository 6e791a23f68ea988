"""A sector under the slope method: production at a few fixed couplings, the nodes. Runs on rank 0.

Walkers carry their fields from node to node. At each they first settle, for twice as long as S
takes to stop drifting: what is left of an exponential approach is then squared. One walker
cannot see a lag that is smaller than the width of S, but many walkers share it, and their mean can.
So each also waits until the lag has decayed below that mean's error, at the measured rate.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from hpc_muca.errors import Note, StalledError
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.slope.state import SlopeState
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.interval import AutocorrelationModel
from hpc_muca.sampling.sector import FINISHED, PRODUCTION, SectorSampler, Sink, StageProgress
from hpc_muca.sampling.state import SectorState
from hpc_muca.sampling.thermalisation import LONGEST_HEATING, is_steady, squared_steps, variances
from hpc_muca.sampling.tour import Tour
from hpc_muca.sampling.walker import Visit
from hpc_muca.sampling.watchdog import IDLE_BLOCKS, likely_cause
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.statistics import quadrature

_CLINGING = 3  # blocks in a row that did not move
_FEWEST_BLOCKS = 2  # per node
FEWEST_AT_ADDED = 20  # blocks at a node that the run has added, before the analysis takes it in
_SHORTEST_SERIES = 4  # from which a drift can be told
_LAG, _MARGIN = 0.25, 1.5  # the lag to aim at, in errors; and a factor on the time to reach it
_LEAST_MEMORY, _MOST_MEMORY = 0.01, 0.9999  # of S, after one update


@cache
def _shares(couplings: tuple[float, ...]) -> np.ndarray:
    """Return each node's share of the updates, in units of the mean share.

    A node's weight in the integral over the whole range would make the error of that integral
    least. But the rows near an end rest mostly on the node there, and would then be the last to
    have enough bins. So half of the updates are shared equally, which adds 6% to that error.
    """
    order = np.argsort(couplings)
    rising, weights = np.take(couplings, order).tolist(), np.empty(len(couplings))
    weights[order] = abs(quadrature.integration(rising, rising[-1:], rising[0])[0])
    return ((1 + weights / weights.mean()) / 2).round(6)


class SlopeSampler(SectorSampler[SlopeState, SectorState]):
    def __init__(
        self, description: RunDescription, number: int, run: SlopeState, note: Note
    ) -> None:
        super().__init__(number, description.chains, run, note)
        self._given_couplings, self._settling = (
            description.sampling.couplings,
            self.config.slope.settling,
        )

    @property
    def _couplings(self) -> tuple[float, ...]:
        return (*self._given_couplings, *self._run.added)

    @property
    def _shares(self) -> np.ndarray:
        return _shares(self._couplings)

    def _autocorrelation_model(self, tunnelling_rate: float) -> AutocorrelationModel:
        return AutocorrelationModel(
            tunnelling_rate, 2 / float(np.mean([run.mobility for run in self.state.thermalisation]))
        )

    def _missing(self) -> np.ndarray:
        """The updates still due at each node."""
        shares = self._shares
        quotas = np.maximum(self.goal * shares / shares.sum(), _FEWEST_BLOCKS * self.block_length)
        added = slice(len(self._given_couplings), None)
        quotas[added] = np.maximum(quotas[added], 2 * FEWEST_AT_ADDED * self.block_length)
        return np.maximum(np.ceil(quotas) - self.state.place_updates, 0)

    @property
    def _later_stage(self) -> str:
        return PRODUCTION if self._missing().any() else FINISHED

    @property
    def _later_room(self) -> float:
        """The rest of an order is lost when a walker has settled, or its coupling is done."""
        return min(self._settling / 2, float(self._missing().sum()) / len(self.state.walkers))

    def _later_orders(self) -> list[Order]:
        orders = []
        for slot, walker in enumerate(self.state.walkers):
            visit = walker.visit
            if not visit or self._is_over(visit):
                visit = self._next_visit(slot)
            order = self._production_order(slot, FixedBeta(self._couplings[visit.place]))
            # While S is far from its mean, ΔH grows with the volume, and HMC would reject all.
            order = order._replace(metropolis=not visit.is_travelling)
            if visit.is_burning_in and self.state.watchdog.idle_blocks >= _CLINGING:
                order = order._replace(length=1)  # frees a field at its sector's edge
            orders.append(order)
        return orders

    def _is_over(self, visit: Visit) -> bool:
        is_long = visit.discarded + visit.updates >= visit.burn_in + visit.length
        return (is_long and not visit.is_travelling) or not self._missing()[visit.place]

    def _next_visit(self, slot: int) -> Visit:
        """Send a walker on. If it stays where it is, its visit goes on without a new burn-in."""
        state, walker, shares = self.state, self.state.walkers[slot], self._shares
        last, made = walker.visit, np.array(state.place_updates)
        here = self._couplings[last.place] if last else state.thermalisation[-1].beta
        tour = Tour(shares, self._settling * shares, made, self._missing(), state.walkers)
        place = tour.next_place(
            slot, [abs(b - here) for b in self._couplings], keep_to_stretch=False
        )
        if last and last.place == place:
            last.length = last.discarded + last.updates - last.burn_in + tour.visit_length(place)
            return last
        return walker.begin_visit(place, is_travelling=True, length=tour.visit_length(place))

    def _later_digest(self, order: Order, block: Block, sink: Sink) -> None:
        state, visit = self.state, self.state.walkers[order.slot].visit
        assert visit
        beta = self._couplings[visit.place]
        state.watchdog.watch_block(block)
        if visit.is_burning_in:
            if block.moved:
                self._settle(visit, block, beta)
        elif (
            order.metropolis and order.length == self.block_length and self._missing()[visit.place]
        ):
            visit.updates += len(block.outcomes)
            state.place_updates[visit.place] += len(block.outcomes)
            sink.add(self._sample(order, block, 0, beta=beta, visit=visit.number))

    def _settling_after(self, drifting: int) -> int:
        """The updates to discard, if S has drifted for so many, with no Metropolis step."""
        first, last = runs = self.state.thermalisation
        distance, spreads = abs(first.mean - last.mean), variances(runs)
        # Only the blocks that stay count towards settling.
        steps = np.divide(squared_steps(runs), [run.tally.stay_rate for run in runs])
        memory = 1 - min(steps / spreads) / 2
        time = -_MARGIN / math.log(min(max(memory, _LEAST_MEMORY), _MOST_MEMORY))

        def decay(widths: float) -> float:
            return time * math.log(max(widths, 1) * math.sqrt(len(self.state.walkers)) / _LAG)

        far = decay(distance / math.sqrt(min(spreads)))
        return math.ceil(max(2 * drifting, far, drifting + decay(1)))

    def _settle(self, visit: Visit, block: Block, beta: float) -> None:
        shortest = max(self._settling / 2, _SHORTEST_SERIES)
        visit.discarded += len(block.outcomes)
        if visit.is_travelling:
            for outcome in block.outcomes:
                visit.actions.append(outcome.action)
                if len(visit.actions) >= shortest and is_steady(visit.actions):
                    break
                if len(visit.actions) >= LONGEST_HEATING * shortest:
                    self.state.unsettled.append(beta)
                    break
            else:
                return
            visit.burn_in = self._settling_after(len(visit.actions))
            visit.is_travelling, visit.actions = False, []
        if visit.discarded >= visit.burn_in:
            self.state.least_burn_in = min(
                self.state.least_burn_in or visit.discarded, visit.discarded
            )
            self._note(f"{self.name}, β = {beta:.6g}: settled after {visit.discarded} updates")

    def _later_check(self) -> None:
        watchdog = self.state.watchdog
        if watchdog.idle_blocks > IDLE_BLOCKS * self.config.weight.patience:
            cause = (
                likely_cause(watchdog.tally, self.number) or "the field is at its sector's edge."
            )
            raise StalledError(
                f"the {self.name} chain has not moved in {watchdog.idle_blocks} blocks. Likely "
                f"cause: {cause} To wait longer instead, raise weight.patience and resume."
            )

    def _later_progress(self) -> StageProgress:
        return self._tour_progress(self._missing(), "couplings")
