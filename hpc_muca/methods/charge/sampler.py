"""The charge method's sampler, for exp(−βS − V(|Q′|)) at each coupling in turn. It runs on rank 0.

Thermalisation keeps one chain in each sector, which shows how far apart they lie in Q′. Then all
walkers are set free under one V, which is built like W. A round trip goes from Q = 0 at the bottom
of V's range to |Q| = 1 at its top, and back: a small instanton that flickers across the threshold
makes none.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.tuning import StepTuner
from hpc_muca.errors import StalledError
from hpc_muca.methods.charge import sweeps
from hpc_muca.methods.charge.bias import BiasedHmc
from hpc_muca.methods.charge.state import ChargeState, CouplingState
from hpc_muca.methods.description import MethodSampler, RunDescription
from hpc_muca.phrases import counted
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.builder import BUILDING_TRIPS, Builder, trips_per_period
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.sector import (
    BUILDING,
    FINISHED,
    PRODUCTION,
    WAITING,
    Sink,
    StageProgress,
)
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.sampling.state import SectorState
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.thermalisation import ThermalisationRun
from hpc_muca.sampling.walker import Crossings, Walker
from hpc_muca.sampling.watchdog import Watchdog, likely_cause
from hpc_muca.sampling.weight import FixedBeta, SplineWeight

SMEARED_CHARGE_COLUMN = "short_charge"  # the name of |Q′| among the columns of a sample
_BEND = 3.0  # where V's variable turns from linear to logarithmic, in widths of Q′ in Q = 0
_FEWEST_KNOTS = 5
_SPACING = 0.33  # the distance between two knots, in V's variable
_STRENGTH = 0.25  # the builder's first deposit, per autocorrelation time of Q′
_LATER_STRENGTH = 0.3  # the factor on that, where the previous coupling's V is the guess
_USUAL_TRIP = 100  # the autocorrelation times of Q′ that a round trip usually takes
# The updates of a block cost as much as so many sector checks. At Nt = 6 the error hardly grows up
# to five trajectories per sample.
_CHECKS_PER_BLOCK = 6


def biased_update_cost(
    run: RunDescription, algorithm: Hmc | Heatbath, plain: float, measurement: float
) -> float:
    """Return the cost of an update under V, from those of a `plain` one and of measuring Q′.

    The three costs may be in any common unit.
    """
    if run.config.charge.steering == "sweeps":
        return sweeps.update_cost(costs.HEATBATH * (plain / algorithm.cost), measurement)
    assert isinstance(algorithm, Hmc)
    return measurement * (costs.BIAS_FORCE * (algorithm.steps + 1)) + plain


def _free_update_cost(run: RunDescription, algorithm: Hmc | Heatbath) -> float:
    """Return the cost of an update under V, in the units of `dynamics.costs`."""
    return biased_update_cost(run, algorithm, algorithm.cost, run.sampling.smearing.cost)


def free_block_length(run: RunDescription, algorithm: Hmc | Heatbath, sector: int) -> int:
    """Return the updates per block under V, where a chain is free to change its sector."""
    if given := run.config.topology.check_every:
        return given[sector]
    block_cost = _CHECKS_PER_BLOCK * run.theory.costs.check
    return max(round(block_cost / _free_update_cost(run, algorithm)), 1)


def _spline_with_flat_ends(high: float, values: Sequence[float]) -> SplineWeight:
    """Return the spline through equally spaced values from 0 to `high`, constant beyond them."""
    return SplineWeight(low=0.0, high=high, beta_min=0.0, beta_max=0.0, values=tuple(values))


class ChargeSampler(MethodSampler[ChargeState, SectorState]):
    """The sampler of the walkers that began in one sector. It shares V with the other sampler."""

    weight_name = "the bias potential V(Q′)"

    @property
    def _couplings(self) -> tuple[float, ...]:
        return self._description.sampling.couplings

    @property
    def _tunes_steps(self) -> bool:
        """Whether the step count is tuned again under V, whose force adds to ΔH."""
        return self.config.charge.steering == "force" and self.config.update.steps is None

    def _autocorrelation_model(self, tunnelling_rate: float) -> None:
        """Return no model: free chains reject no blocks, so costs alone set the block length."""

    @property
    def goal(self) -> int:
        """The production updates to make at each coupling, by all walkers of both samplers."""
        return self._planned_updates

    @property
    def _place(self) -> int:
        """The number of the first unfinished coupling."""
        begun = self._run_state.couplings
        unfinished = (n for n, c in enumerate(begun) if c.production.updates < self.goal)
        return next(unfinished, len(begun))

    @property
    def _current(self) -> CouplingState | None:
        """The state at the first unfinished coupling, if that has been begun."""
        return next(iter(self._run_state.couplings[self._place :]), None)

    @property
    def _method_stage(self) -> str:
        if self._place == len(self._couplings):
            return FINISHED
        return PRODUCTION if self._current and self._is_ready(self._current) else BUILDING

    def _is_ready(self, coupling: CouplingState) -> bool:
        """Return whether production can begin at a coupling, as V and the step count are frozen."""
        is_tuning = self._tunes_steps and coupling.retuned < self.settings.tuning
        return coupling.builder.frozen and not is_tuning

    @property
    def can_go_on(self) -> bool:
        """Whether this sector is thermalising, or both have finished. V needs the Q′ of both."""
        return bool(self.thermalisation_run) or not any(map(self._is_thermalising, SECTORS))

    @property
    def updates_made(self) -> int:
        """The production updates at the coupling that has the fewest."""
        return min(coupling.production.updates for coupling in self._run_state.couplings)

    @property
    def update_cost(self) -> float:
        algorithm, length = self._free_algorithm(self._current or self._run_state.couplings[-1])
        return _free_update_cost(self._description, algorithm) + self.settings.check_cost / length

    def extend(self, updates: int) -> None:
        """Lengthen production to so many updates at each coupling, for both samplers."""
        self._run_state.extended_to = updates

    @property
    def _method_longest_order(self) -> float:
        """Orders are short while a walker heats, as a whole order either heats or does not."""
        if not ((coupling := self._current) and self._is_ready(coupling)):
            return 0
        left = (self.goal - coupling.production.updates) / (2 * len(self.state.walkers))
        is_heating = any(not w.visit or w.visit.is_burning_in for w in self.state.walkers)
        return min(left, self.config.thermalisation.heating) if is_heating else left

    def _smeared_charges(self, sector: int, place: int) -> np.ndarray:
        """Return the values of |Q′| that thermalisation has measured in a sector, at a coupling."""
        runs = self._run_state.sectors[sector].thermalisation
        return np.array(next(r for r in runs if r.beta == self._couplings[place]).smeared_charges)

    @cached_property
    def _mobilities(self) -> list[float]:
        """How much of its memory Q′ loses in one update, at each coupling."""
        series = (self._smeared_charges(0, place) for place in range(len(self._couplings)))
        return [min(float(np.mean(np.diff(q) ** 2) / (2 * q.var())), 1.0) for q in series]

    def _thermalisation_order(self, run: ThermalisationRun) -> Order:
        """Return the usual order, whose updates also measure Q′."""
        return super()._thermalisation_order(run)._replace(biased_update=BiasedHmc())

    def _free_algorithm(self, coupling: CouplingState) -> tuple[Hmc | Heatbath, int]:
        """Return the update under V, and how many of them make a block."""
        algorithm = self.algorithm
        if isinstance(algorithm, Hmc):
            algorithm = replace(algorithm, steps=coupling.tuner.steps)
        return algorithm, free_block_length(self._description, algorithm, self.number)

    def _method_orders(self) -> list[Order]:
        place = self._place
        coupling = self._current or self._begin_coupling(place)
        algorithm, length = self._free_algorithm(coupling)
        orders = []
        for slot, walker in enumerate(self.state.walkers):
            if not (visit := walker.visit) or visit.place != place:
                # This first burn-in heats the field, without the Metropolis step.
                visit = walker.begin_visit(place, burn_in=self.config.thermalisation.heating)
                walker.crossings = Crossings()
                walker.burnt = 0
            order = self._order(slot, FixedBeta(self._couplings[place]))._replace(
                algorithm=algorithm,
                length=length,
                metropolis=not visit.is_burning_in,
                biased_update=sweeps.BiasedSweeps(coupling.potential)
                if self.config.charge.steering == "sweeps"
                else BiasedHmc(coupling.potential),
                observe=self._is_ready(coupling),
            )
            orders.append(order)
        return orders

    def _guess(self, place: int, width: float, top: float) -> BiasPotential:
        """Return the first V at a coupling: as configured, else the previous one, else zero.

        `width` is the root mean square of Q′ in Q = 0, and `top` the mean of |Q′| in |Q| = 1.
        """
        highest = self.config.charge.highest or max(top, 2 * width)
        if given := self.config.charge.bias:
            return BiasPotential(_spline_with_flat_ends(highest, given))
        bend = _BEND * width
        span = math.asinh(highest / bend)
        knots = self.config.weight.knots or max(round(span / _SPACING) + 1, _FEWEST_KNOTS)
        values = [0.0] * knots
        if place > 0:
            previous = self._run_state.couplings[-1].builder.weight
            values = [previous.value(x) for x in np.linspace(0, previous.high, knots).tolist()]
        return BiasPotential(_spline_with_flat_ends(span, values), bend)

    def _begin_coupling(self, place: int) -> CouplingState:
        """Add the state of the next coupling to the run, with its first V, and return it."""
        begun = self._run_state.couplings
        zero, one = (self._smeared_charges(sector, place) for sector in SECTORS)
        width = math.sqrt(np.mean(zero**2))
        walkers = 2 * len(self.state.walkers)  # those of both samplers
        guess = self._guess(place, width, float(one.mean()))
        strength = _STRENGTH * self._mobilities[place] * (_LATER_STRENGTH if place else 1)
        strength *= trips_per_period(walkers) / (walkers / 2)
        fresh = Builder(guess.spline, guess.spline, strength, frozen=bool(self.config.charge.bias))
        builder, bend = self._run_state.lent[place] if self._run_state.lent else (fresh, guess.bend)
        fewest = max(state.tuner.steps for state in self._run_state.sectors)
        steps = begun[-1].tuner.steps if begun else fewest
        begun.append(CouplingState(StepTuner(steps, fewest=fewest), builder, bend))
        self._note(
            f"β = {self._couplings[place]:.6g}: the smeared charge |Q′| is {width:.3f} (rms) in Q "
            f"= 0, and {one.mean():.3f} ± {one.std():.3f} in |Q| = 1; the chains are now free to "
            "change sector"
        )
        if not builder.frozen:
            self._note(
                f"constructing the bias potential for |Q′| up to {guess.highest:.3f}, which "
                f"usually takes about {BUILDING_TRIPS} round trips from Q = 0 to |Q| = 1 and back"
            )
        return begun[-1]

    def _method_digest(self, order: Order, block: Block, sink: Sink) -> None:
        walker = self.state.walkers[order.slot]
        visit = walker.visit
        assert visit
        coupling = self._run_state.couplings[visit.place]
        beta = self._couplings[visit.place]
        trips_before = walker.crossings.round_trips
        if visit.is_burning_in:
            visit.discarded += len(block.outcomes)
        self.state.watchdog.watch_block(block)
        crossed = self._follow(coupling, walker, block)
        if not order.metropolis:
            return
        if not self._is_ready(coupling):
            self._build_and_tune(coupling, order, block, crossed, beta)
        elif order.observe and walker.has_burnt_in(block, coupling.burn_in(self.settings)):
            coupling.round_trips += walker.crossings.round_trips - trips_before
            coupling.production.add(block)
            charge = block.position.smeared_charge
            columns = {
                "beta": beta,
                "visit": visit.number,
                "sector": block.sector,
                SMEARED_CHARGE_COLUMN: charge,
            }
            sample = self._sample(order, block, walker.crossings.round_trips, **columns)
            sink.add(sample._replace(weight=coupling.potential.value(charge)))

    def _follow(self, coupling: CouplingState, walker: Walker, block: Block) -> bool:
        """Show a block to the coupling's watchdog, and return whether it completes a crossing.

        An end of V's range counts only if the field is also in the sector that belongs there.
        """
        spline = coupling.builder.weight
        variable = coupling.potential.variable(block.position.smeared_charge)
        expected_sector = 1 if variable > spline.high / 2 else 0
        crossed = block.sector == expected_sector and walker.crossings.record(variable, spline)
        if crossed:
            coupling.watchdog = Watchdog()
        coupling.watchdog.watch_block(block)
        return crossed

    def _build_and_tune(
        self, coupling: CouplingState, order: Order, block: Block, crossed: bool, beta: float
    ) -> None:
        """Take in a block before production, which builds V and tunes the step count under it."""
        builder = coupling.builder
        if self._tunes_steps:
            self._tune_steps(order, block, coupling.tuner)
            coupling.retuned += len(block.outcomes)
        if not builder.frozen:
            builder.tally.add(block)
            for outcome in block.outcomes:
                builder.deposit(coupling.potential.variable(outcome.smeared_charge))
            if crossed and builder.count_crossing(
                2 * len(self.state.walkers), self.config.weight.reduction
            ):
                self._note(f"β = {beta:.6g}: {builder.summary('the bias potential')}")
        if self._is_ready(coupling) and isinstance(order.algorithm, Hmc):
            self._note(
                f"β = {beta:.6g}: production begins, with {coupling.tuner.steps} integration "
                "steps per trajectory"
            )

    def _method_check(self) -> None:
        if not (coupling := self._current):
            return
        tally = coupling.watchdog.tally
        beta = self._couplings[self._place]
        usual = max(_USUAL_TRIP / self._mobilities[self._place], coupling.burn_in(self.settings))
        allowed = self.config.weight.patience * usual * max(len(self.state.walkers) / 2, 1)
        if tally.updates > allowed:
            cause = likely_cause(tally, self.number) or (
                "the smeared charge Q′ does not tell the sectors apart, or the bias potential is "
                "poor. Start a new run without charge.smearing and charge.bias, or in a narrower "
                "box, where Q′ is less noisy."
            )
            raise StalledError(
                f"no chain has changed sector in {tally.updates} updates at β = {beta:.6g}, so "
                f"there is no Z1/Z0. Likely cause: {cause} To wait longer instead, raise "
                "weight.patience and resume."
            )

    def _method_progress(self) -> StageProgress:
        begun = self._run_state.couplings
        made = sum(min(coupling.production.updates, self.goal) for coupling in begun)
        total = self.goal * len(self._couplings)
        trips = sum(coupling.round_trips for coupling in begun)
        fraction, left = made / total, float(total - made)
        if not (current := self._current):
            tally = Tally()
            detail = f"{counted(trips, 'round trip')} between the sectors" if made else WAITING
        else:
            if self._is_ready(current):
                tally, count = current.production, current.round_trips
                amount = f"{tally.updates} of {self.goal}"
            else:
                tally, count = current.builder.tally, current.builder.round_trips
                amount = str(tally.updates)
                fraction = current.builder.share_done(2 * len(self.state.walkers))
                left += tally.updates * (1 / fraction - 1) if fraction else 0
            beta = self._couplings[self._place]
            done = counted(count, "round trip")
            detail = f"{amount} updates at β = {beta:.6g}, {done} between the sectors"
        # Each of the two samplers makes half of the updates that are left.
        return StageProgress(tally, detail, fraction, left / 2, trips, is_shared=bool(begun))
