"""One sector's samples under the slope method: means at each coupling, with jackknife errors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.bins import MOST_BINS, autocorrelation_time, bin_length
from hpc_muca.analysis.estimate import TINY, Estimate
from hpc_muca.analysis.notices import Code, Notice, doubt
from hpc_muca.analysis.readings import Columns, Readings
from hpc_muca.analysis.reliability import (
    DRIFTING,
    FEWEST_PER_ROW,
    FEWEST_ROUND_TRIPS,
    REMEDY,
    neighbour_correlation,
    slow_mode,
)

_FALLBACK_BINS, _FEWEST_STATES = 4, 10
_EARLY = 0.2  # the share of each visit that is compared with the rest


class Node:
    """The samples at one coupling, by walker and in order."""

    def __init__(self, beta: float, samples: Columns, readings: Readings | None) -> None:
        rows = np.flatnonzero(samples["beta"] == beta)
        rows = rows[np.argsort(samples["walker"][rows], kind="stable")]
        self.beta, self.columns = beta, {name: x[rows] for name, x in samples.items()}
        # The series that is watched for drift: one weighted value per sample.
        self._weights: np.ndarray = np.ones(len(rows))
        self._series = self.columns["action"]
        time = autocorrelation_time(self._series)
        if readings:
            places = np.full(len(samples["beta"]), -1)
            places[rows] = np.arange(len(rows))
            places = places[readings.columns["sample"]]
            readings, places = readings.chosen(places >= 0), places[places >= 0]
            if len(places):
                self._follow(readings, places)
                time = max(time, autocorrelation_time(self._series[self._weights > 0]))
        self.independent_bins = min(len(rows) // bin_length(time), MOST_BINS)
        count = max(self.independent_bins, min(_FALLBACK_BINS, len(rows)))
        self._bins = np.arange(len(rows)) * count // len(rows)
        self.plain = self.action = self.mean("action")
        if readings and len(np.unique(self._bins[places])) >= 2:
            weights, bins = readings.columns["count"], self._bins[places]
            action, variate, guess = readings.means(beta, weights, bins, count)
            self.action = readings.improved(action, variate.mapped(np.array([[guess]])))

    def _follow(self, readings: Readings, places: np.ndarray) -> None:
        """Watch each block's improved mean instead of its end."""
        counts, values = readings.columns["count"], readings.columns["action"]
        if readings.controlled:
            values = values - readings.coefficient(self.beta, counts) * readings.variate(self.beta)
        self._weights = np.bincount(places, counts, len(self._weights))
        sums = np.bincount(places, counts * values, len(self._weights))
        self._series = sums / np.maximum(self._weights, TINY)

    @property
    def is_stuck(self) -> bool:
        """Such a series has hardly any scatter, which would pass for a small error."""
        actions = self.columns["action"]
        return len(np.unique(actions)) < min(_FEWEST_STATES, len(actions) / 2)

    def mean(self, name: str) -> Estimate:
        return self.mean_of(self.columns[name])

    def mean_of(self, values: np.ndarray) -> Estimate:
        return Estimate.ratio(np.bincount(self._bins, values), np.bincount(self._bins))

    def early_excess(self) -> float:
        """By how many standard deviations the beginnings of the visits differ from the rest."""
        chain = np.stack([self.columns["walker"], self.columns["visit"]]).astype(np.int64)
        starts = np.append(0, np.flatnonzero(np.diff(chain).any(axis=0)) + 1)
        lengths = np.diff(starts, append=chain.shape[1])
        age = np.arange(chain.shape[1]) - np.repeat(starts, lengths)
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


def _as_normal(t: float, freedom: int) -> float:
    """The normal deviate that is as rare as this one of Student's distribution."""
    from scipy.special import ndtri, stdtr

    return math.copysign(ndtri(max(stdtr(freedom, -abs(t)), TINY)), t) if freedom > 0 else 0.0


def effective_bins(nodes: Sequence[Node], weights: np.ndarray) -> float:
    """How many independent bins the error of a weighted sum rests on (Satterthwaite's rule)."""
    variances = np.array([node.action.errors[0] for node in nodes]) ** 2 * weights**2
    freedom = np.array([max(node.independent_bins - 1, 0.1) for node in nodes])
    return float(variances.sum() ** 2 / max((variances**2 / freedom).sum(), TINY))


def node_doubts(nodes: Sequence[Node], name: str, rows: np.ndarray) -> list[Notice]:
    """Why the errors cannot be trusted, of results that weigh the nodes as the `rows` say."""
    found = []
    counts = [effective_bins(nodes, row) for row in rows if row.any()]
    if counts and (min(counts) < FEWEST_PER_ROW or max(counts) < FEWEST_ROUND_TRIPS):
        text = (
            f"{name} is too short beside the autocorrelation time of S: the errors rest on as few "
            f"as {max(min(counts), 1):.0f} independent bins. {REMEDY}"
        )
        found.append(doubt(Code.TOO_FEW_BINS, text))
    if stuck := ", ".join(f"{node.beta:.6g}" for node in nodes if node.is_stuck):
        found.append(doubt(Code.STUCK, f"{name} has hardly moved at β = {stuck}. {REMEDY}"))
    slowness = [neighbour_correlation(node.action.deviations[:, 0]) for node in nodes]
    if max(*slowness, sum(slowness) / np.sqrt(len(nodes))) > DRIFTING:
        found.append(slow_mode(name))
    excesses = np.array([node.early_excess() for node in nodes])
    drifting = [node.beta for node, z in zip(nodes, excesses, strict=True) if abs(z) > DRIFTING]
    if drifting or abs(excesses.sum()) > DRIFTING * np.sqrt(len(nodes)):
        found.append(too_little_settling(name, drifting or [node.beta for node in nodes]))
    return found


def too_little_settling(name: str, betas: Sequence[float]) -> Notice:
    listed = ", ".join(f"{beta:.6g}" for beta in sorted(set(betas)))
    return doubt(
        Code.NOT_THERMALISED,
        f"{name} was not thermalised at β = {listed}: S still drifted. Start a new run with a "
        "larger slope.settling.",
    )
