"""Noticing that a sector's chains make no round trips, and naming the likely cause."""

from dataclasses import dataclass, field

from hpc_muca.errors import StalledError
from hpc_muca.sampling.chain import Block
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.weight import SplineWeight

# A run gives up after so many blocks in a row without a move, times `weight.patience`.
IDLE_BLOCKS = 25


def likely_cause(tally: Tally, sector: int) -> str | None:
    """Return why a sector's chains cannot move, if their acceptance rates explain it."""
    if tally.acceptance < 0.2:
        return (
            f"the Metropolis step accepts only {tally.acceptance:.0%} of the updates. Start a new "
            "run with more update.steps for HMC (or leave it out), a longer thermalisation, or a "
            "smaller weight.initial_change."
        )
    if tally.stay_rate < 0.2:
        remedy = (
            "a higher beta.min or a smaller volume"
            if sector == 0
            else "a lower beta.max or a larger Nt"
        )
        return (
            f"the sector check accepts only {tally.stay_rate:.0%} of the blocks of updates, as "
            "the others leave the sector. Start a new run with a smaller topology.check_every, "
            f"{remedy}."
        )
    return None


@dataclass
class Watchdog:
    """What has happened since any of the sector's chains last crossed the range."""

    tally: Tally = field(default_factory=Tally)
    idle_blocks: int = 0  # the blocks in a row that have not moved a field
    # The intervals between the knots of W that have been visited.
    intervals: list[int] = field(default_factory=list)

    def watch_block(self, block: Block) -> None:
        """Count a block, without regard to where it is in the range."""
        self.tally.add(block)
        self.idle_blocks = 0 if block.moved else self.idle_blocks + 1

    def watch(self, block: Block, crossed: bool, weight: SplineWeight) -> None:
        """Count a block and note where it is. If it has `crossed` the range, begin afresh."""
        if crossed:
            self.tally, self.intervals = Tally(), []
        self.watch_block(block)
        interval = weight.interval(block.position.action)
        if interval not in self.intervals:
            self.intervals.append(interval)

    def check(self, sector: int, weight: SplineWeight, round_trip: float, patience: float) -> None:
        """Raise `StalledError` if the chains have stopped moving, or have not crossed for long.

        `round_trip` is the updates that a round trip should take, and `patience` times as many are
        allowed.
        """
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
        """Describe the part of the range to which the chains are confined, and the remedies."""

        def beta(knot: int) -> float:
            slope = weight.slope(weight.low + knot * weight.spacing)
            return min(max(slope, weight.beta_min), weight.beta_max)

        lowest, highest = beta(max(self.intervals) + 1), beta(min(self.intervals))
        return (
            f"it is confined to β ≈ {lowest:.4g} to {highest:.4g}, by a phase transition in the "
            "range or by a poor weight W(S). Start a new run with a range wholly above Tc, a "
            "longer "
            "thermalisation.measuring, or a larger weight.initial_change."
        )
