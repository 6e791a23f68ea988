"""The couplings at which a run is analysed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpc_muca.analysis.estimate import Estimate
from hpc_muca.errors import InputError

CURVE_POINTS = 41


def check_inside(betas: Sequence[float], beta_min: float, beta_max: float) -> None:
    for beta in betas:
        if not beta_min <= beta <= beta_max:
            raise InputError(
                f"β = {beta} is outside the run's range, {beta_min} to {beta_max}, "
                "where reweighting would give a wrong number. Choose a β within it."
            )


@dataclass(frozen=True)
class Question:
    """Where to evaluate the samples. It refuses a β that the chains did not cover."""

    beta_min: float
    beta_max: float
    reference: float
    report: Sequence[float]
    observables: Sequence[str]
    temperature: Callable[[float], float | None]  # T/Tc
    volumes: Mapping[str, int] = field(default_factory=dict)  # of observables that are means

    def __post_init__(self) -> None:
        check_inside(self.betas, self.beta_min, self.beta_max)

    @property
    def betas(self) -> list[float]:
        """The reference and the reported couplings, in order."""
        return sorted({self.reference, *self.report})

    @property
    def curve(self) -> list[float]:
        return np.linspace(self.beta_min, self.beta_max, CURVE_POINTS).tolist()

    @property
    def points(self) -> list[float]:
        """The reported couplings, and then those of the curve."""
        return [*self.report, *self.curve]

    @property
    def checked(self) -> list[int]:
        """The rows and the ends among `points`. The ends vouch for all that lies between them."""
        return [*range(len(self.report) + 1), len(self.points) - 1]

    def checked_part(self, estimate: Estimate) -> Estimate:
        """Of an estimate at `points`."""
        return estimate.mapped(np.eye(len(self.points))[self.checked])

    @property
    def checked_betas(self) -> list[float]:
        return [self.points[n] for n in self.checked]

    def point(self, beta: float) -> dict[str, float | None]:
        return {"beta": beta, "T_over_Tc": self.temperature(beta)}
