"""The ensemble of the samples at one fixed coupling, whose bins are of equal length."""

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.physics.samples import Columns, chain_starts
from hpc_muca.statistics.bins import MOST_BINS, autocorrelation_time, bin_length
from hpc_muca.statistics.controls import Control, best_coefficient, control_means
from hpc_muca.statistics.ensemble import Ensemble
from hpc_muca.statistics.estimate import TINY, Estimate
from hpc_muca.statistics.modes import Modes

_FALLBACK_BINS = 4  # a run that is too short still gets a rough error from so many
_FEWEST_STATES, _FEWEST_VISITS = 10, 8
_EARLY = 0.2  # the share of each visit that is compared with the rest


def _equal_weights(samples: Columns, beta: float, origin: float) -> np.ndarray:
    return np.zeros(len(samples["action"]))


class FixedCouplingEnsemble(Ensemble):
    """The samples whose column `beta` has this value. They all have the same weight."""

    def __init__(
        self,
        samples: Columns,
        beta: float,
        watched: Sequence[str] = (),
        integrand: str = "action",
        controls: Sequence[Control] = (),
    ) -> None:
        """The bins suit the `watched` columns, and the `integrand` with and without `controls`."""
        super().__init__(samples, _equal_weights, samples["beta"] == beta)
        self.beta, self.watched, self._integrand = beta, watched, integrand
        self._starts, count = chain_starts(self.columns), len(self.rows)
        self.modes = Modes(self.columns, [*watched, integrand], self._starts)
        # The series that is tested for a drift has one value and one weight for each sample.
        self._series, self._weights = self.columns[integrand], np.ones(count)
        time = self.modes.times[integrand].time
        if controls and len((own := self.own_states(controls[0].states))[1]):
            self._series, self._weights = self._controlled_series(controls[0], *own)
            time = max(time, autocorrelation_time(self._series[self._weights > 0]))
        self.independent_bins = min(count // bin_length(time, self.modes.slowest_time), MOST_BINS)
        bins = max(self.independent_bins, min(_FALLBACK_BINS, count))
        self._bins = np.arange(count) * bins // count
        self.bin_starts = np.searchsorted(self._bins, np.arange(bins))

    def _controlled_series(
        self, control: Control, states: Columns, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each sample's mean of S − c g over its own states, and how much those count."""
        counts, variate = states["count"], control.variate(states, self.beta)
        values = states["action"] - best_coefficient(states["action"], variate, counts) * variate
        weights = np.bincount(rows, counts, len(self.rows))
        return np.bincount(rows, counts * values, len(self.rows)) / np.maximum(
            weights, TINY
        ), weights

    def slope(self, controls: Sequence[Control] = ()) -> Estimate:
        """Return the mean of the integrand, with the controls if their states fill several bins."""
        if controls and len(np.unique(self.bins_of(self.own_states(controls[0].states)[1]))) > 1:
            means = [control_means(self, control, [self.beta]) for control in controls]
            variates = (mean.variate.mapped(mean.coefficients[None]) for mean in means)
            return means[0].action.controlled(*variates)
        return self.means([self.columns[self._integrand]], [self.beta])[0]

    @property
    def is_stuck(self) -> bool:
        """Such a series has hardly any scatter, which would pass for a small error."""
        return self.modes.distinct_states < min(_FEWEST_STATES, len(self.rows) / 2)

    def early_excess(self) -> float:
        """By how many standard deviations the beginnings of the visits differ from the rest."""
        lengths = np.diff(self._starts, append=len(self.rows))
        age = np.arange(len(self.rows)) - np.repeat(self._starts, lengths)
        early, weights = age < _EARLY * np.repeat(lengths, lengths), self._weights
        share = weights[early].sum() / weights.sum()
        if not 0 < share < 1:
            return 0.0
        first, rest = (
            np.average(self._series[part], weights=weights[part]) for part in (early, ~early)
        )
        # The scatter is that of the rest alone, since a transient would inflate its own error.
        sums = np.bincount(self._bins[~early], (weights * (self._series - rest))[~early])
        count = len(np.unique(self._bins[~early]))
        variance = (sums @ sums) / weights[~early].sum() ** 2 * count / max(count - 1, 1)
        return _as_normal(float(first - rest) / math.sqrt(max(variance, TINY) / share), count - 1)

    def pooled_drift(self) -> float:
        """By how many standard deviations S falls within a visit, if there are many to compare.

        This test gains power with every walker, as fast as the error shrinks.
        """
        ends = np.append(self._starts[1:], len(self.rows))
        halves, sums = (ends - self._starts) // 2, np.append(0, np.cumsum(self.columns["action"]))
        falls = sums[self._starts + halves] - sums[self._starts] - sums[ends] + sums[ends - halves]
        falls = falls[halves > 0] / halves[halves > 0]
        if len(falls) < _FEWEST_VISITS or not falls.std():
            return 0.0
        return _as_normal(falls.mean() / falls.std() * math.sqrt(len(falls) - 1), len(falls) - 1)


def _as_normal(t: float, freedom: int) -> float:
    """The normal deviate that is as rare as this one of Student's distribution."""
    from scipy.special import ndtri, stdtr

    return math.copysign(ndtri(max(stdtr(freedom, -abs(t)), TINY)), t) if freedom > 0 else 0.0
