"""Choosing how many updates to make between two sector checks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.sampling import survey
from hpc_muca.sampling.fixed_beta import FixedBetaRun
from hpc_muca.sampling.settings import Settings

FIRST_INTERVALS = (10, 5)  # the paper's, by sector
MOST_LEAK = 0.25  # the share of rejected blocks up to which the improved estimator's bias is known
_LONGEST = 200
_BLOCKS_PER_TRIP = 8  # with fewer, block ends would miss round trips
_TIMES_PER_TRIP = 10  # autocorrelation times of S


def leak_rate(runs: Sequence[FixedBetaRun]) -> float:
    """The chance per update to leave the sector, at the worst coupling.

    Half a rejected block is added: a short run that saw none does not show that there are none.
    """
    tallies = [run.tally for run in runs]
    seen = max(-math.log(max(t.stayed, 0.5) / t.blocks) * t.blocks / t.updates for t in tallies)
    return seen + 0.5 / sum(t.updates for t in tallies)


def best_interval(runs: Sequence[FixedBetaRun], settings: Settings, update_cost: float) -> int:
    """The interval that gives the most independent samples per unit of cost."""
    leak, longest = leak_rate(runs), float(_LONGEST)
    if settings.nodes:
        time = 2 / float(np.mean([run.mobility for run in runs]))
    else:
        trip = survey.round_trip_updates(survey.span(runs), runs, block=0)
        time, longest = trip / _TIMES_PER_TRIP, min(longest, trip / _BLOCKS_PER_TRIP)
    if settings.uses_every_update:
        longest = min(longest, -math.log(1 - MOST_LEAK) / leak)
    lengths = np.arange(1, max(int(longest), 1) + 1)
    stay = np.exp(-leak * lengths)
    if settings.uses_every_update:
        samples = lengths * stay / (2 - stay)
    else:  # block ends decorrelate by exp(−length/time), unless the block is rejected
        correlation = 1 - stay + stay * np.exp(-lengths / time)
        samples = (1 - correlation) / (1 + correlation)
    return int(lengths[np.argmax(samples / (lengths * update_cost + settings.check_cost))])
