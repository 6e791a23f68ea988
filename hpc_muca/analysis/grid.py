"""The couplings at which a run is analysed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from hpc_muca.analysis.results import Point
from hpc_muca.errors import InputError
from hpc_muca.physics.samples import Columns
from hpc_muca.physics.sea_quarks import Flavour
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.statistics.ensemble import LogWeight, Series
from hpc_muca.statistics.estimate import Estimate

CURVE_POINTS = 41
Moving = Callable[[Columns, float], np.ndarray]  # an observable of samples, at a coupling
RowT = TypeVar("RowT", bound=Point)


def check_inside(betas: Sequence[float], beta_min: float, beta_max: float) -> None:
    for beta in betas:
        if not beta_min <= beta <= beta_max:
            raise InputError(
                f"β = {beta} is outside the run's range, {beta_min} to {beta_max}, "
                "where reweighting would give a wrong number. Choose a β within it."
            )


class SectorRule(NamedTuple):
    """Of the sectors of a gauge theory, on a lattice with this Nt."""

    flow_time: float
    threshold: float
    nt: int


class MassTerm(NamedTuple):
    """A flavour's part in d ln Z: its power, times the sites, the column's mean and dm."""

    column: str
    flavour: Flavour
    sites: int


@dataclass(frozen=True)
class EvaluationGrid:
    """Where to evaluate the samples. It refuses a β that the chains did not cover."""

    beta_min: float
    beta_max: float
    reference: float
    report: Sequence[float]
    observables: Sequence[str]
    temperature: Callable[[float], float | None]  # T/Tc
    log_weight: LogWeight
    volumes: Mapping[str, int] = field(default_factory=dict)  # of observables that are means
    slow_modes: Sequence[str] = ()  # the columns that may change more slowly than S
    definition: SectorRule | None = None
    joints: Sequence[float] = ()  # further couplings, at which anchors or other runs meet the curve
    conjugate: str = "action"  # the column whose mean at a fixed coupling is −d ln Z/dβ
    moving: Mapping[str, Moving] = field(default_factory=dict)  # observables that depend on β
    mass_terms: Sequence[MassTerm] = ()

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
        """The reported couplings, then the joints, and last those of the curve."""
        return [*self.report, *self.joints, *self.curve]

    @property
    def checked(self) -> list[int]:
        """The rows and the ends among `points`. The ends vouch for all that lies between them."""
        count = len(self.points)
        return [*range(len(self.report)), count - CURVE_POINTS, count - 1]

    def checked_part(self, estimate: Estimate) -> Estimate:
        """Of an estimate at `points`."""
        return estimate.mapped(np.eye(len(self.points))[self.checked])

    @property
    def checked_betas(self) -> list[float]:
        return [*self.report, self.beta_min, self.beta_max]

    def series(self, columns: Columns, name: str) -> Series:
        """An observable of samples that are reweighted across the range."""
        return partial(self.moving[name], columns) if name in self.moving else columns[name]

    def point(self, beta: float) -> Point:
        return Point(beta, self.temperature(beta))

    def rows(
        self, kind: type[RowT], betas: Sequence[float], **columns: np.ndarray | None
    ) -> list[RowT]:
        """One for each coupling, with its value from each column that there is."""
        given = {name: column for name, column in columns.items() if column is not None}
        return [
            kind(beta, self.temperature(beta), **{name: float(x[i]) for name, x in given.items()})
            for i, beta in enumerate(betas)
        ]

    def ratio_curve(self, values: np.ndarray, covariance: np.ndarray) -> CorrelatedCurve:
        """ln_ratio at the reference, and at all `points`, where it has these values."""
        points, chosen = np.unique([self.reference, *self.points], return_index=True)
        covariance = np.pad(covariance, (1, 0))[chosen][:, chosen]
        return CorrelatedCurve(points, np.append(0, values)[chosen], covariance)
