"""What every method does with a sector: thermalise, tune, and keep its walkers. Runs on rank 0."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, Protocol

import numpy as np

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.tuning import FIRST_LENGTH, StepTuner, cautious_steps, trial_trajectory
from hpc_muca.dynamics.update import Weight
from hpc_muca.errors import Note
from hpc_muca.physics.calorons import Shells
from hpc_muca.sampling.chain import CYCLE, Block, Order
from hpc_muca.sampling.interval import (
    AutocorrelationModel,
    best_interval,
    provisional_interval,
    tunnelling_rate,
)
from hpc_muca.sampling.settings import SECTOR_NAMES, ChainSettings
from hpc_muca.sampling.state import SectorT, StateT
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.thermalisation import ThermalisationRun
from hpc_muca.sampling.walker import Walker
from hpc_muca.sampling.watchdog import Watchdog
from hpc_muca.sampling.weight import FixedBeta

THERMALISATION, BUILDING, PRODUCTION, FINISHED = STAGES = (
    "thermalisation",
    "building",
    "production",
    "finished",
)


PILOT_UPDATES = 1000
_GENTLE = Hmc(INTEGRATORS["omf4"], FIRST_LENGTH, cautious_steps(INTEGRATORS["omf4"], FIRST_LENGTH))


class Sample(NamedTuple):
    """A block end in production. Reweighting to β gives it the weight exp(W − βS)."""

    walker: int
    round_trips: int  # that this walker has completed, this sample included
    stayed: bool
    charge: float  # like all but the next, of the old field again if the block did not stay
    proposed_charge: float
    action: float
    weight: float
    observables: dict[str, float]
    schwinger_dyson: list[
        tuple[float, ...]
    ]  # S, ∇²S, |∇S|² and W at each update, if the block stayed
    block_length: int = 1
    shells: Shells | None = None  # if they are recorded, and the field is a new one


class Sink(Protocol):
    def add(self, sample: Sample) -> None: ...


class StageProgress(NamedTuple):
    """How far a stage has come."""

    tally: Tally
    detail: str
    fraction: float
    updates_left: float | None  # in the whole run
    round_trips: int = 0


class SectorSampler(ABC, Generic[StateT, SectorT]):
    def __init__(self, number: int, settings: ChainSettings, run: StateT, note: Note) -> None:
        self.number, self.settings, self.config = number, settings, settings.config
        self.name = SECTOR_NAMES[number] if self.config.topology.constrained else f"chain {number}"
        self.state: SectorT = run.sectors[number]
        self._run, self._note = run, note

    @property
    @abstractmethod
    def _later_stage(self) -> str:
        """The stage, once thermalisation is over. The other abstract methods apply from then on."""

    @property
    @abstractmethod
    def _later_room(self) -> float:
        """How many updates a walker may make before rank 0 hears of them."""

    @abstractmethod
    def _later_orders(self) -> list[Order]: ...

    @abstractmethod
    def _later_digest(self, order: Order, block: Block, sink: Sink) -> None: ...

    @abstractmethod
    def _later_check(self) -> None: ...

    @abstractmethod
    def _later_progress(self) -> StageProgress: ...

    @abstractmethod
    def _autocorrelation_model(self, tunnelling_rate: float) -> AutocorrelationModel | None:
        """How the chain will move in production, if its check interval is to be tuned for that."""

    def _interval(self, sector: int) -> int:
        if given := self.config.topology.check_every:
            return given[sector]
        state = self._run.sectors[sector]
        return state.check_every or provisional_interval(state.thermalisation, sector)

    @property
    def block_length(self) -> int:
        return self._interval(self.number)

    @property
    def blocks_per_round(self) -> int:
        """Enough that both sectors make about as many updates between two reports."""
        return round(max(map(self._interval, self.settings.needs.sectors)) / self.block_length)

    @property
    def _pilot_length(self) -> int:
        """The updates after which a run that chooses its own length first looks at its error."""
        return PILOT_UPDATES

    @property
    def _planned_updates(self) -> int:
        """The production updates that the user, or the last look at the error, has asked for."""
        # A chain that joins a run later, as a cross-check does, takes on the other's length.
        own = self.state.extended_to or max(sector.extended_to for sector in self._run.sectors)
        extended = max(self._run.extended_to, own)
        return max(self.config.production.updates or extended or self._pilot_length, extended)

    @property
    def goal(self) -> int:
        """The production updates to make. An error needs at least two samples."""
        return max(self._planned_updates, 2 * self.block_length)

    @property
    def thermalisation_run(self) -> ThermalisationRun | None:
        """The fixed-β run of thermalisation that is in progress."""
        if not self._is_thermalising(self.number):
            return None
        return next(run for run in self.state.thermalisation if run.phase(self.settings))

    @property
    def stage(self) -> str:
        return THERMALISATION if self.thermalisation_run else self._later_stage

    @property
    def can_go_on(self) -> bool:
        """Whether the other sector has done all that this one needs of it for now."""
        return bool(self.thermalisation_run) or not self._is_thermalising(
            self.settings.needs.sectors[0]
        )

    def _is_thermalising(self, sector: int) -> bool:
        return bool(self._run.sectors[sector].thermalisation[-1].phase(self.settings))

    @property
    def updates_made(self) -> int:
        """Towards `goal`."""
        return self.state.production.updates

    @property
    def update_cost(self) -> float:
        """In production, with its share of a sector check."""
        return self.algorithm.cost + self.settings.check_cost / self.block_length

    def extend(self, updates: int) -> None:
        self.state.extended_to = updates

    def block_cost(self, order: Order) -> float:
        if self.thermalisation_run:
            return order.length * order.algorithm.cost + self.settings.check_cost
        return order.length * self.update_cost

    def most_blocks(self, order: Order) -> int:
        """To which the order may be lengthened, without much being wasted."""
        if run := self.thermalisation_run:
            is_tuning = run.phase(self.settings) == "tuning" or self._is_scouting(run)
            room = 0.0 if run.is_newborn or is_tuning else self.config.thermalisation.heating
        else:
            room = self._later_room
        return max(int(room / order.length), order.blocks)

    @property
    def algorithm(self) -> Hmc | Heatbath:
        update, state = self.config.update, self.state
        if update.algorithm == "heatbath":
            return Heatbath(update.overrelaxation)
        length = update.trajectory_length or state.lengths.length
        integrator = INTEGRATORS[update.integrator]
        return Hmc(integrator, length, state.tuner.steps, forces=self.settings.forces)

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
        walker = self.state.walkers[slot]
        stream = Stream(self.config.seed, self.number, walker.number, self._run.salt)
        holds_caloron = self.number == 1 and self.settings.holds_sectors
        return Order(
            self.number,
            slot,
            stream,
            walker.position,
            weight,
            self.algorithm,
            self.block_length,
            constrained=self.config.topology.constrained,
            phase=self.state.phase if holds_caloron and self.settings.varies_blocks else None,
            edge_moves=holds_caloron and self.config.topology.edge_moves,
        )

    def _production_order(self, slot: int, weight: Weight) -> Order:
        """Return an order whose blocks are measured, so that they can become samples."""
        return self._order(slot, weight)._replace(
            blocks=self.blocks_per_round,
            observe=True,
            measurements=self.settings.needs.measurements,
        )

    def orders(self) -> list[Order]:
        """What each walker does in the next round."""
        if not (run := self.thermalisation_run):
            return self._later_orders()
        order = self._order(0, FixedBeta(run.beta))
        if not run.heated:
            length = 1 if self.number else self.block_length
            if self.number and run.is_newborn and isinstance(order.algorithm, Heatbath):
                order = order._replace(algorithm=_GENTLE)  # a sweep would melt a small caloron
            return [order._replace(length=length, metropolis=False, start=run.start)]
        if isinstance(order.algorithm, Hmc) and self._is_scouting(run):
            return [
                order._replace(
                    algorithm=trial_trajectory(order.algorithm), length=min(order.length, 5)
                )
            ]
        return [order]

    def _is_scouting(self, run: ThermalisationRun) -> bool:
        """The length is chosen once, as soon as the first run has tuned the size of a step."""
        settings = self.settings
        return (
            settings.config.update.trajectory_length is None
            and run.phase(settings) == "measuring"
            and self.state.lengths.scouted < settings.tuning / 2
        )

    def digest(self, order: Order, blocks: list[Block], sink: Sink) -> None:
        """Take in a walker's answer to its order."""
        self.state.walkers[order.slot].position = blocks[-1].position
        if order.phase is not None:  # all walkers keep step, so that none waits for a longer block
            self.state.phase = (order.phase + len(blocks)) % CYCLE
        run = self.thermalisation_run
        phase = run and run.phase(self.settings)  # blocks that outlast it are discarded
        for block in blocks:
            if not run:
                self._later_digest(order, block, sink)
            elif run.phase(self.settings) == phase:
                self._thermalise(run, order, block)
                if run.start is not None:
                    break

    def check(self) -> None:
        """Raise `StalledError` if the sector is getting nowhere."""
        if not self.state.watchdog.tally.updates:  # it has seen no later block yet
            for run in self.state.thermalisation:
                run.check(self.number, self.settings)
        elif self.stage != FINISHED:
            self._later_check()

    def stage_progress(self) -> StageProgress:
        if not (run := self.thermalisation_run):
            return self._later_progress()
        settings, runs = self.settings, self.state.thermalisation
        each = (
            settings.config.thermalisation.heating
            + settings.tuning
            + settings.config.thermalisation.measuring
        )
        made = sum(
            min(len(r.heating), settings.config.thermalisation.heating) + r.tuned + r.tally.updates
            for r in runs
        )
        detail = f"{run.phase(settings)} at β = {run.beta:.6g}"
        return StageProgress(run.tally, detail, made / (each * len(runs)), None)

    def _tune_steps(self, order: Order, block: Block, tuner: StepTuner) -> None:
        assert isinstance(order.algorithm, Hmc)
        delta_h = [outcome.delta_h for outcome in block.outcomes]
        tuner.observe(order.algorithm, delta_h, self.config.update.acceptance)

    def _thermalise(self, run: ThermalisationRun, order: Order, block: Block) -> None:
        settings, state, algorithm = self.settings, self.state, self.algorithm
        if isinstance(algorithm, Hmc) and self._is_scouting(run):
            state.lengths.observe(block.outcomes)
            if not self._is_scouting(run):
                state.tuner = StepTuner(state.lengths.choose(algorithm))
                self._note(
                    f"{self.name}: the trajectory length is frozen at {state.lengths.length:.3g}"
                )
            return
        if run.phase(settings) == "tuning" and settings.config.update.steps is None:
            self._tune_steps(order, block, state.tuner)
        run.digest(block, self.number, settings)
        where = f"{self.name}, β = {run.beta:.6g}"
        if run.start is not None:
            self._note(f"{where}: the field left its sector while heating; trying another start")
        elif run.phase(settings) is None and run.width > 0:
            steps = f"; steps: {state.tuner.steps}" if isinstance(algorithm, Hmc) else ""
            self._note(f"{where}: {run.summary()}{steps}")
            if not self.thermalisation_run and settings.config.topology.check_every is None:
                self._tune_interval()

    def _tune_interval(self) -> None:
        runs, cost = self.state.thermalisation, self.algorithm.cost
        if model := self._autocorrelation_model(tunnelling_rate(runs, self.number)):
            self.state.check_every = best_interval(model, runs, self.number, self.settings, cost)
            self._note(f"{self.name}: the check interval is frozen at {self.state.check_every}")

    def _tour_progress(self, missing: np.ndarray, places: str, trips: int = 0) -> StageProgress:
        """Describe the production of walkers that tour some `places`, with these updates to go."""
        tally, left = self.state.production, float(missing.sum())
        visited = f"{np.count_nonzero(self.state.place_updates)} of {len(missing)} {places} visited"
        detail = f"{tally.updates} of {self.goal} updates, {visited}"
        if trips:
            detail += f", {trips} round trips"
        return StageProgress(tally, detail, tally.updates / (tally.updates + left), left, trips)

    def _sample(self, order: Order, block: Block, round_trips: int, **more: float) -> Sample:
        """Count a block as production, and make its sample."""
        self.state.production.add(block)
        position, weight = block.position, order.weight
        action, caloron = position.action, position.caloron._asdict() if position.caloron else {}
        schwinger_dyson = block.schwinger_dyson if order.measurements.schwinger_dyson else []
        return Sample(
            order.stream.walker,
            round_trips,
            block.stayed,
            math.nan if position.charge is None else position.charge,
            block.proposed_charge,
            action,
            weight.value(action),
            block.observables | more | caloron,
            [(*measurement, weight.value(measurement.action)) for measurement in schwinger_dyson],
            len(block.outcomes),
            block.shells,
        )


AnySampler = SectorSampler[Any, Any]
