"""What an estimator is: a way from the samples of the sectors to ln[χ(β)/χ(β₀)], with its errors.

    ln_ratio(β) = −∫ D dβ,        D = ⟨S⟩₁ − ⟨S⟩₀

The estimators differ in how they measure the slope D. Each says what the chains must measure and
store for it, what its systematic error is, and which other estimator takes over where it fails.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import LocalFacts, RatioRow, SlopeRow
from hpc_muca.analysis.sector_ensemble import SectorSamples
from hpc_muca.analysis.summary import SectorSummary
from hpc_muca.sampling.settings import EstimatorNeeds
from hpc_muca.schema.config import Config
from hpc_muca.statistics import quadrature
from hpc_muca.statistics.modes import Autocorrelation
from hpc_muca.statistics.notices import Notice
from hpc_muca.theories.theory import Theory

BlockRecords = Literal["readings", "shells"]  # the files of Schwinger–Dyson measurements and shells
# It returns a sector's samples, with one kind of records of their blocks, or raises `TooEarly`.
SectorReader = Callable[[int | None, BlockRecords | None], SectorSamples]


class Quadrature(NamedTuple):
    """The slopes at a few couplings, and the error of integrating between them."""

    slopes: list[SlopeRow]
    covariance: np.ndarray  # of that error, between the points of the grid
    next_coupling: float  # the further coupling that would lower it most

    @classmethod
    def of(
        cls,
        couplings: Sequence[float],
        slopes: np.ndarray,
        errors: np.ndarray,
        grid: EvaluationGrid,
    ) -> Self:
        """Return it for these values of D and their errors."""
        return cls(
            grid.rows(SlopeRow, couplings, action_difference=slopes, error=errors),
            quadrature.error_covariance(couplings, slopes, errors, grid.points, grid.reference),
            quadrature.best_new_coupling(couplings, slopes, errors),
        )


def errors_of(covariance: np.ndarray) -> np.ndarray:
    """Return the errors on the diagonal of a covariance matrix."""
    return np.sqrt(np.diag(covariance).clip(0))


@dataclass(frozen=True, kw_only=True)
class Ratios:
    """What an estimator finds."""

    estimator: str  # the name of the one that has given the result, after any fallback
    rows: Sequence[RatioRow]  # at every point of the grid
    covariance: np.ndarray  # between those rows, with all parts of the error
    summaries: Sequence[SectorSummary]  # of each sector that has samples
    warnings: Sequence[Notice]
    variances: Sequence[float]  # what each sector adds to the statistical error of the worst row
    quadrature: Quadrature | None
    local: LocalFacts | None = None
    autocorrelations: Sequence[Autocorrelation] = ()  # those of the estimator's own series


@dataclass(frozen=True)
class Estimator(ABC):
    """The defaults are those of an estimator that is exact, and needs nothing but S."""

    name: ClassVar[str]  # its value of the key `estimator`
    config: Config
    theory: Theory
    notices: tuple[Notice, ...] = ()  # why it stands in for the one that was asked for, if it does

    @property
    def is_valid(self) -> bool:
        """Whether the theory has what this estimator needs."""
        return True

    def usable(self) -> "Estimator":
        """Return this estimator, or its fallback if it does not suit the lattice or the range."""
        return self

    @property
    def fallback(self) -> "Estimator | None":
        """The next best estimator, which needs no measurement that this one does not make."""
        return None

    @property
    def needs(self) -> EstimatorNeeds:
        """The chains that it needs, and what they must measure."""
        return EstimatorNeeds()

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it adds to each stored sample."""
        return ()

    @property
    def shell_header(self) -> Mapping[str, Any]:
        """What a file of shells must say of itself, if this estimator records any."""
        return {}

    @property
    def bias_bound(self) -> float:
        """The systematic error that is known before the run, as a share of the ratio."""
        return 0.0

    def slope_variance(self, sector: int) -> float | None:
        """Forecast the variance of D times the heatbath updates, unless it is that of S itself."""
        return None

    @abstractmethod
    def ratios(self, read: SectorReader, grid: EvaluationGrid) -> Ratios:
        """Compute the ratios at every point of the grid."""
