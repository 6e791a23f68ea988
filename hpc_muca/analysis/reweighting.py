"""Reweighting one sector's samples to any β, with jackknife errors.

    Z(β) ∝ Σ_i exp(W(S_i) − β S_i)        ⟨O⟩ = Σ_i exp(W(S_i) − β S_i) O_i / Z(β)

The exponents reach 10⁶ on a large lattice, so the largest is taken out before exponentiating.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.blocks import autocorrelation_time, block_starts

_TINY = 1e-300  # stands for a sum that underflowed


class Estimate(NamedTuple):
    """Values from all samples, and the same with each block left out in turn (one per row)."""

    values: np.ndarray
    jackknife: np.ndarray

    @property
    def deviations(self) -> np.ndarray:
        count = len(self.jackknife)
        return (self.jackknife - self.jackknife.mean(axis=0)) * np.sqrt((count - 1) / count)

    @property
    def covariance(self) -> np.ndarray:
        return np.einsum("bi,bj->ij", self.deviations, self.deviations)

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))


def _leave_out(sums: np.ndarray) -> np.ndarray:
    """Each block's complement. Subtracting from the total would cancel if one block dominates."""
    return (sums * (1 - np.eye(len(sums)))).sum(axis=1)


class Ensemble:
    """The production samples of one sector, from any number of walkers.

    `columns` has `walker`, `round_trips`, `action`, `weight` and the observables.
    """

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self.columns = dict(columns)
        if (np.diff(self.columns["walker"].astype(np.int64)) < 0).any():
            order = np.argsort(self.columns["walker"], kind="stable")
            for name, values in self.columns.items():
                self.columns[name] = values[order]
        self.action = self.columns["action"]
        walkers, trips = self.columns["walker"], self.columns["round_trips"]
        self._ends = np.append(np.flatnonzero(np.diff(walkers)) + 1, len(walkers))
        self.round_trips = int(trips[self._ends - 1].sum())
        lengths = np.diff(self._ends, prepend=0)
        self.trips_per_walker = float(np.average(trips[self._ends - 1], weights=lengths))
        self.autocorrelation_time = autocorrelation_time(self.action)
        self.starts, self.independent_blocks = block_starts(
            walkers, trips, self.autocorrelation_time
        )
        self._centre = float(self.action[0])

    def _weights(self, beta: float) -> tuple[float, np.ndarray]:
        """The largest of W − β (S − centre), and the samples' weights relative to that."""
        exponents = self.action - self._centre
        exponents *= -beta
        exponents += self.columns["weight"]
        largest = float(exponents.max())
        exponents -= largest
        # Weights this small add nothing, and computing them is slow.
        np.maximum(exponents, -690.0, out=exponents)
        return largest, np.exp(exponents, out=exponents)

    def _block_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)

    def log_z(self, betas: Sequence[float], reference: float) -> Estimate:
        """ln Z(β) − ln Z(reference)."""
        rows = []
        for beta in (reference, *betas):
            largest, weights = self._weights(beta)
            sums = self._block_sums(weights)
            sums = np.append(sums.sum(), np.maximum(_leave_out(sums), _TINY))
            rows.append(np.log(sums) + largest - (beta - reference) * self._centre)
        table = np.array(rows[1:]).T - rows[0][:, None]
        return Estimate(table[0], table[1:])

    def expectation(self, observable: np.ndarray, betas: Sequence[float]) -> Estimate:
        """⟨O⟩ at each β, for one value of O per sample."""
        rows = []
        for beta in betas:
            weights = self._weights(beta)[1]
            norms = self._block_sums(weights)
            sums = self._block_sums(np.multiply(weights, observable, out=weights))
            partial = _leave_out(sums) / np.maximum(_leave_out(norms), _TINY)
            rows.append(np.append(sums.sum() / norms.sum(), partial))
        table = np.array(rows).T
        return Estimate(table[0], table[1:])

    def drift(self, beta: float, reference: float) -> float:
        """Half the change in ln Z(β)/Z(reference) from the walkers' first halves to the second.

        In equilibrium it scatters about zero by the error of that quantity, or less.
        """
        starts = np.append(0, self._ends[:-1])
        cuts = np.stack([starts, (starts + self._ends) // 2], axis=1).ravel()

        def early_share(coupling: float) -> float:
            weights = self._weights(coupling)[1]
            return float(np.add.reduceat(weights, cuts)[::2].sum() / weights.sum())

        return 2 * (early_share(reference) - early_share(beta))

    def effective_blocks(self, beta: float) -> float:
        """How many blocks share the weight at this β: (Σw)² / Σw²."""
        sums = self._block_sums(self._weights(beta)[1])
        return float(sums.sum() ** 2 / (sums**2).sum())
