"""The ensemble of chains that cross a range under one weight. Its bins are whole round trips."""

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.physics.samples import Columns
from hpc_muca.statistics.bins import bin_starts
from hpc_muca.statistics.ensemble import Ensemble, LogWeight
from hpc_muca.statistics.estimate import TINY
from hpc_muca.statistics.modes import Modes

_BINS_THAT_REACH = 5  # so many bins must reach a value of S for the weight there to be known


class RoundTripEnsemble(Ensemble):
    """Samples in bins of whole round trips.

    The samples need the columns `walker`, `round_trips`, `action` and `weight`. The slowest of S
    and the `watched` columns sets the shortest length of a bin.
    """

    def __init__(
        self,
        samples: Columns,
        log_weight: LogWeight,
        watched: Sequence[str] = (),
        chosen: np.ndarray | None = None,
    ) -> None:
        super().__init__(samples, log_weight, chosen)
        walkers, trips = self.columns["walker"], self.columns["round_trips"]
        self._walker_ends = np.append(np.flatnonzero(np.diff(walkers)) + 1, len(walkers))
        self._walker_starts = np.append(0, self._walker_ends[:-1])
        trips_by_walker = trips[self._walker_ends - 1]
        self.round_trips = int(trips_by_walker.sum())
        lengths = self._walker_ends - self._walker_starts
        self.trips_per_walker = float(np.average(trips_by_walker, weights=lengths))
        self._series = self._fluctuations(watched)
        self.modes = Modes(self._series, watched, self._walker_starts)
        self.bin_starts, self.independent_bins = bin_starts(walkers, trips, self.modes.slowest_time)
        # The tests of overlap need bins that are whole stretches of one chain, which these are.
        self._overlap_bin_starts = self.bin_starts

    def _fluctuations(self, watched: Sequence[str]) -> Columns:
        """Return the series whose autocorrelations are measured."""
        return self.columns

    def drift(self, above: np.ndarray, below: np.ndarray) -> float:
        """Return half the change in ln(Σ above / Σ below) between the halves of the chains.

        Both arguments hold one weight per sample. In equilibrium the result scatters about zero by
        the error of that logarithm, or by less.
        """
        middles = (self._walker_starts + self._walker_ends) // 2
        cuts = np.stack([self._walker_starts, middles], axis=1).ravel()

        def growth(weights: np.ndarray) -> float:
            early, late = np.add.reduceat(weights, cuts).reshape(-1, 2).sum(axis=0).clip(TINY)
            return math.log(late) - math.log(early)

        return (growth(above) - growth(below)) / 2

    def effective_bins(self, beta: float, chosen: np.ndarray | bool = True) -> float:
        """Return how many bins share the chosen samples' weight at this β, as (Σw)² / Σw²."""
        sums = np.add.reduceat(self.reweighting_factors(beta) * chosen, self._overlap_bin_starts)
        return float(sums.sum() ** 2 / (sums**2).sum())

    def tail_weight(self, beta: float, column: str, chosen: np.ndarray | bool = True) -> float:
        """Return the share of the weight at β that lies at values of `column` which few bins reach.

        The worse of the two tails counts. The share is small only if the weight has died away
        before the samples end. Otherwise more of it lies where no chain has been, and the error
        knows nothing of that.
        """
        weights = self.reweighting_factors(beta) * chosen
        shares = []
        for sign in (1, -1):
            values = np.where(chosen, sign * self.columns[column], -np.inf)
            furthest = np.sort(np.maximum.reduceat(values, self._overlap_bin_starts))
            reached = furthest[-_BINS_THAT_REACH:][0]
            shares.append(weights[values > reached].sum() / max(weights.sum(), TINY))
        return float(max(shares))
