"""The schedule decides which sectors work in each round, and for how long. It runs on rank 0."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hpc_muca.sampling.chain import Order
from hpc_muca.sampling.sector import FINISHED, PRODUCTION, STAGES, THERMALISATION, AnySampler


class Teams(NamedTuple):
    """What a schedule knows of the ranks.

    A team is a group of ranks that share a lattice. It holds one field of each sector, or a single
    field if the sectors run side by side.
    """

    number: int = 1  # how many teams there are
    side_by_side: bool = False  # whether each team keeps to one sector
    # The work that is worth a report to rank 0, in the units of `dynamics.costs`.
    round_cost: float = 0.0
    longest_order: float = math.inf  # the most updates to which an order may be lengthened


class Schedule:
    """The samplers of all sectors, which advance in rounds.

    In each round the teams carry out the `orders`, and each sector's `digest` takes in the answers.
    """

    def __init__(self, sectors: Sequence[AnySampler]) -> None:
        self.sectors = sectors

    def sector(self, number: int) -> AnySampler:
        """Return the sampler of the chains that began in this sector."""
        return next(sector for sector in self.sectors if sector.number == number)

    @property
    def stage(self) -> str:
        """The stage of the sector that is further behind."""
        return min((sector.stage for sector in self.sectors), key=STAGES.index)

    @property
    def activity(self) -> str:
        """That stage in words for people."""
        return next(sector.activity for sector in self.sectors if sector.stage == self.stage)

    def orders(self, teams: Teams) -> list[Order]:
        """Return the next round's work, or raise `StalledError` if a sector is getting nowhere."""
        for sector in self.sectors:
            sector.check()
        due = [sector for sector in self._due_sectors(teams) if sector.stage != FINISHED]
        orders = [order for sector in due for order in sector.orders()]
        if teams.number == 1:
            return orders
        if not teams.side_by_side and any(sector.thermalisation_run for sector in due):
            # The last slot of one sector is on the team that holds the first slot of the other.
            orders = [order for order in orders if order.slot < teams.number - 1]
        return self._lengthened(orders, teams)

    def _due_sectors(self, teams: Teams) -> list[AnySampler]:
        """Return the sectors whose turn it is.

        Sectors that share their ranks take each stage in turn, and alternate in production. A |Q| =
        1 start that fails then does so early. Thermalisation has only one chain per sector, so
        wherever there are two teams it runs side by side.
        """
        stage = self.stage
        if teams.side_by_side or (teams.number > 1 and stage == THERMALISATION):
            return [sector for sector in self.sectors if sector.can_go_on]
        due = [sector for sector in self.sectors if sector.stage == stage]
        return due if stage == PRODUCTION else due[:1]

    def _lengthened(self, orders: list[Order], teams: Teams) -> list[Order]:
        """Return the orders with so many blocks that all cost about the same.

        That cost is large enough for slow and fast blocks to average out, so teams seldom wait.
        """
        costs = [(order, self.sector(order.sector).block_cost(order)) for order in orders]
        most_blocks = {
            number: min(self.sector(number).most_blocks(order), teams.longest_order / order.length)
            for number, order in {order.sector: order for order in orders}.items()
        }
        aim = teams.round_cost
        if teams.side_by_side or self.stage == THERMALISATION:
            # The sectors are on different teams, and neither should have to wait for the other.
            aim = min(aim, *(cost * most_blocks[order.sector] for order, cost in costs))
            aim = max(aim, *(cost for _, cost in costs))
        return [
            order._replace(blocks=max(round(min(aim / cost, most_blocks[order.sector])), 1))
            for order, cost in costs
        ]
