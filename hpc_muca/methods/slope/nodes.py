"""One sector's samples under the slope method: means at each coupling, with jackknife errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hpc_muca.estimators.control_variates import Readings
from hpc_muca.physics.samples import Columns
from hpc_muca.statistics.bins import MOST_BINS, autocorrelation_time, bin_length
from hpc_muca.statistics.estimate import TINY, Estimate
from hpc_muca.statistics.modes import Modes
from hpc_muca.statistics.notices import Code, Notice, doubt, needs_more
from hpc_muca.statistics.reliability import (
    DRIFTING,
    FEWEST_PER_ROW,
    FEWEST_ROUND_TRIPS,
    MOST_LAG,
    neighbour_correlation,
    slow_mode,
)

_FALLBACK_BINS, _FEWEST_STATES, _FEWEST_VISITS = 4, 10, 8
_EARLY = 0.2  # the share of each visit that is compared with the rest


class Node:
    """The samples at one coupling, by walker and in order. `action` is the mean of `measured`."""

    def __init__(
        self,
        beta: float,
        samples: Columns,
        readings: Readings | None = None,
        watched: Sequence[str] = (),
        measured: str = "action",
    ) -> None:
        rows = np.flatnonzero(samples["beta"] == beta)
        self.rows = rows = rows[np.argsort(samples["walker"][rows], kind="stable")]
        self.beta, self.columns = beta, {name: x[rows] for name, x in samples.items()}
        self._places = np.full(len(samples["beta"]), -1)  # of all samples, among these
        self._places[rows] = np.arange(len(rows))
        chain = np.stack([self.columns["walker"], self.columns["visit"]]).astype(np.int64)
        self._starts = np.append(0, np.flatnonzero(np.diff(chain).any(axis=0)) + 1)
        self.watched = watched
        self.modes = Modes(self.columns, [*watched, measured], self._starts)
        # The series that is watched for drift: one weighted value per sample.
        self._weights: np.ndarray = np.ones(len(rows))
        self._series = self.columns[measured]
        time = self.modes.times[measured].time
        if readings and len((own := self._own(readings))[1]):
            self._follow(*own)
            time = max(time, autocorrelation_time(self._series[self._weights > 0]))
        length = bin_length(time, self.modes.slowest_time)
        self.independent_bins = min(len(rows) // length, MOST_BINS)
        self._count = max(self.independent_bins, min(_FALLBACK_BINS, len(rows)))
        self._bins = np.arange(len(rows)) * self._count // len(rows)
        self.plain = self.mean(measured)
        self.action = self.improved(readings) if readings else self.plain

    def _own(self, readings: Readings) -> tuple[Readings, np.ndarray]:
        """Those at this coupling, and the places of their samples."""
        places = self._places[readings.columns["sample"]]
        return readings.chosen(places >= 0), places[places >= 0]

    def improved(self, readings: Readings) -> Estimate:
        """⟨S⟩ from some readings, in the bins of the samples."""
        readings, places = self._own(readings)
        if len(np.unique(bins := self._bins[places])) < 2:
            return self.plain
        sums = partial(np.bincount, bins, minlength=self._count)
        action, variate, guess = readings.means(self.beta, readings.columns["count"], sums)
        return readings.improved(action, variate.mapped(np.array([[guess]])))

    def _follow(self, readings: Readings, places: np.ndarray) -> None:
        """Watch each block's improved mean instead of its end."""
        counts, values = readings.columns["count"], readings.columns["action"]
        values = values - readings.coefficient(self.beta, counts) * readings.variate(self.beta)
        self._weights = np.bincount(places, counts, len(self._weights))
        sums = np.bincount(places, counts * values, len(self._weights))
        self._series = sums / np.maximum(self._weights, TINY)

    @property
    def is_stuck(self) -> bool:
        """Such a series has hardly any scatter, which would pass for a small error."""
        return self.modes.distinct_states < min(_FEWEST_STATES, len(self.rows) / 2)

    def mean(self, name: str) -> Estimate:
        return self.mean_of(self.columns[name])

    def mean_of(self, values: np.ndarray) -> Estimate:
        return Estimate.ratio(np.bincount(self._bins, values), np.bincount(self._bins))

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


def effective_bins(nodes: Sequence[Node], weights: np.ndarray) -> float:
    """How many independent bins the error of a weighted sum rests on (Satterthwaite's rule)."""
    variances = np.array([node.action.errors[0] for node in nodes]) ** 2 * weights**2
    freedom = np.array([max(node.independent_bins - 1, 0.1) for node in nodes])
    return float(variances.sum() ** 2 / max((variances**2 / freedom).sum(), TINY))


def node_doubts(
    nodes: Sequence[Node], name: str, rows: np.ndarray, burn_in: float = math.inf
) -> list[Notice]:
    """Why the errors cannot be trusted, of results that weigh the nodes as the `rows` say.

    Each visit has discarded at least `burn_in` samples.
    """
    found = []
    counts = [effective_bins(nodes, row) for row in rows if row.any()]
    if counts and (min(counts) < FEWEST_PER_ROW or max(counts) < FEWEST_ROUND_TRIPS):
        slowest = min(nodes, key=lambda node: node.independent_bins).modes.slowest_name
        text = (
            f"{name} is too short beside the autocorrelation time of {slowest}: the errors rest "
            f"on as few as {max(min(counts), 1):.0f} independent bins."
        )
        # A node that has n bins counts as n − 1, so that few bins grow faster than the run.
        growth = max(
            (FEWEST_PER_ROW + 1) / (min(counts) + 1), (FEWEST_ROUND_TRIPS + 2) / (max(counts) + 2)
        )
        found.append(needs_more(Code.TOO_FEW_BINS, text, growth))
    if stuck := ", ".join(f"{node.beta:.6g}" for node in nodes if node.is_stuck):
        found.append(needs_more(Code.STUCK, f"{name} has hardly moved at β = {stuck}."))
    distance = float(np.ptp([node.columns["action"].mean() for node in nodes]))
    spreads = {
        mode: float(np.ptp([np.nanmean(node.columns[mode]) for node in nodes]))
        for mode in nodes[0].watched
        if all(mode in node.modes.times for node in nodes)
    }
    lagging = (n for n in nodes if n.modes.common_lag(burn_in, distance, spreads) > MOST_LAG)
    if early := ", ".join(f"{node.beta:.6g}" for node in lagging):
        text = (
            f"the walkers of {name} may all remember where they were before β = {early}. A new "
            "run can have a larger slope.settling, or fewer parallel.walkers."
        )
        found.append(needs_more(Code.COMMON_START, text))
    slowness = [neighbour_correlation(node.action.deviations[:, 0]) for node in nodes]
    if max(*slowness, sum(slowness) / np.sqrt(len(nodes))) > DRIFTING:
        found.append(slow_mode(name))
    for test in (Node.early_excess, Node.pooled_drift):
        excesses = np.array([*map(test, nodes)])
        drifting = [node.beta for node, z in zip(nodes, excesses, strict=True) if abs(z) > DRIFTING]
        if drifting or abs(excesses.sum()) > DRIFTING * np.sqrt(len(nodes)):
            return [*found, too_little_settling(name, drifting or [node.beta for node in nodes])]
    return found


def too_little_settling(name: str, betas: Sequence[float]) -> Notice:
    listed = ", ".join(f"{beta:.6g}" for beta in sorted(set(betas)))
    return doubt(
        Code.NOT_THERMALISED,
        f"{name} was not thermalised at β = {listed}: S still drifted. Start a new run with a "
        "larger slope.settling.",
    )
