"""The charge method: at each coupling in turn, chains under exp(−βS − V(|Q′|)). Runs on rank 0.

Thermalisation holds one chain in each sector, which shows how far apart they lie in Q′. Then all
walkers are set free under one V, which is built like W. A round trip goes from Q = 0 at the bottom
of V's range to |Q| = 1 at its top, and back: a small instanton that flickers across the threshold
makes none.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.tuning import StepTuner
from hpc_muca.errors import Note, StalledError
from hpc_muca.methods.charge import sweeps
from hpc_muca.methods.charge.bias import BiasedHmc
from hpc_muca.methods.charge.state import ChargeState, CouplingState
from hpc_muca.methods.description import RunDescription
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.builder import Builder, trips_per_period
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.sector import (
    BUILDING,
    FINISHED,
    PRODUCTION,
    SectorSampler,
    Sink,
    StageProgress,
)
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.sampling.state import SectorState
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.walker import Crossings, Walker
from hpc_muca.sampling.watchdog import Watchdog, likely_cause
from hpc_muca.sampling.weight import FixedBeta, SplineWeight

COLUMN = "short_charge"  # |Q′| among the samples
_BEND = 3.0  # widths of Q′ in Q = 0
_FEWEST_KNOTS, _SPACING = 5, 0.33
_STRENGTH = 0.25  # the deposit in the time that Q′ takes to forget itself
_LATER_STRENGTH = 0.3  # of that, where the previous coupling's V is the guess
_USUAL_TRIP = 100  # such times
# The cost of a block. At Nt = 6 the error hardly grows up to five trajectories per sample.
_CHECKS_PER_BLOCK = 6


def steered_cost(
    run: RunDescription, algorithm: Hmc | Heatbath, plain: float, measurement: float
) -> float:
    """An update under V, from the costs of a plain one and of Q′, in any unit."""
    if run.config.charge.steering == "sweeps":
        return sweeps.update_cost(costs.HEATBATH * (plain / algorithm.cost), measurement)
    assert isinstance(algorithm, Hmc)
    return measurement * (costs.BIAS_FORCE * (algorithm.steps + 1)) + plain


def _free_update_cost(run: RunDescription, algorithm: Hmc | Heatbath) -> float:
    return steered_cost(run, algorithm, algorithm.cost, run.sampling.smearing.cost)


def free_block_length(run: RunDescription, algorithm: Hmc | Heatbath, sector: int) -> int:
    """The updates per block under V."""
    if given := run.config.topology.check_every:
        return given[sector]
    block_cost = _CHECKS_PER_BLOCK * run.theory.costs.check
    return max(round(block_cost / _free_update_cost(run, algorithm)), 1)


class ChargeSampler(SectorSampler[ChargeState, SectorState]):
    """The walkers that began in one sector."""

    def __init__(
        self, description: RunDescription, number: int, run: ChargeState, note: Note
    ) -> None:
        super().__init__(number, description.chains, run, note)
        self._description, self._couplings = description, description.sampling.couplings
        self._charge, self._building = self.config.charge, self.config.weight
        self._forces = self._charge.steering == "force"

    def _autocorrelation_model(self, tunnelling_rate: float) -> None:
        """Free chains reject no blocks, so their length follows from the costs alone."""

    @property
    def goal(self) -> int:
        """Per coupling, for all walkers together."""
        return self._planned_updates

    @property
    def _place(self) -> int:
        """The number of the first unfinished coupling."""
        begun = self._run.couplings
        unfinished = (n for n, c in enumerate(begun) if c.production.updates < self.goal)
        return next(unfinished, len(begun))

    @property
    def _current(self) -> CouplingState | None:
        return next(iter(self._run.couplings[self._place :]), None)

    @property
    def _later_stage(self) -> str:
        if self._place == len(self._couplings):
            return FINISHED
        return PRODUCTION if self._current and self._is_ready(self._current) else BUILDING

    def _is_ready(self, coupling: CouplingState) -> bool:
        tunes = self._forces and self.config.update.steps is None
        return coupling.builder.frozen and not (tunes and coupling.retuned < self.settings.tuning)

    @property
    def can_go_on(self) -> bool:
        return bool(self.thermalisation_run) or not any(map(self._is_thermalising, SECTORS))

    @property
    def updates_made(self) -> int:
        return min(coupling.production.updates for coupling in self._run.couplings)

    @property
    def update_cost(self) -> float:
        algorithm, length = self._free_algorithm(self._current or self._run.couplings[-1])
        return _free_update_cost(self._description, algorithm) + self.settings.check_cost / length

    def extend(self, updates: int) -> None:
        self._run.extended_to = updates

    @property
    def _later_room(self) -> float:
        """Whether a walker heats is decided for a whole order."""
        now, heating = self._current, self.config.thermalisation.heating
        if not (now and self._is_ready(now)):
            return 0
        left = (self.goal - now.production.updates) / (2 * len(self.state.walkers))
        is_heating = any(not w.visit or w.visit.is_burning_in for w in self.state.walkers)
        return min(left, heating) if is_heating else left

    def _smeared_charges(self, sector: int, place: int) -> np.ndarray:
        runs = self._run.sectors[sector].thermalisation
        return np.array(next(r for r in runs if r.beta == self._couplings[place]).smeared_charges)

    @cached_property
    def _mobilities(self) -> list[float]:
        """How much of its memory Q′ loses in one update, at each coupling."""
        series = (self._smeared_charges(0, place) for place in range(len(self._couplings)))
        return [min(float(np.mean(np.diff(q) ** 2) / (2 * q.var())), 1.0) for q in series]

    def orders(self) -> list[Order]:
        orders = super().orders()
        return (
            [order._replace(biased_update=BiasedHmc()) for order in orders]
            if self.thermalisation_run
            else orders
        )

    def _free_algorithm(self, coupling: CouplingState) -> tuple[Hmc | Heatbath, int]:
        """The update under V, and how many make a block."""
        algorithm = self.algorithm
        if isinstance(algorithm, Hmc):
            algorithm = replace(algorithm, steps=coupling.tuner.steps)
        return algorithm, free_block_length(self._description, algorithm, self.number)

    def _later_orders(self) -> list[Order]:
        place = self._place
        coupling = self._current or self._begin(place)
        algorithm, length = self._free_algorithm(coupling)
        orders = []
        for slot, walker in enumerate(self.state.walkers):
            if not (visit := walker.visit) or visit.place != place:
                # This first burn-in heats the field, without the Metropolis step.
                visit = walker.begin_visit(place, burn_in=self.config.thermalisation.heating)
                walker.crossings, walker.burnt = Crossings(), 0
            order = self._order(slot, FixedBeta(self._couplings[place]))._replace(
                algorithm=algorithm,
                length=length,
                metropolis=not visit.is_burning_in,
                biased_update=sweeps.BiasedSweeps(coupling.potential)
                if self._charge.steering == "sweeps"
                else BiasedHmc(coupling.potential),
                observe=self._is_ready(coupling),
            )
            orders.append(order)
        return orders

    def _guess(self, place: int, width: float, top: float) -> BiasPotential:
        """V as given, or else that of the previous coupling, or none."""
        charge = self._charge
        highest, bend = charge.highest or max(top, 2 * width), _BEND * width
        if charge.bias:
            return BiasPotential(SplineWeight(0.0, highest, 0.0, 0.0, tuple(charge.bias)))
        span = math.asinh(highest / bend)
        knots = self._building.knots or max(round(span / _SPACING) + 1, _FEWEST_KNOTS)
        values = [0.0] * knots
        if place:
            last = self._run.couplings[-1].builder.weight
            values = [last.value(x) for x in np.linspace(0, last.high, knots).tolist()]
        return BiasPotential(SplineWeight(0.0, span, 0.0, 0.0, tuple(values)), bend)

    def _begin(self, place: int) -> CouplingState:
        charge, begun = self._charge, self._run.couplings
        zero, one = (self._smeared_charges(sector, place) for sector in SECTORS)
        width, walkers = math.sqrt(np.mean(zero**2)), 2 * len(self.state.walkers)
        guess = self._guess(place, width, float(one.mean()))
        strength = _STRENGTH * self._mobilities[place] * (_LATER_STRENGTH if place else 1)
        strength *= trips_per_period(walkers) / (walkers / 2)
        fresh = Builder(guess.spline, guess.spline, strength, frozen=bool(charge.bias))
        builder, bend = self._run.lent[place] if self._run.lent else (fresh, guess.bend)
        fewest = max(state.tuner.steps for state in self._run.sectors)
        steps = begun[-1].tuner.steps if begun else fewest
        begun.append(CouplingState(StepTuner(steps, fewest=fewest), builder, bend))
        self._note(
            f"β = {self._couplings[place]:.6g}: |Q′| is {width:.3f} (rms) in Q = 0, and "
            f"{one.mean():.3f} ± {one.std():.3f} in |Q| = 1"
            + ("" if builder.frozen else f"; building V up to {guess.highest:.3f}")
        )
        return begun[-1]

    def _later_digest(self, order: Order, block: Block, sink: Sink) -> None:
        walker = self.state.walkers[order.slot]
        visit = walker.visit
        assert visit
        coupling, beta = self._run.couplings[visit.place], self._couplings[visit.place]
        before = walker.crossings.round_trips
        if visit.is_burning_in:
            visit.discarded += len(block.outcomes)
        self.state.watchdog.watch_block(block)
        crossed = self._follow(coupling, walker, block)
        if not order.metropolis:
            return
        if not self._is_ready(coupling):
            self._prepare(coupling, order, block, crossed, beta)
        elif order.observe and walker.has_burnt_in(block, coupling.burn_in(self.settings)):
            coupling.round_trips += walker.crossings.round_trips - before
            coupling.production.add(block)
            charge = block.position.smeared_charge
            more = {"beta": beta, "visit": visit.number, "sector": block.sector, COLUMN: charge}
            sample = self._sample(order, block, walker.crossings.round_trips, **more)
            sink.add(sample._replace(weight=coupling.potential.value(charge)))

    def _follow(self, coupling: CouplingState, walker: Walker, block: Block) -> bool:
        spline = coupling.builder.weight
        place = coupling.potential.variable(block.position.smeared_charge)
        agrees = block.sector == (place > spline.high / 2)
        crossed = agrees and walker.crossings.visit(place, spline)
        coupling.watchdog = Watchdog() if crossed else coupling.watchdog
        coupling.watchdog.watch_block(block)
        return crossed

    def _prepare(
        self, coupling: CouplingState, order: Order, block: Block, crossed: bool, beta: float
    ) -> None:
        settings, builder = self.settings, coupling.builder
        if self._forces and settings.config.update.steps is None:
            self._tune_steps(order, block, coupling.tuner)
            coupling.retuned += len(block.outcomes)
        if not builder.frozen:
            builder.tally.add(block)
            for outcome in block.outcomes:
                builder.deposit(coupling.potential.variable(outcome.smeared_charge))
            if crossed and builder.count_crossing(
                2 * len(self.state.walkers), self._building.reduction
            ):
                self._note(f"β = {beta:.6g}: {builder.summary('V')}")
        if self._is_ready(coupling) and isinstance(order.algorithm, Hmc):
            self._note(f"β = {beta:.6g}: the step count is frozen at {coupling.tuner.steps}")

    def _later_check(self) -> None:
        if not (coupling := self._current):
            return
        tally, beta = coupling.watchdog.tally, self._couplings[self._place]
        usual = max(_USUAL_TRIP / self._mobilities[self._place], coupling.burn_in(self.settings))
        if tally.updates > self.config.weight.patience * usual * max(
            len(self.state.walkers) / 2, 1
        ):
            cause = likely_cause(tally, self.number) or (
                "Q′ does not tell the sectors apart, or V is poor. Start a new run with more "
                "charge.smearing, and leave charge.bias out."
            )
            raise StalledError(
                f"no chain has changed sector in {tally.updates} updates at β = {beta:.6g}, so "
                f"there is no Z1/Z0. Likely cause: {cause} To wait longer instead, raise "
                "weight.patience and resume."
            )

    def _later_progress(self) -> StageProgress:
        couplings, goal, begun = self._couplings, self.goal, self._run.couplings
        made = sum(min(coupling.production.updates, goal) for coupling in begun)
        total, trips = goal * len(couplings), sum(coupling.round_trips for coupling in begun)
        tally, detail = Tally(), f"{trips} round trips" if made else "waiting"
        if now := self._current:
            ready = self._is_ready(now)
            tally = now.production if ready else now.builder.tally
            count = now.round_trips if ready else now.builder.round_trips
            amount = f"{tally.updates} of {goal}" if ready else tally.updates
            detail = f"β = {couplings[self._place]:.6g}, {amount} updates, {count} round trips"
        return StageProgress(tally, detail, made / total, (total - made) / 2, trips)
