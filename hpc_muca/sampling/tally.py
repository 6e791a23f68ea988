"""Counting what the chains of a stage have done."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hpc_muca.sampling.chain import Block

_LARGEST_EXPONENT = 50.0  # keeps the sum finite after a wild trajectory


@dataclass
class Tally:
    updates: int = 0
    accepted: int = 0
    blocks: int = 0
    stayed: int = 0
    boltzmann_sum: float = 0.0  # of exp(−ΔH)

    def add(self, block: Block) -> None:
        self.blocks += 1
        self.stayed += block.stayed
        for outcome in block.outcomes:
            self.updates += 1
            self.accepted += outcome.accepted
            self.boltzmann_sum += math.exp(min(-outcome.delta_h, _LARGEST_EXPONENT))

    @property
    def acceptance(self) -> float:
        return self.accepted / max(self.updates, 1)

    @property
    def stay_rate(self) -> float:
        return self.stayed / max(self.blocks, 1)

    def __str__(self) -> str:
        return f"{self.acceptance:.0%} of updates accepted, {self.stay_rate:.0%} of blocks stay"
