"""Choosing the check interval, which is the number of updates between two sector checks.

Short blocks spend most of their time on the gradient flow of the sector check. Long ones often
leave their sector, and are rejected.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_muca.sampling.settings import ChainSettings
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.thermalisation import ThermalisationRun

FIRST_INTERVALS = (10, 5)  # the check intervals of the paper, by sector
# Using the states inside blocks biases ln_ratio by at most this share of itself, per share of
# rejected blocks, by sector. `docs/method.md` derives the first, and the second is measured.
BIAS_PER_REJECTION = (1.0, 0.25)
SMALL_BIAS = 0.01  # the relative bias that is tolerated when an interval is chosen
# The rejection rate to aim at in |Q| = 1, if the states inside blocks are used.
_AIMED_REJECTION_RATE = 0.8 * SMALL_BIAS / BIAS_PER_REJECTION[1]
_PROVISIONAL_REJECTION_RATE = 0.5  # the highest that is allowed until the interval is tuned
_LONGEST_INTERVAL = 200  # updates
_NEARLY_BEST = 0.95  # the share of the best efficiency that is good enough
UNSEEN_REJECTIONS = (
    0.5,
    3.0,
)  # the rejected blocks that thermalisation may have missed by chance, by sector
# From this Nt/2 on the caloron is lost in rare bursts, whose rate thermalisation cannot measure.
_SELDOM_LOST = 4
_BLOCKS_PER_TRIP = 8  # the fewest in a round trip, as block ends would otherwise miss some trips


def _measured_tunnelling_rate(tally: Tally) -> float:
    """Return the rate r per update, where a block of n updates is accepted with chance exp(−rn)."""
    return -math.log(max(tally.stayed, 0.5) / tally.blocks) * tally.blocks / tally.updates


def provisional_interval(runs: Sequence[ThermalisationRun], sector: int) -> int:
    """Return the paper's interval, or a shorter one if most blocks would then be rejected."""
    rates = [_measured_tunnelling_rate(run.trial) for run in runs if run.trial.blocks > 1]
    longest = -math.log(1 - _PROVISIONAL_REJECTION_RATE) / max([*rates, 1e-9])
    return max(min(int(longest), FIRST_INTERVALS[sector]), 1)


def tunnelling_rate(runs: Sequence[ThermalisationRun], sector: int) -> float:
    """Return the chance per update of leaving the sector, at the coupling where it is largest.

    A short run that saw no rejections does not show that there are none. In |Q| = 1 they come in
    bursts, whenever the caloron is small.
    """
    tallies = [run.tally for run in runs]
    return max(
        *map(_measured_tunnelling_rate, tallies),
        UNSEEN_REJECTIONS[sector] / sum(t.updates for t in tallies),
    )


class AutocorrelationModel(NamedTuple):
    """A model of how fast a chain decorrelates, which predicts the worth of a block."""

    tunnelling_rate: float  # the chance per update of leaving the sector
    autocorrelation_time: float  # the updates in which S loses its memory
    round_trip: float = math.inf  # the updates in a round trip, if the method makes any
    longest_block: int = 0  # the local estimator's limit in |Q| = 1, or 0 if there is none

    def samples(self, lengths: np.ndarray | int, uses_every_update: bool) -> np.ndarray:
        """Return the independent samples that a block of each length gives.

        If the states inside blocks are used, return instead the updates that the block is worth,
        compared with those of a chain that is never rejected.
        """
        acceptance = np.exp(-self.tunnelling_rate * np.asarray(lengths))
        if uses_every_update:
            return np.asarray(lengths * acceptance / (2 - acceptance))
        memory = np.exp(-np.asarray(lengths) / self.autocorrelation_time)
        correlation = 1 - acceptance + acceptance * memory
        return np.asarray((1 - correlation) / (1 + correlation))

    def interval(self, sector: int, uses_every_update: bool, check_cost: float) -> int:
        """Return the shortest interval that gives nearly the most samples per cost.

        `check_cost` is the cost of a sector check, in units of the cost of an update.
        """
        longest = min(_LONGEST_INTERVAL, self.round_trip / _BLOCKS_PER_TRIP)
        if sector == 1 and self.longest_block:
            longest = min(longest, self.longest_block)
            if self.longest_block >= _SELDOM_LOST:
                return max(int(longest), 1)
        elif sector == 1 and uses_every_update:
            longest = min(longest, -math.log(1 - _AIMED_REJECTION_RATE) / self.tunnelling_rate)
        lengths = np.arange(1, max(int(longest), 1) + 1)
        efficiencies = self.samples(lengths, uses_every_update) / (lengths + check_cost)
        return int(lengths[np.argmax(efficiencies >= _NEARLY_BEST * efficiencies.max())])


def best_interval(
    model: AutocorrelationModel,
    runs: Sequence[ThermalisationRun],
    sector: int,
    settings: ChainSettings,
    update_cost: float,
) -> int:
    """Return the check interval for production, from the runs of a sector's thermalisation.

    `update_cost` is in the units of `dynamics.costs`.
    """
    # A block leaves Q = 0 no more often than Z1/Z0, however long it is.
    is_seldom_rejected = bool(np.mean([1 - run.tally.stay_rate for run in runs]) <= SMALL_BIAS)
    uses_every_update = settings.needs.uses_every_update and (sector > 0 or is_seldom_rejected)
    model = model._replace(longest_block=settings.needs.longest_block)
    return model.interval(sector, uses_every_update, settings.check_cost / update_cost)
