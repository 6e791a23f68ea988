"""The samples of many windows as one `Ensemble`, with the errors of MBAR's free energies.

A walker tours the windows, so a stretch of its time covers only a part of the range. Its history
is therefore cut into many segments, which are dealt out to the bins in turn. A bin's sum also
holds, to first order, what its samples do to all others by moving the free energies.

Each window has its own autocorrelation times, and so its own length of segments. One window may be
far slower than the rest, as near a phase transition, and the results there rest on it alone.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpc_muca.physics.samples import Columns, chain_starts
from hpc_muca.sampling.weight import SplineWeight
from hpc_muca.statistics.bins import MOST_BINS, bin_starts, shortest_bin, trip_starts
from hpc_muca.statistics.ensemble import BinSums, LogWeight
from hpc_muca.statistics.estimate import TINY
from hpc_muca.statistics.mbar import Mbar
from hpc_muca.statistics.modes import REPEATS_MODE, Modes
from hpc_muca.statistics.round_trips import RoundTripEnsemble

_SEGMENTS_PER_WINDOW = 20  # longer runs get longer segments, which take in slower modes
_MOST_LEVERAGE = 0.95  # a cap on the leverage of `Mbar.response`, which keeps the errors finite
_HIGHEST_TREND = 4  # the highest degree of the polynomial in S that is taken out of a mode
_POINTS = 200  # the points along a stretch of β at which the windows' shares are evaluated


class WindowEnsemble(RoundTripEnsemble):
    """Samples from several windows, which MBAR has given one common weight W.

    The samples also need the column `visit`, and `window`, which is an index into `windows`. The
    attribute `spanning_windows` is the number of typical windows that would span the range, and
    `window_modes` holds the autocorrelations in each window that has samples.
    """

    def __init__(
        self,
        columns: Columns,
        log_weight: LogWeight,
        watched: Sequence[str],
        windows: Sequence[SplineWeight],
    ) -> None:
        numbers = columns["window"].astype(int)
        self._mbar = Mbar(windows, numbers, columns["action"])
        combined = {"window": numbers, "weight": self._mbar.weight(columns["action"])}
        span = max(w.high for w in windows) - min(w.low for w in windows)
        self.spanning_windows = max(round(span / np.median([w.high - w.low for w in windows])), 1)
        super().__init__({**columns, **combined}, log_weight, watched)
        self._numbers, self._window_weights = self.columns["window"], windows
        self.window_modes = {k: self._modes_in(k, watched) for k in np.unique(numbers).tolist()}
        walkers, trips = self.columns["walker"], self.columns["round_trips"]
        most = max(_SEGMENTS_PER_WINDOW * self.spanning_windows, MOST_BINS)
        self._overlap_bin_starts = bin_starts(
            walkers, trips, self.modes.times["action"].time, most
        )[0]
        self._segment_counts = self._count_segments(most)
        starts, count = self._cut_segments()
        segments = np.searchsorted(starts, np.arange(len(numbers)), side="right") - 1
        self._sample_bins = segments % MOST_BINS
        self._response, leverage = self._mbar.response(
            self._sample_bins, self._numbers, self.action
        )
        # A bin is compared with a mean that it is itself a part of, which hides some scatter.
        freedom = 1 - min(leverage, _MOST_LEVERAGE)
        self._inflation = math.sqrt((1 - 1 / self.bins) / freedom)
        self.independent_bins = int(count * freedom)
        self._segment_counts *= freedom
        self._bin_shares = np.bincount(self._sample_bins) / len(numbers)

    @cached_property
    def bins(self) -> int:
        return int(self._sample_bins.max()) + 1

    def _fluctuations(self, watched: Sequence[str]) -> Columns:
        """Return the series whose autocorrelations are measured, without the effect of the tour.

        The tour itself is no slow mode, so S is counted from each window's mean. The other columns
        lose only a smooth trend. Where each window has its own walker, the differences between
        windows are all that shows of a mode that is slower than the run.
        """
        numbers, action = self.columns["window"], self.columns["action"]
        centres = (np.bincount(numbers, action) / np.bincount(numbers).clip(1))[numbers]
        degree = max(min(self.spanning_windows // 3, _HIGHEST_TREND), 1)
        series = {name: self.columns[name] for name in watched if name in self.columns}
        for name, values in series.items():
            known = np.isfinite(values)
            if known.any() and np.ptp(centres[known]):
                trend = np.polynomial.Polynomial.fit(centres[known], values[known], degree)
                series[name] = values - trend(centres)
        return {"action": action - centres, **series}

    def _modes_in(self, number: int, watched: Sequence[str]) -> Modes:
        """Return the autocorrelations of the samples in one window."""
        here = self._numbers == number
        chain = {name: self.columns[name][here] for name in ("walker", "visit")}
        series = {name: values[here] for name, values in self._series.items()}
        return Modes(series, watched, chain_starts(chain))

    def _count_segments(self, most: int) -> np.ndarray:
        """Return the number of independent segments in each window, up to `most` in all.

        A short series understates its own times, so no window counts as faster than all together.
        """
        sizes = np.bincount(self._numbers)
        ends_trip = np.diff(self.columns["round_trips"].astype(np.int64), prepend=0) > 0
        trips = np.bincount(self._numbers, ends_trip)
        counts = np.zeros(len(sizes))
        for number, modes in self.window_modes.items():
            slowest = max(modes.slowest_time, self.modes.slowest_time)
            counts[number] = sizes[number] / shortest_bin(slowest)
        return np.asarray(np.minimum.reduce([counts, trips, most * sizes / sizes.sum()]))

    def _cut_segments(self) -> tuple[np.ndarray, int]:
        """Return the rows at which the segments begin, between round trips, and their number."""
        walkers, trips = self.columns["walker"], self.columns["round_trips"]
        # This clock advances by 1 in each independent segment, at the pace of the present window.
        pace = self._segment_counts / np.bincount(self._numbers).clip(1)
        clock = np.cumsum(np.append(0, pace[self._numbers]))
        candidates = trip_starts(walkers, trips)[0]
        count = int(clock[-1] + 1e-9)
        ticks = np.linspace(0, clock[-1], count, endpoint=False)
        nearest = np.rint(np.interp(ticks, clock[candidates], np.arange(len(candidates))))
        starts = np.unique(np.append(0, candidates[nearest.astype(int)]))
        if len(starts) < 2:
            return bin_starts(walkers, trips, time=math.inf)
        return starts, count

    def middle(self, number: int) -> float:
        """Return the coupling in the middle of a window."""
        window = self._window_weights[number]
        return (window.beta_min + window.beta_max) / 2

    def independent_bins_between(
        self, low: float, high: float, measured: str = "action"
    ) -> tuple[float, str]:
        """Count the independent bins on which the error of an integral over β rests.

        The integrand is the mean of the column `measured`. With equal ends it is that mean itself.
        The windows count by their shares of the variance, by Satterthwaite's rule. The name of the
        slowest mode in the window that matters most is returned too.
        """
        numbers, modes = [*self.window_modes], [*self.window_modes.values()]
        windows = [self._window_weights[k] for k in numbers]
        middles = np.array([*map(self.middle, numbers)])
        sizes = np.bincount(self._numbers)[numbers]
        half_widths = np.array([(w.beta_max - w.beta_min) / 2 for w in windows])
        # Where windows of several runs overlap, each counts by the density of its samples.
        distances = abs(np.linspace(low, high, _POINTS)[:, None] - middles) - half_widths
        covers = distances <= np.maximum(distances.min(axis=1, keepdims=True), 0)
        densities = covers * sizes / half_widths
        shares = (densities / densities.sum(axis=1, keepdims=True)).mean(axis=0)
        noises = [
            self._series[measured][self._numbers == k].var() * each.times[measured].time
            for k, each in zip(numbers, modes, strict=True)
        ]
        variances = shares**2 * np.maximum(noises, math.sqrt(TINY)) / sizes
        terms = (variances / variances.sum()) ** 2 / self._segment_counts[numbers].clip(0.1)
        slowest = max(modes[int(terms.argmax())], self.modes, key=lambda each: each.slowest_time)
        return float(1 / terms.sum()), slowest.slowest_name

    @property
    def visits(self) -> Modes:
        """The autocorrelations of S within the visits, each of which had its own burn-in."""
        return Modes(self._series, (), chain_starts(self.columns))

    def touring_lags(self, burn_in: float) -> dict[str, float]:
        """Return how much of its error each slow mode's mean owes to the walkers' tour.

        A walker brings along the value that the mode has in the window that it came from, and
        loses it within the mode's decay time. It discards at least `burn_in` samples meanwhile.
        The bias is taken in the worst window, or in all of them together if that is more.
        """
        starts = chain_starts(self.columns)
        lengths = np.diff(starts, append=len(self._numbers))
        numbers = self._numbers[starts]  # the window of each visit
        is_first = np.diff(self.columns["walker"][starts].astype(np.int64), prepend=-1) != 0
        sizes = np.bincount(self._numbers).clip(1)
        lags = {}
        for name in self.modes.times.keys() - {"action", REPEATS_MODE}:
            known = np.isfinite(series := self._series[name])
            trend = np.bincount(
                self._numbers[known], (self.columns[name] - series)[known], len(sizes)
            )
            measured = np.bincount(self._numbers[known], minlength=len(sizes)).clip(1)
            here = (trend / measured)[numbers]  # the mean of the mode in the window of each visit
            time, _, decay = self.modes.times[name]
            memory = time * np.exp(-burn_in / decay) * -np.expm1(-lengths / decay)
            variances = 2 * time * max(series[known].var(), TINY) * sizes
            worst = 0.0
            for origin in (here.min(), here.max()):  # all walkers began at one end of the range
                before = np.where(is_first, origin, np.roll(here, 1))
                biases = np.bincount(numbers, (before - here) * memory, len(sizes))
                pooled = abs(biases.sum()) / math.sqrt(variances.sum())
                worst = max(worst, pooled, (abs(biases) / np.sqrt(variances)).max())
            lags[name] = float(worst)
        return lags

    def _bin_sums(self, values: np.ndarray) -> np.ndarray:
        return self._measurement_sums(self._sample_bins, self.action)(values)

    def bins_of(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(self._sample_bins[rows])

    def _measurement_sums(self, bins: np.ndarray, actions: np.ndarray) -> BinSums:
        """Return a function that sums by bins, with each bin's effect on the free energies."""

        def sums(values: np.ndarray) -> np.ndarray:
            direct = np.bincount(bins, values, self.bins)
            usual = direct.sum() * self._bin_shares
            moved = self._mbar.spread(actions, values) @ self._response
            return np.asarray(usual + (direct - moved - usual) * self._inflation)

        return sums

    def measurements_of_samples(self, measurements: Columns) -> tuple[Columns, np.ndarray]:
        """Return the measurements of this ensemble's samples, and the row of each one's sample.

        They get the W that MBAR has combined from all windows. That W assumes the windows' numbers
        of samples, so the counts in each window are scaled to add up to its number.
        """
        measurements, rows = super().measurements_of_samples(measurements)
        numbers = self._numbers[rows]
        totals = np.bincount(numbers, measurements["count"], self._numbers.max() + 1).clip(TINY)
        counts = measurements["count"] * (np.bincount(self._numbers) / totals)[numbers]
        return {
            **measurements,
            "count": counts,
            "weight": self._mbar.weight(measurements["action"]),
        }, rows

    def drift(self, above: np.ndarray, below: np.ndarray) -> float:
        """Return the drift to first order, with the effect of each half on the free energies."""
        lengths = self._walker_ends - self._walker_starts
        is_late = np.arange(len(above)) >= np.repeat(self._walker_ends - lengths // 2, lengths)
        response = self._mbar.response(is_late.astype(int), self._numbers, self.action)[0]

        def growth(weights: np.ndarray) -> float:
            sums = (
                np.bincount(is_late, weights) - self._mbar.spread(self.action, weights) @ response
            )
            return float((sums[-1] - sums[0]) / sums.sum())

        return growth(above) - growth(below)
