"""Choosing how many updates to make between two sector checks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_muca.sampling.settings import ChainSettings
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.thermalisation import ThermalisationRun

FIRST_INTERVALS = (10, 5)  # the paper's, by sector
# Using the states inside blocks biases ln_ratio by at most this share of itself, per share of
# rejected blocks, by sector. `docs/method.md` derives the first, and the second is measured.
BIAS_PER_REJECTION = (1.0, 0.25)
SMALL_BIAS = 0.01
_AIMED_LEAK, _PROVISIONAL_LEAK = 0.8 * SMALL_BIAS / BIAS_PER_REJECTION[1], 0.5
_LONGEST, _NEARLY = 200, 0.95
UNSEEN = (0.5, 3.0)  # rejected blocks that may have been missed, by sector
# From this Nt/2 on the caloron is lost in rare bursts, whose rate thermalisation cannot measure.
_SELDOM_LOST = 4
_BLOCKS_PER_TRIP = 8  # with fewer, block ends would miss round trips


def _rate(tally: Tally) -> float:
    return -math.log(max(tally.stayed, 0.5) / tally.blocks) * tally.blocks / tally.updates


def provisional_interval(runs: Sequence[ThermalisationRun], sector: int) -> int:
    """The paper's, or less where the blocks so far show that it would hold the chain still."""
    leak = max((_rate(run.trial) for run in runs if run.trial.blocks > 1), default=0.0)
    longest = -math.log(1 - _PROVISIONAL_LEAK) / max(leak, 1e-9)
    return max(min(int(longest), FIRST_INTERVALS[sector]), 1)


def tunnelling_rate(runs: Sequence[ThermalisationRun], sector: int) -> float:
    """The chance per update to leave the sector, at the worst coupling.

    A short run that saw no rejections does not show that there are none. In |Q| = 1 they come in
    bursts, whenever the caloron is small.
    """
    tallies = [run.tally for run in runs]
    return max(*map(_rate, tallies), UNSEEN[sector] / sum(t.updates for t in tallies))


class AutocorrelationModel(NamedTuple):
    """How a chain moves, per update."""

    leak: float
    time: float  # in which S loses its memory
    round_trip: float = math.inf
    local: int = 0  # the longest block for the local estimator, if that is in use

    def samples(self, lengths: np.ndarray | int, inside: bool) -> np.ndarray:
        """The independent samples in a block: in updates if those `inside` it count."""
        stay = np.exp(-self.leak * np.asarray(lengths))
        if inside:
            return lengths * stay / (2 - stay)
        correlation = 1 - stay + stay * np.exp(-np.asarray(lengths) / self.time)
        return (1 - correlation) / (1 + correlation)

    def interval(self, sector: int, inside: bool, check_cost: float) -> int:
        """The shortest that gives nearly the most samples per cost, which is in updates."""
        longest = min(_LONGEST, self.round_trip / _BLOCKS_PER_TRIP)
        if self.local and sector:
            longest = min(longest, self.local)
            if self.local >= _SELDOM_LOST:
                return max(int(longest), 1)
        elif inside and sector:
            longest = min(longest, -math.log(1 - _AIMED_LEAK) / self.leak)
        lengths = np.arange(1, max(int(longest), 1) + 1)
        merits = self.samples(lengths, inside) / (lengths + check_cost)
        return int(lengths[np.argmax(merits >= _NEARLY * merits.max())])


def best_interval(
    motion: AutocorrelationModel,
    runs: Sequence[ThermalisationRun],
    sector: int,
    settings: ChainSettings,
    cost: float,
) -> int:
    """For updates of this cost."""
    # A block leaves Q = 0 no more often than Z1/Z0, however long it is.
    is_tight = bool(np.mean([1 - run.tally.stay_rate for run in runs]) <= SMALL_BIAS)
    inside = settings.needs.uses_every_update and (sector > 0 or is_tight)
    motion = motion._replace(local=settings.needs.longest_block)
    return motion.interval(sector, inside, settings.check_cost / cost)
