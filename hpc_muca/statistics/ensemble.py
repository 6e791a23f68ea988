"""Reweighting one sector's samples to any β, with jackknife errors.

    Z(β) ∝ Σ_i w_i(β)        ⟨O⟩ = Σ_i w_i(β) O_i / Z(β)

The theory gives the weights, which in pure glue are w = exp(W(S) − βS).
The exponents reach 10⁶ on a large lattice, so the largest is taken out before exponentiating.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hpc_muca.estimators.control_variates import BinSums, Means, Readings
from hpc_muca.physics.samples import Columns
from hpc_muca.statistics import quadrature
from hpc_muca.statistics.bins import bin_starts
from hpc_muca.statistics.estimate import TINY, Estimate, leave_out
from hpc_muca.statistics.modes import Modes

_NODES_PER_WIDTH, _FEWEST_NODES = 1.5, 17  # of the integral over β; a reweighted mean is smooth
_NEGLIGIBLE = -30.0  # a relative log weight
_SKETCH = 4096  # readings
_WITNESSES = 5  # bins that must reach a place, for its weight to be known
Series = np.ndarray | Callable[[float], np.ndarray]  # one value per sample, perhaps by coupling
LogWeight = Callable[[Columns, float, float], np.ndarray]  # of samples, at β, from an origin of S


def _relative(exponents: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest exponent, and the weights relative to that one, in place."""
    largest = float(exponents.max())
    exponents -= largest
    # Weights this small add nothing, and computing them is slow.
    np.maximum(exponents, -690.0, out=exponents)
    return largest, np.exp(exponents, out=exponents)


def _integration_points(actions: np.ndarray, low: float, high: float) -> list[float]:
    widths = math.sqrt(np.ptp(actions) * (high - low))
    return np.geomspace(
        low, high, max(math.ceil(_NODES_PER_WIDTH * widths), _FEWEST_NODES)
    ).tolist()


