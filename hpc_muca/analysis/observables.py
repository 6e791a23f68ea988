"""The mean of any observable at a coupling, under each method. It is the column `observable`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis import reliability
from hpc_muca.analysis.charge import coupling_ensemble
from hpc_muca.analysis.estimate import Estimate
from hpc_muca.analysis.nodes import Node
from hpc_muca.analysis.question import check_inside
from hpc_muca.analysis.readings import Columns
from hpc_muca.analysis.reweighting import Ensemble
from hpc_muca.errors import InputError

_SHORTEST_REPLICA = 5  # as pyerrors demands


class View(ABC):
    @abstractmethod
    def means(self, betas: Sequence[float]) -> tuple[Estimate, list[str]]:
        """With the reasons not to trust the errors."""

    @abstractmethod
    def _weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        """The samples that count at a coupling, by walker, and their weights."""

    def ensemble_name(self, sector: int | None, beta: float) -> str:
        return f"q{sector}"

    def replicas(self, beta: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each walker's weights and values."""
        columns, weights = self._weighted(beta)
        rows = np.split(np.arange(len(weights)), np.flatnonzero(np.diff(columns["walker"])) + 1)
        if not (rows := [some for some in rows if len(some) >= _SHORTEST_REPLICA]):
            raise InputError("no walker has enough samples yet. Let the run go on.")
        return [weights[some] for some in rows], [columns["observable"][some] for some in rows]


class RangeView(View):
    def __init__(self, columns: Columns, beta_min: float, beta_max: float) -> None:
        self._ensemble, self._ends = Ensemble(columns), (beta_min, beta_max)

    def means(self, betas: Sequence[float]) -> tuple[Estimate, list[str]]:
        check_inside(betas, *self._ends)
        means = self._ensemble.expectation(self._ensemble.columns["observable"], betas)
        return means, reliability.too_short(self._ensemble, "this chain")

    def _weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        check_inside([beta], *self._ends)
        return self._ensemble.columns, self._ensemble.weights(beta)


class _PointView(View):
    """Of a method that runs at a few couplings."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns

    @abstractmethod
    def _mean(self, beta: float) -> tuple[Estimate, list[str]]: ...

    def _sampled(self, beta: float) -> float:
        betas, counts = np.unique(self._columns["beta"], return_counts=True)
        for known in betas[counts > 1].tolist():
            if math.isclose(known, beta, rel_tol=1e-6):
                return known
        listed = ", ".join(f"{known:.8g}" for known in betas)
        raise InputError(f"this method has samples only at β = {listed}. Choose among them.")

    def means(self, betas: Sequence[float]) -> tuple[Estimate, list[str]]:
        distinct, places = np.unique([*map(self._sampled, betas)], return_inverse=True)
        parts = [self._mean(beta) for beta in distinct.tolist()]
        means = Estimate.independent([mean for mean, _ in parts])
        return means.mapped(np.eye(len(parts))[places]), [x for _, doubts in parts for x in doubts]

    def ensemble_name(self, sector: int | None, beta: float) -> str:
        return f"{super().ensemble_name(sector, beta)}_beta{self._sampled(beta):.8g}"


class SlopeView(_PointView):
    def _mean(self, beta: float) -> tuple[Estimate, list[str]]:
        node = Node(beta, self._columns, None)
        return node.mean("observable"), reliability.node_doubts(
            [node], "this chain", np.ones((1, 1))
        )

    def _weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        columns = Node(self._sampled(beta), self._columns, None).columns
        return columns, np.ones(len(columns["beta"]))


class ChargeView(_PointView):
    def __init__(self, columns: Columns, sector: int | None) -> None:
        chosen = columns["sector"] >= 0 if sector is None else columns["sector"] == sector
        super().__init__({**columns, "chosen": chosen})

    def _ensemble(self, beta: float) -> Ensemble:
        ensemble = coupling_ensemble(self._columns, self._sampled(beta))
        if not (ensemble and ensemble.round_trips and ensemble.columns["chosen"].any()):
            raise InputError(f"no round trip at β = {beta:.6g} has been to that sector yet.")
        return ensemble

    def _mean(self, beta: float) -> tuple[Estimate, list[str]]:
        ensemble = self._ensemble(beta)
        chosen, values = (ensemble.columns[name] for name in ("chosen", "observable"))
        total, share = ensemble.expectations([chosen * values, chosen], [0.0])
        return total.over(share), reliability.too_short(ensemble, f"β = {beta:.6g}")

    def _weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        ensemble = self._ensemble(beta)
        return ensemble.columns, ensemble.weights(0.0) * ensemble.columns["chosen"]

    def ensemble_name(self, sector: int | None, beta: float) -> str:
        return super().ensemble_name(None, beta)
