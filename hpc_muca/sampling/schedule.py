"""Which sector does what next. Runs on rank 0."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hpc_muca.sampling.chain import Order
from hpc_muca.sampling.sector import FINISHED, PRODUCTION, STAGES, THERMALISATION, AnySampler


class Teams(NamedTuple):
    """What a schedule knows of the ranks. A team holds one lattice of each sector, or of one."""

    number: int = 1
    side_by_side: bool = False  # whether each team keeps to one sector
    round_cost: float = 0.0  # worth a report to rank 0, in the units of `dynamics.costs`
    longest_order: float = math.inf  # in updates


class Schedule:
    """Directs a run, in rounds: `orders`, then each sector's `digest`."""

    def __init__(self, sectors: Sequence[AnySampler]) -> None:
        self.sectors = sectors

    def sector(self, number: int) -> AnySampler:
        return next(sector for sector in self.sectors if sector.number == number)

    @property
    def stage(self) -> str:
        """That of the sector which is further behind."""
        return min((sector.stage for sector in self.sectors), key=STAGES.index)

    def orders(self, teams: Teams) -> list[Order]:
        """The next round's work. Raises `StalledError` if a sector is getting nowhere."""
        for sector in self.sectors:
            sector.check()
        due = [sector for sector in self._due(teams) if sector.stage != FINISHED]
        orders = [order for sector in due for order in sector.orders()]
        if teams.number == 1:
            return orders
        if not teams.side_by_side and any(sector.thermalisation_run for sector in due):
            # The last slot of one sector is on the team that holds the first slot of the other.
            orders = [order for order in orders if order.slot < teams.number - 1]
        return self._lengthened(orders, teams)

    def _due(self, teams: Teams) -> list[AnySampler]:
        """Sectors that share their ranks take each stage in turn, and alternate in production.

        A |Q| = 1 start that fails then does so early. Thermalisation has only one chain per sector,
        so wherever there are two teams it runs side by side.
        """
        stage = self.stage
        if teams.side_by_side or (teams.number > 1 and stage == THERMALISATION):
            return [sector for sector in self.sectors if sector.can_go_on]
        due = [sector for sector in self.sectors if sector.stage == stage]
        return due if stage == PRODUCTION else due[:1]

    def _lengthened(self, orders: list[Order], teams: Teams) -> list[Order]:
        """All to about the same cost, and to one over which slow and fast blocks average out."""
        costs = [self.sector(order.sector).block_cost(order) for order in orders]
        most = {
            number: min(self.sector(number).most_blocks(order), teams.longest_order / order.length)
            for number, order in {order.sector: order for order in orders}.items()
        }
        pairs = list(zip(orders, costs, strict=True))
        aim = teams.round_cost
        if (
            teams.side_by_side or self.stage == THERMALISATION
        ):  # then no sector can wait for another
            aim = min(aim, *(cost * most[order.sector] for order, cost in pairs))
            aim = max(aim, *(cost for _, cost in pairs))
        return [
            order._replace(blocks=max(round(min(aim / cost, most[order.sector])), 1))
            for order, cost in pairs
        ]
