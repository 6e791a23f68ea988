"""Counter-based random streams: what an update draws depends only on its chain and its number."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

# What the numbers are for. Each purpose has its own counters.
MOMENTA, METROPOLIS, SCHEDULE, COUPLING, BIAS, PARTIAL_SWEEP = range(6)


@cache
def _source(stream: Stream) -> tuple[int, dict, np.random.Generator]:
    """A chain's 63-bit key, and a generator with its first state. Making one is slow."""
    chain = stream.sector, stream.walker, *([stream.salt] if stream.salt else [])
    sequence = np.random.SeedSequence(stream.seed, spawn_key=chain)
    key = int(sequence.generate_state(1, np.uint64)[0]) >> 1
    bits = np.random.Philox(key=key)
    return key, dict(bits.state), np.random.Generator(bits)


@dataclass(frozen=True)
class Stream:
    """The random numbers of one chain. It has no state, so a checkpoint need store none."""

    seed: int
    sector: int = 0
    walker: int = 0
    salt: int = 0  # sets apart runs of other physics with the same seed, which may be joined

    @property
    def key(self) -> int:
        return _source(self)[0]

    def generator(self, update: int, purpose: int) -> np.random.Generator:
        """Numbers that belong to no link. The generator is valid until the next call."""
        _, state, generator = _source(self)
        state["state"]["counter"][2:] = purpose, update
        generator.bit_generator.state = state
        return generator
