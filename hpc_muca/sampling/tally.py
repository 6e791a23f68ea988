"""Counting what the chains of a stage have done."""

import math
from dataclasses import dataclass

from hpc_muca.sampling.chain import Block

_LARGEST_EXPONENT = 50.0  # keeps the sum finite after a wild trajectory


@dataclass
class Tally:
    """The numbers of updates and blocks, and how many of each were accepted."""

    updates: int = 0
    accepted: int = 0  # the updates that the Metropolis test has accepted
    blocks: int = 0
    stayed: int = 0  # the blocks that the sector check has accepted
    boltzmann_sum: float = 0.0  # the sum of exp(−ΔH) over the updates, whose mean should be 1

    def add(self, block: Block) -> None:
        """Count a block and its updates."""
        self.blocks += 1
        self.stayed += block.stayed
        for outcome in block.outcomes:
            self.updates += 1
            self.accepted += outcome.accepted
            self.boltzmann_sum += math.exp(min(-outcome.delta_h, _LARGEST_EXPONENT))

    @property
    def acceptance(self) -> float:
        """The share of the updates that the Metropolis test has accepted."""
        return self.accepted / max(self.updates, 1)

    @property
    def stay_rate(self) -> float:
        """The share of the blocks that the sector check has accepted."""
        return self.stayed / max(self.blocks, 1)

    def describe(self, has_sector_check: bool) -> str:
        """Give the acceptance rates in words for the log."""
        words = f"Metropolis acceptance {self.acceptance:.0%}"
        if has_sector_check:
            words += f", sector-check acceptance {self.stay_rate:.0%}"
        return words
