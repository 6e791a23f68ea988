"""The slope method's sampler, which produces samples at a few fixed couplings. It runs on rank 0.

Walkers carry their fields from one coupling to the next. At each they first settle, for twice as
long as S takes to stop drifting: what is left of an exponential approach is then squared. One
walker cannot see a lag that is smaller than the width of S, but many walkers share it, and their
mean can. So each also waits until the lag has decayed below that mean's error, at the measured
rate.

A visit begins with a block that has moved, and may end within a run of rejected blocks. That gives
the fields which are often repeated too little weight, by the ratio of such a run to the visit's
length. Visits grow with the run, so this bias falls as 1/N, faster than the error. The far shorter
visits to the multicanonical method's windows wait for the end of such a run.
"""

import math
from functools import cache

import numpy as np

from hpc_muca.errors import StalledError
from hpc_muca.methods.description import MethodSampler
from hpc_muca.methods.slope.state import SlopeState
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.interval import AutocorrelationModel
from hpc_muca.sampling.sector import FINISHED, PRODUCTION, Sink, StageProgress
from hpc_muca.sampling.state import SectorState
from hpc_muca.sampling.thermalisation import LONGEST_HEATING, is_steady, squared_steps, variances
from hpc_muca.sampling.tour import Tour
from hpc_muca.sampling.walker import Visit
from hpc_muca.sampling.watchdog import IDLE_BLOCKS, likely_cause
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.statistics import quadrature

# After so many blocks in a row without a move, a burn-in goes on in single updates.
_IDLE_BEFORE_SINGLE_UPDATES = 3
_FEWEST_BLOCKS = 2  # the fewest blocks at each coupling
FEWEST_AT_ADDED = 20  # the blocks that an added coupling needs before the analysis takes it in
_SHORTEST_SERIES = 4  # the fewest values of S from which a drift can be told
_LAG = 0.25  # the lag of S to aim at, in errors of the walkers' mean
_MARGIN = 1.5  # a safety factor on the time in which the lag decays
# The limits on the autocorrelation of S after one update.
_LEAST_MEMORY, _MOST_MEMORY = 0.01, 0.9999


@cache
def _shares(couplings: tuple[float, ...]) -> np.ndarray:
    """Return each coupling's share of the updates, in units of the mean share.

    Shares in proportion to the couplings' weights in the integral over the whole range would
    minimise the error of that integral. But the rows near an end rest mostly on the coupling there,
    and would then be the last to have enough bins. So half of the updates are shared equally, which
    adds 6% to that error.
    """
    order = np.argsort(couplings)
    rising = np.take(couplings, order).tolist()
    weights = np.empty(len(couplings))
    weights[order] = abs(quadrature.integration(rising, rising[-1:], rising[0])[0])
    return np.asarray((1 + weights / weights.mean()) / 2).round(6)