class Ensemble:
    """The production samples of one sector, from any number of walkers.

    `columns` has `walker`, `round_trips`, `action`, `weight` and the observables. The slowest of
    S and the `watched` ones sets the bins.
    """

    def __init__(
        self, columns: Columns, log_weight: LogWeight, watched: Sequence[str] = ()
    ) -> None:
        self.columns, self._log_weight = dict(columns), log_weight
        self._order: np.ndarray | None = None
        if (np.diff(self.columns["walker"].astype(np.int64)) < 0).any():
            self._order = np.argsort(self.columns["walker"], kind="stable")
            for name, values in self.columns.items():
                self.columns[name] = values[self._order]
        self.action = self.columns["action"]
        walkers, trips = self.columns["walker"], self.columns["round_trips"]
        self._ends = np.append(np.flatnonzero(np.diff(walkers)) + 1, len(walkers))
        self.round_trips = int(trips[self._ends - 1].sum())
        lengths = np.diff(self._ends, prepend=0)
        self.trips_per_walker = float(np.average(trips[self._ends - 1], weights=lengths))
        self.modes = Modes(self._fluctuations(watched), watched, self._ends - lengths)
        self._starts, self.independent_bins = bin_starts(walkers, trips, self.modes.slowest_time)
        self.bins = len(self._starts)
        self._witnesses = self._starts  # the stretches that vouch for the overlap on their own
        self._centre = float(self.action[0])

    def _fluctuations(self, watched: Sequence[str]) -> Columns:
        return self.columns

    def _weights(self, beta: float) -> tuple[float, np.ndarray]:
        """The largest log weight, with S counted from the centre, and the relative weights."""
        return _relative(self._log_weight(self.columns, beta, self._centre))

    def weights(self, beta: float) -> np.ndarray:
        return self._weights(beta)[1]

    def _bin_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts)

    def _bins_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._starts, rows, side="right") - 1

    def _summing(self, bins: np.ndarray, actions: np.ndarray) -> BinSums:
        """For readings in these bins, and with these actions."""
        return partial(np.bincount, bins, minlength=self.bins)

    def _weighed(self, readings: Readings, rows: np.ndarray) -> Readings:
        """The readings of the samples in these rows, with the weights that hold for them."""
        return readings

    def log_z(self, betas: Sequence[float], reference: float) -> Estimate:
        """ln Z(β) − ln Z(reference)."""
        rows = []
        for beta in (reference, *betas):
            largest, weights = self._weights(beta)
            sums = self._bin_sums(weights)
            sums = np.append(sums.sum(), np.maximum(leave_out(sums), TINY))
            rows.append(np.log(sums) + largest - (beta - reference) * self._centre)
        table = np.array(rows[1:]).T - rows[0][:, None]
        return Estimate(table[0], table[1:])

    def expectation(self, observable: Series, betas: Sequence[float]) -> Estimate:
        """⟨O⟩ at each β, for one value of O per sample."""
        return self.expectations([observable], betas)[0]

    def expectations(self, columns: Sequence[Series], betas: Sequence[float]) -> list[Estimate]:
        """The same for several observables."""
        means = []
        for beta in betas:
            weights = self.weights(beta)
            norms = self._bin_sums(weights)
            values = (x(beta) if callable(x) else x for x in columns)
            means.append([Estimate.ratio(self._bin_sums(weights * x), norms) for x in values])
        return [Estimate.joined(parts) for parts in zip(*means, strict=True)]

    def integration_points(self, low: float, high: float) -> list[float]:
        """Couplings close enough to each other for the integral of a reweighted mean."""
        return _integration_points(self.action, low, high)

    def improved_log_z(
        self,
        readings: Readings,
        ends: tuple[float, float],
        betas: Sequence[float],
        reference: float,
    ) -> Estimate:
        """ln Z(β) − ln Z(reference) as −∫⟨S − c g⟩ dβ, with the readings reweighted to each β."""
        readings = readings.chosen(np.argsort(readings.columns["action"], kind="stable"))
        places = readings.columns["sample"]
        places = places if self._order is None else np.argsort(self._order)[places]
        readings, bins = self._weighed(readings, places), self._bins_of(places)
        nodes = _integration_points(readings.columns["action"], *ends)
        means = [self._reading_means(readings, bins, beta) for beta in nodes]
        # A noisy coefficient would be correlated with its variate, and so give a bias.
        guesses = np.polynomial.Polynomial.fit(
            nodes, [m.coefficient * b for m, b in zip(means, nodes, strict=True)], 2
        )
        rule = quadrature.integration(nodes, betas, reference)
        return readings.improved(
            Estimate.joined([m.action for m in means]).mapped(rule),
            Estimate.joined([m.variate for m in means]).mapped(
                rule * guesses(np.array(nodes)) / nodes
            ),
        )

    def _reading_means(self, readings: Readings, bins: np.ndarray, beta: float) -> Means:
        """From readings sorted by action, of which only a window has any weight."""

        def exponents(rows: slice) -> np.ndarray:
            return self._log_weight(readings.chosen(rows).columns, beta, self._centre)

        stride = -(-len(bins) // _SKETCH)
        sketch = exponents(slice(None, None, stride))
        weighty = np.flatnonzero(sketch - sketch.max() > _NEGLIGIBLE)
        window = slice(max(weighty[0] - 1, 0) * stride, (weighty[-1] + 1) * stride)
        weights = _relative(exponents(window))[1] * readings.columns["count"][window]
        sums = self._summing(bins[window], readings.columns["action"][window])
        return readings.chosen(window).means(beta, weights, sums)

    def drift(self, above: np.ndarray, below: np.ndarray) -> float:
        """Half the change in ln(Σ above / Σ below) from the walkers' first halves to the second.

        In equilibrium it scatters about zero by the error of that quantity, or less.
        """
        starts = np.append(0, self._ends[:-1])
        cuts = np.stack([starts, (starts + self._ends) // 2], axis=1).ravel()

        def growth(weights: np.ndarray) -> float:
            early, late = np.add.reduceat(weights, cuts).reshape(-1, 2).sum(axis=0).clip(TINY)
            return math.log(late) - math.log(early)

        return (growth(above) - growth(below)) / 2

    def effective_bins(self, beta: float, chosen: np.ndarray | bool = True) -> float:
        """How many bins share the chosen samples' weight at this β: (Σw)² / Σw²."""
        sums = np.add.reduceat(self.weights(beta) * chosen, self._witnesses)
        return float(sums.sum() ** 2 / (sums**2).sum())

    def tail_weight(self, beta: float, column: str, chosen: np.ndarray | bool = True) -> float:
        """The weight of the chosen samples that lies further out than all but a few bins reach.

        It is small only if the weight has died away before the samples end. Otherwise more of it
        lies where no chain has been, and the error knows nothing of that.
        """
        weights, shares = self.weights(beta) * chosen, []
        for sign in (1, -1):
            values = np.where(chosen, sign * self.columns[column], -np.inf)
            reached = np.sort(np.maximum.reduceat(values, self._witnesses))[-_WITNESSES:][0]
            shares.append(weights[values > reached].sum() / max(weights.sum(), TINY))
        return float(max(shares))
