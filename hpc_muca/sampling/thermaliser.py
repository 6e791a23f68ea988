"""The first stage of a sector: thermalising its chain, and tuning its updates. It runs on rank 0.

A single walker makes a `ThermalisationRun` at each of a few couplings. Along the way it tunes the
step count and the trajectory length of HMC, and at the end the check interval.
"""

from abc import ABC, abstractmethod
from typing import Generic

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.tuning import FIRST_LENGTH, StepTuner, cautious_steps, trial_trajectory
from hpc_muca.dynamics.update import Weight
from hpc_muca.errors import Note
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.interval import (
    AutocorrelationModel,
    best_interval,
    provisional_interval,
    tunnelling_rate,
)
from hpc_muca.sampling.settings import SECTOR_NAMES, ChainSettings
from hpc_muca.sampling.state import SectorT, StateT
from hpc_muca.sampling.thermalisation import ThermalisationRun
from hpc_muca.sampling.weight import FixedBeta

# A heatbath sweep would destroy a small caloron, so this trajectory heats a fresh one instead.
_GENTLE = Hmc(INTEGRATORS["omf4"], FIRST_LENGTH, cautious_steps(INTEGRATORS["omf4"], FIRST_LENGTH))


class Thermaliser(ABC, Generic[StateT, SectorT]):
    """The part of a `SectorSampler` that thermalises, and that knows the tuned updates."""

    def __init__(self, number: int, settings: ChainSettings, run_state: StateT, note: Note) -> None:
        """Direct the chains that began in sector `number`. `note` writes a line to the log."""
        self.number = number
        self.settings, self.config = settings, settings.config
        self.name = SECTOR_NAMES[number] if self.config.topology.constrained else f"chain {number}"
        self.state: SectorT = run_state.sectors[number]
        self._run_state = run_state
        self._note = note

    @abstractmethod
    def _autocorrelation_model(self, tunnelling_rate: float) -> AutocorrelationModel | None:
        """Return how the chain will move in production, or None to leave the interval untuned."""

    @property
    def algorithm(self) -> Hmc | Heatbath:
        """The update, as far as it has been tuned."""
        update = self.config.update
        if update.algorithm == "heatbath":
            return Heatbath(update.overrelaxation)
        return Hmc(
            INTEGRATORS[update.integrator],
            update.trajectory_length or self.state.lengths.length,
            self.state.tuner.steps,
            forces=self.settings.forces,
        )

    def _check_interval(self, sector: int) -> int:
        """Return a sector's updates per block: as configured, else as tuned, else provisional."""
        if given := self.config.topology.check_every:
            return given[sector]
        state = self._run_state.sectors[sector]
        return state.check_every or provisional_interval(state.thermalisation, sector)

    @property
    def block_length(self) -> int:
        """The updates in a block of this sector, or their mean if the lengths vary."""
        return self._check_interval(self.number)

    def _order(self, slot: int, weight: Weight) -> Order:
        """Return an order for one unmeasured block of the walker in this slot."""
        walker = self.state.walkers[slot]
        keeps_caloron = self.number == 1 and self.settings.keeps_sectors
        return Order(
            sector=self.number,
            slot=slot,
            stream=Stream(self.config.seed, self.number, walker.number, self._run_state.salt),
            position=walker.position,
            weight=weight,
            algorithm=self.algorithm,
            length=self.block_length,
            constrained=self.config.topology.constrained,
            cycle_index=self.state.phase if keeps_caloron and self.settings.varies_blocks else None,
            edge_moves=keeps_caloron and self.config.topology.edge_moves,
        )

    def _is_thermalising(self, sector: int) -> bool:
        return bool(self._run_state.sectors[sector].thermalisation[-1].phase(self.settings))

    @property
    def thermalisation_run(self) -> ThermalisationRun | None:
        """The fixed-β run that is in progress, or None once thermalisation is over."""
        if not self._is_thermalising(self.number):
            return None
        return next(run for run in self.state.thermalisation if run.phase(self.settings))

    def _is_tuning_length(self, run: ThermalisationRun) -> bool:
        """Return whether the chain is making trial trajectories, to choose the trajectory length.

        The length is chosen once, as soon as the first run has tuned the size of a step.
        """
        return (
            self.config.update.trajectory_length is None
            and run.phase(self.settings) == "measuring"
            and self.state.lengths.scouted < self.settings.tuning / 2
        )

    def _thermalisation_order(self, run: ThermalisationRun) -> Order:
        """Return the order for the next block of a thermalisation run."""
        order = self._order(0, FixedBeta(run.beta))
        if not run.heated:
            if self.number == 1:  # a check after every update keeps the caloron
                needs_gentle = run.is_fresh and isinstance(order.algorithm, Heatbath)
                algorithm = _GENTLE if needs_gentle else order.algorithm
                order = order._replace(algorithm=algorithm, length=1)
            return order._replace(metropolis=False, start=run.start)
        if isinstance(order.algorithm, Hmc) and self._is_tuning_length(run):
            trial = trial_trajectory(order.algorithm)
            return order._replace(algorithm=trial, length=min(order.length, 5))
        return order

    def _thermalise(self, run: ThermalisationRun, order: Order, block: Block) -> None:
        """Take in a block of a thermalisation run, and tune whatever is due."""
        state = self.state
        if isinstance(algorithm := self.algorithm, Hmc) and self._is_tuning_length(run):
            state.lengths.observe(block.outcomes)
            if not self._is_tuning_length(run):
                state.tuner = StepTuner(state.lengths.choose(algorithm))
                self._note(
                    f"{self.name}: the HMC trajectory length is tuned to {state.lengths.length:.3g}"
                )
            return
        if run.phase(self.settings) == "tuning" and self.config.update.steps is None:
            self._tune_steps(order, block, state.tuner)
        run.digest(block, self.number, self.settings)
        where = f"{self.name}, β = {run.beta:.6g}"
        if run.start is not None:
            self._note(
                f"{where}: the field has left its topological sector at the start of "
                "thermalisation, so another starting field is tried"
            )
        elif run.phase(self.settings) is None and run.width > 0:
            summary = run.summary(self.config.topology.constrained)
            if isinstance(algorithm, Hmc):
                summary += f"; integration steps per trajectory: {state.tuner.steps}"
            self._note(f"{where}: thermalised; {summary}")
            if not self.thermalisation_run and self.config.topology.check_every is None:
                self._tune_interval()

    def _tune_steps(self, order: Order, block: Block, tuner: StepTuner) -> None:
        """Let the tuner adjust its step count to the ΔH of this block's trajectories."""
        assert isinstance(order.algorithm, Hmc)
        delta_h = [outcome.delta_h for outcome in block.outcomes]
        tuner.observe(order.algorithm, delta_h, self.config.update.acceptance)

    def _tune_interval(self) -> None:
        """Choose the check interval for the rest of the run, if the method has a model for that."""
        runs = self.state.thermalisation
        if model := self._autocorrelation_model(tunnelling_rate(runs, self.number)):
            self.state.check_every = best_interval(
                model, runs, self.number, self.settings, self.algorithm.cost
            )
            self._note(
                f"{self.name}: the number of updates between two sector checks is tuned to "
                f"{self.state.check_every}"
            )
