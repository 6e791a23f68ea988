"""The mean of any observable at a coupling, as the API gives it. It is the column `observable`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.grid import Moving
from hpc_muca.errors import InputError
from hpc_muca.physics.samples import Columns
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.notices import Notice


def sampled_coupling(beta: float, couplings: Sequence[float]) -> float:
    """The one that is meant, of those at which a method has run."""
    for known in couplings:
        if math.isclose(known, beta, rel_tol=1e-6):
            return known
    listed = ", ".join(f"{known:.8g}" for known in couplings)
    raise InputError(
        f"this method has samples only at β = {listed}, and none at {beta:.8g}. Choose among them."
    )


class View(ABC):
    moving: Moving | None = None  # the observable, if reweighting to another β changes its values

    @property
    def couplings(self) -> list[float]:
        """The fixed couplings that have samples. A view of a whole range has none."""
        return []

    @abstractmethod
    def means(self, betas: Sequence[float]) -> tuple[Estimate, list[Notice]]:
        """With the reasons not to trust the errors."""

    @abstractmethod
    def weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        """The samples that count at a coupling, by walker, and their weights."""

    def ensemble_name(self, sector: int | None, beta: float) -> str:
        return f"q{sector}"


class PointView(View):
    """Of a method that runs at a few couplings."""

    def __init__(self, columns: Columns, watched: Sequence[str]) -> None:
        self._columns, self._watched = columns, watched

    @abstractmethod
    def _mean(self, beta: float) -> tuple[Estimate, list[Notice]]: ...

    @property
    def couplings(self) -> list[float]:
        betas, counts = np.unique(self._columns["beta"], return_counts=True)
        return betas[counts > 1].tolist()

    def _sampled(self, beta: float) -> float:
        return sampled_coupling(beta, self.couplings)

    def means(self, betas: Sequence[float]) -> tuple[Estimate, list[Notice]]:
        distinct, places = np.unique([*map(self._sampled, betas)], return_inverse=True)
        parts = [self._mean(beta) for beta in distinct.tolist()]
        means = Estimate.independent([mean for mean, _ in parts])
        return means.mapped(np.eye(len(parts))[places]), [x for _, doubts in parts for x in doubts]

    def ensemble_name(self, sector: int | None, beta: float) -> str:
        return f"{super().ensemble_name(sector, beta)}_beta{self._sampled(beta):.8g}"
