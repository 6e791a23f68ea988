"""Counter-based random streams: what an update draws depends only on its chain and its number."""

from __future__ import annotations

import numpy as np

MOMENTA, METROPOLIS = range(2)  # what the numbers are for; each purpose has its own counters


class Stream:
    """The random numbers of one chain. It has no state, so a checkpoint need store none."""

    def __init__(self, seed: int, sector: int, walker: int = 0) -> None:
        sequence = np.random.SeedSequence(seed, spawn_key=(sector, walker))
        self.key = int(sequence.generate_state(1, np.uint64)[0] >> np.uint64(1))
        self._bits = np.random.Philox(key=self.key)
        self._start = self._bits.state
        self._generator = np.random.Generator(self._bits)

    def generator(self, update: int, purpose: int) -> np.random.Generator:
        """Numbers that belong to no link. The generator is valid until the next call."""
        self._start["state"]["counter"][2:] = purpose, update
        self._bits.state = self._start
        return self._generator
