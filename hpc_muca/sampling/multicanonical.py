"""The paper's method as a whole: which sector does what next. Runs on rank 0."""

from __future__ import annotations

import math
from collections.abc import Callable

from hpc_muca.dynamics.tuning import StepTuner, cautious_steps
from hpc_muca.sampling import survey
from hpc_muca.sampling.builder import Builder, trips_per_period
from hpc_muca.sampling.chain import Order
from hpc_muca.sampling.fixed_beta import FixedBetaRun
from hpc_muca.sampling.sector import BUILDING, FINISHED, PRODUCTION, STAGES, THERMALISATION, Sector
from hpc_muca.sampling.settings import SECTORS, Settings
from hpc_muca.sampling.state import SectorState, State
from hpc_muca.sampling.weight import SplineWeight, shifted_guess

_LARGEST_CHANGE = 100.0
_SMALL_CHANGE = 2.0  # enough to mend the shifted guess


def _initial_change(widths: float) -> float:
    """How much the first round trip should change W, over a range of so many widths of S.

    The guess errs in proportion to the range: the paper's spans 300 widths, and it starts at 100.
    In a narrow range the knots lie so close that a large deposit would make W′ wild.
    """
    return min(widths / 3, widths**2 / 18, _LARGEST_CHANGE)


def initial_state(settings: Settings) -> State:
    """Q = 0 heats up from the cold field. |Q| = 1 starts where a caloron lives most easily."""
    low, high = settings.beta_min, settings.beta_max
    steps = settings.steps or cautious_steps(settings.integrator, settings.trajectory_length)

    def sector(first: float, *others: float) -> SectorState:
        runs = [FixedBetaRun(first, start=0), *(FixedBetaRun(beta, None) for beta in others)]
        return SectorState(StepTuner(steps), runs)

    return State((sector(high, math.sqrt(low * high), low), sector(low, high)))


class Multicanonical:
    """Directs a run, in rounds: `orders`, then each sector's `digest`."""

    def __init__(self, settings: Settings, state: State, note: Callable[[str], None]) -> None:
        self.settings, self.state, self._note = settings, state, note
        self.sectors = [Sector(number, settings, state, note) for number in SECTORS]

    @property
    def stage(self) -> str:
        """That of the sector which is further behind."""
        return min((sector.stage for sector in self.sectors), key=STAGES.index)

    def orders(self, side_by_side: bool) -> list[Order]:
        """The next round's work. Raises `StalledError` if a sector is getting nowhere.

        Sectors that share their ranks take each stage in turn, so that a |Q| = 1 start that fails
        does so early; in production they alternate. Side by side, each goes at its own pace.
        """
        for sector in self.sectors:
            sector.check()
        zero = self.sectors[0]
        if not side_by_side:
            due = [sector for sector in self.sectors if sector.stage == self.stage]
            due = due if self.stage == PRODUCTION else due[:1]
        elif zero.stage == THERMALISATION:  # building needs its results
            due = [sector for sector in self.sectors if sector.stage == THERMALISATION]
        else:
            due = self.sectors
        for sector in due:
            if sector.stage == BUILDING and not sector.state.builder:
                self._begin_building(sector)
        return [order for sector in due if sector.stage != FINISHED for order in sector.orders()]

    def _begin_building(self, sector: Sector) -> None:
        settings, zero = self.settings, self.state.sectors[0]
        widths = survey.span(zero.fixed_runs)
        change = settings.initial_change or _initial_change(widths)
        guess: SplineWeight
        if sector.number == 0:
            guess = survey.first_guess(zero.fixed_runs, settings.knots)
        else:
            assert zero.builder
            # Side by side W for Q = 0 is still rough, and its unfinished deposits would mislead.
            source = zero.builder.weight if zero.builder.frozen else zero.builder.guess
            guess = shifted_guess(source, settings.log_temperature)
            change = min(change, _SMALL_CHANGE) if zero.builder.frozen else change
        round_trip = sector.round_trip_updates()
        samples = round_trip / sector.block_length * trips_per_period(len(sector.state.walkers))
        sector.state.builder = Builder(guess, guess, change * len(guess.values) / samples)
        self._note(
            f"{sector.name}: building W on {len(guess.values)} knots over {widths:.0f} widths of "
            f"S; a round trip should take about {round_trip:.0f} updates"
        )
