"""Which sector does what next. Runs on rank 0."""

from __future__ import annotations

from collections.abc import Sequence

from hpc_muca.sampling.chain import Order
from hpc_muca.sampling.sector import FINISHED, PRODUCTION, STAGES, SectorSampler


class Schedule:
    """Directs a run, in rounds: `orders`, then each sector's `digest`."""

    def __init__(self, sectors: Sequence[SectorSampler]) -> None:
        self.sectors = sectors

    def sector(self, number: int) -> SectorSampler:
        return next(sector for sector in self.sectors if sector.number == number)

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
        stages = {sector: sector.stage for sector in self.sectors}
        if not side_by_side:
            stage = min(stages.values(), key=STAGES.index)
            due = [sector for sector in self.sectors if stages[sector] == stage]
            due = due if stage == PRODUCTION else due[:1]
        else:
            due = [sector for sector in self.sectors if sector.can_go_on]
        return [order for sector in due if stages[sector] != FINISHED for order in sector.orders()]
