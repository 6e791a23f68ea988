"""Noticing that a sector's chains make no round trips, and naming the likely cause."""

from __future__ import annotations

from dataclasses import dataclass, field

from hpc_muca.errors import StalledError
from hpc_muca.sampling.chain import Block
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.weight import SplineWeight

IDLE_BLOCKS = 25  # times the patience: so many blocks in a row without a move end the wait early


def likely_cause(tally: Tally, sector: int) -> str | None:
    """Why chains with these acceptances cannot move, if the acceptances explain it."""
    if tally.acceptance < 0.2:
        return (
            f"the Metropolis step accepts only {tally.acceptance:.0%} of the updates. Start a new "
            "run with more update.steps for HMC (or leave it out), a longer thermalisation, or a "
            "smaller weight.initial_change."
        )
    if tally.stay_rate < 0.2:
        remedy = (
            "a higher beta.min or a smaller volume",
            "a lower beta.max or a larger Nt",
        )[sector]
        return (
            f"only {tally.stay_rate:.0%} of the blocks stay in the sector. Start a new run with "
            f"a smaller topology.check_every, {remedy}."
        )
    return None


@dataclass
class Watchdog:
    """What has happened since any of the sector's chains last crossed the range."""

    tally: Tally = field(default_factory=Tally)
    idle_blocks: int = 0
    intervals: list[int] = field(default_factory=list)  # of the weight, that were visited

    def watch_block(self, block: Block) -> None:
        self.tally.add(block)
        self.idle_blocks = 0 if block.moved else self.idle_blocks + 1

    def watch(self, block: Block, crossed: bool, weight: SplineWeight) -> None:
        if crossed:
            self.tally, self.intervals = Tally(), []
        self.watch_block(block)
        interval = weight.interval(block.position.action)
        if interval not in self.intervals:
            self.intervals.append(interval)

    def check(self, sector: int, weight: SplineWeight, round_trip: float, patience: float) -> None:
        """Give up after `patience` times the updates that a round trip should take."""
        if self.idle_blocks > IDLE_BLOCKS * patience:
            symptom = f"has not moved in {self.idle_blocks} blocks"
        elif self.tally.updates > patience * round_trip:
            symptom = (
                f"has not crossed its range in {self.tally.updates} updates, where a round trip "
                f"should take about {round_trip:.0f}"
            )
        else:
            return
        raise StalledError(
            f"the {SECTOR_NAMES[sector]} chain makes no round trips: it {symptom}. Likely cause: "
            f"{likely_cause(self.tally, sector) or self._confinement(weight)} "
            "To wait longer instead, raise weight.patience and resume."
        )

    def _confinement(self, weight: SplineWeight) -> str:
        def beta(knot: int) -> float:
            slope = weight.slope(weight.low + knot * weight.spacing)
            return min(max(slope, weight.beta_min), weight.beta_max)

        lowest, highest = beta(max(self.intervals) + 1), beta(min(self.intervals))
        return (
            f"it is confined to β ≈ {lowest:.4g} to {highest:.4g}, by a phase transition in the "
            "range or by a poor W. Start a new run with a range wholly above Tc, a longer "
            "thermalisation.measuring, or a larger weight.initial_change."
        )
