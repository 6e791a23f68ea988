"""Counter-based random streams: what an update draws depends only on its chain and its number."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

# The purposes for which an update draws random numbers. Each has its own counters, so the numbers
# of one purpose do not depend on how many another has drawn.
MOMENTA, METROPOLIS, SCHEDULE, COUPLING, BIAS, PARTIAL_SWEEP = range(6)


@dataclass(frozen=True)
class Stream:
    """The random numbers of one chain. It has no state, so a checkpoint need store none."""

    seed: int
    sector: int = 0
    walker: int = 0
    salt: int = 0  # sets apart runs with the same seed but other physics, which may be joined later

    @property
    def key(self) -> int:
        """Return the chain's 63-bit key, from which the kernels draw the numbers of each link."""
        return _philox(self)[0]

    def generator(self, update: int, purpose: int) -> np.random.Generator:
        """Return the generator of an update's numbers for one purpose, which belong to no link.

        All calls for one chain reset and return the same object, so it is valid until the next.
        """
        _, state, generator = _philox(self)
        state["state"]["counter"][2:] = purpose, update
        generator.bit_generator.state = state
        return generator


@cache
def _philox(stream: Stream) -> tuple[int, dict[str, Any], np.random.Generator]:
    """Return a chain's key, the initial state of its Philox generator, and that generator.

    They are cached, because making a generator is slow.
    """
    salt = (stream.salt,) if stream.salt else ()
    sequence = np.random.SeedSequence(stream.seed, spawn_key=(stream.sector, stream.walker, *salt))
    key = int(sequence.generate_state(1, np.uint64)[0]) >> 1
    bit_generator = np.random.Philox(key=key)
    return key, dict(bit_generator.state), np.random.Generator(bit_generator)