class SlopeSampler(MethodSampler[SlopeState, SectorState]):
    """The sampler of one sector, whose walkers tour the couplings."""

    @property
    def _couplings(self) -> tuple[float, ...]:
        """The coupling of each place: first the configured ones, and then those that were added."""
        return (*self._description.sampling.couplings, *self._run_state.added)

    def _autocorrelation_model(self, tunnelling_rate: float) -> AutocorrelationModel:
        mobility = float(np.mean([run.mobility for run in self.state.thermalisation]))
        return AutocorrelationModel(tunnelling_rate, autocorrelation_time=2 / mobility)

    def _missing(self) -> np.ndarray:
        """Return the production updates that are still due at each coupling."""
        shares = _shares(self._couplings)
        quotas = np.maximum(self.goal * shares / shares.sum(), _FEWEST_BLOCKS * self.block_length)
        added = slice(len(self._description.sampling.couplings), None)
        quotas[added] = np.maximum(quotas[added], 2 * FEWEST_AT_ADDED * self.block_length)
        return np.asarray(np.maximum(np.ceil(quotas) - self.state.place_updates, 0))

    @property
    def _method_stage(self) -> str:
        return PRODUCTION if self._missing().any() else FINISHED

    @property
    def _method_longest_order(self) -> float:
        """Orders are short, as the rest of one is lost when a burn-in or a coupling ends."""
        return min(
            self.config.slope.settling / 2, float(self._missing().sum()) / len(self.state.walkers)
        )

    def _method_orders(self) -> list[Order]:
        orders = []
        for slot, walker in enumerate(self.state.walkers):
            if not (visit := walker.visit) or self._is_over(visit):
                visit = self._next_visit(slot)
            order = self._production_order(slot, FixedBeta(self._couplings[visit.place]))
            # While S is far from its mean, ΔH grows with the volume, and HMC would reject all.
            order = order._replace(metropolis=not visit.is_travelling)
            if (
                visit.is_burning_in
                and self.state.watchdog.idle_blocks >= _IDLE_BEFORE_SINGLE_UPDATES
            ):
                order = order._replace(length=1)  # frees a field at its sector's edge
            orders.append(order)
        return orders

    def _is_over(self, visit: Visit) -> bool:
        """Return whether a visit has reached its length, or its coupling needs no more updates."""
        is_long = visit.discarded + visit.updates >= visit.burn_in + visit.length
        return (is_long and not visit.is_travelling) or not self._missing()[visit.place]

    def _next_visit(self, slot: int) -> Visit:
        """Send a walker on. If it stays where it is, its visit goes on without a new burn-in."""
        walker = self.state.walkers[slot]
        last = walker.visit
        shares = _shares(self._couplings)
        tour = Tour(
            shares=shares,
            first_visits=self.config.slope.settling * shares,
            made=np.array(self.state.place_updates),
            missing=self._missing(),
            walkers=self.state.walkers,
        )
        here = self._couplings[last.place] if last else self.state.thermalisation[-1].beta
        distances = [abs(beta - here) for beta in self._couplings]
        place = tour.next_place(slot, distances, keep_to_stretch=False)
        if last and last.place == place:
            last.length = last.discarded + last.updates - last.burn_in + tour.visit_length(place)
            return last
        return walker.begin_visit(place, is_travelling=True, length=tour.visit_length(place))

    def _method_digest(self, order: Order, block: Block, sink: Sink) -> None:
        visit = self.state.walkers[order.slot].visit
        assert visit
        beta = self._couplings[visit.place]
        self.state.watchdog.watch_block(block)
        if visit.is_burning_in:
            if block.moved:
                self._settle(visit, block, beta)
        elif (
            order.metropolis and order.length == self.block_length and self._missing()[visit.place]
        ):
            # Leftover blocks of a burn-in are no samples if they were untested or shortened.
            visit.updates += len(block.outcomes)
            self.state.place_updates[visit.place] += len(block.outcomes)
            sink.add(self._sample(order, block, round_trips=0, beta=beta, visit=visit.number))

    def _settling_after(self, drifting: int) -> int:
        """Return the burn-in of a visit on which S has drifted for so many updates.

        It is the longest of three times: twice the drift, the decay of a lag as large as the whole
        range, and the drift followed by the decay of a lag of one width of S.
        """
        first, last = runs = self.state.thermalisation
        action_variances = variances(runs)
        # Only the blocks that the sector check accepts count towards settling.
        rates = [max(run.tally.stay_rate, 1e-9) for run in runs]
        steps = np.divide(squared_steps(runs), rates)
        memory = 1 - min(steps / action_variances) / 2
        time = -_MARGIN / math.log(min(max(memory, _LEAST_MEMORY), _MOST_MEMORY))

        def decay(widths: float) -> float:
            """Return the updates in which a lag of so many widths of S falls to `_LAG` errors."""
            return time * math.log(max(widths, 1) * math.sqrt(len(self.state.walkers)) / _LAG)

        whole_range = abs(first.mean - last.mean) / math.sqrt(min(action_variances))
        return math.ceil(max(2 * drifting, decay(whole_range), drifting + decay(1)))

    def _settle(self, visit: Visit, block: Block, beta: float) -> None:
        """Discard a block of the burn-in, whose length is fixed once S has stopped drifting."""
        shortest = max(self.config.slope.settling / 2, _SHORTEST_SERIES)
        visit.discarded += len(block.outcomes)
        if visit.is_travelling:
            for outcome in block.outcomes:
                visit.actions.append(outcome.action)
                if len(visit.actions) >= shortest and is_steady(visit.actions):
                    break
                if len(visit.actions) >= LONGEST_HEATING * shortest:
                    self.state.unsettled.append(beta)
                    break
            else:  # S is still drifting
                return
            visit.burn_in = self._settling_after(len(visit.actions))
            visit.is_travelling = False
            visit.actions = []
        if visit.discarded >= visit.burn_in:
            self.state.least_burn_in = min(
                self.state.least_burn_in or visit.discarded, visit.discarded
            )
            self._note(
                f"{self.name}, β = {beta:.6g}: a walker begins to measure here, after a burn-in "
                f"of {visit.discarded} updates"
            )

    def _method_check(self) -> None:
        watchdog = self.state.watchdog
        if watchdog.idle_blocks > IDLE_BLOCKS * self.config.weight.patience:
            cause = (
                likely_cause(watchdog.tally, self.number)
                or "the field is at the edge of its topological sector, and every block leaves it."
            )
            raise StalledError(
                f"the {self.name} chain has not moved in {watchdog.idle_blocks} blocks. Likely "
                f"cause: {cause} To wait longer instead, raise weight.patience and resume."
            )

    def _method_progress(self) -> StageProgress:
        return self._tour_progress(self._missing(), "couplings")
