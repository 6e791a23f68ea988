"""A method as a whole: which sector does what next. Runs on rank 0."""

from __future__ import annotations

import math
from collections.abc import Callable

from hpc_muca.dynamics.tuning import FIRST_LENGTH, StepTuner, cautious_steps
from hpc_muca.sampling.chain import Order
from hpc_muca.sampling.charge import ChargeSector
from hpc_muca.sampling.fixed_beta import FixedBetaRun
from hpc_muca.sampling.multicanonical import MulticanonicalSector
from hpc_muca.sampling.sector import FINISHED, PRODUCTION, STAGES, Sector
from hpc_muca.sampling.settings import Settings
from hpc_muca.sampling.slope import SlopeSector
from hpc_muca.sampling.state import SectorState, State


def initial_state(settings: Settings) -> State:
    """Q = 0 heats up from the cold field. |Q| = 1 starts where a caloron lives most easily."""
    low, high = settings.beta_min, settings.beta_max
    length = settings.trajectory_length or FIRST_LENGTH
    steps = settings.steps or cautious_steps(settings.integrator, length)

    def sector(first: float, *others: float) -> SectorState:
        runs = [FixedBetaRun(first, start=0), *(FixedBetaRun(beta, None) for beta in others)]
        return SectorState(StepTuner(steps), runs, node_updates=[0] * len(settings.nodes))

    if charge := settings.charge:
        return State((sector(*charge.couplings[::-1]), sector(*charge.couplings)))
    middle = [] if settings.nodes or settings.scans else [math.sqrt(low * high)]  # for a guess
    is_alone = settings.sectors == (1,)
    return State((sector(high, *middle, low), sector(low, *middle * is_alone, high)))


class Method:
    """Directs a run, in rounds: `orders`, then each sector's `digest`."""

    def __init__(self, settings: Settings, state: State, note: Callable[[str], None]) -> None:
        self.settings, self.state = settings, state
        kind: type[Sector] = SlopeSector if settings.nodes else MulticanonicalSector
        kind = ChargeSector if settings.charge else kind
        self.sectors: list[Sector] = [kind(n, settings, state, note) for n in settings.sectors]

    def sector(self, number: int) -> Sector:
        return self.sectors[self.settings.sectors.index(number)]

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
        stage = self.stage
        if not side_by_side:
            due = [sector for sector in self.sectors if sector.stage == stage]
            due = due if stage == PRODUCTION else due[:1]
        else:
            due = [sector for sector in self.sectors if sector.can_go_on]
        return [order for sector in due if sector.stage != FINISHED for order in sector.orders()]
