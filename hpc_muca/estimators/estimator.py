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
# A function that returns a sector's samples, with one kind of records of their blocks. It raises
# `TooEarly` if there are too few.
SectorReader = Callable[[int | None, BlockRecords | None], SectorSamples]


class Quadrature(NamedTuple):
    """The slopes at a few couplings, and the error of integrating between them."""

    slopes: list[SlopeRow]  # D at each coupling
    covariance: np.ndarray  # the covariance of that error, between the points of the grid
    next_coupling: float  # the further coupling that would lower the error most

    @classmethod
    def of(
        cls,
        couplings: Sequence[float],
        slopes: np.ndarray,
        errors: np.ndarray,
        grid: EvaluationGrid,
    ) -> Self:
        """Estimate the error of integrating these values of D, given their statistical errors."""
        return cls(
            grid.rows(SlopeRow, couplings, action_difference=slopes, error=errors),
            quadrature.error_covariance(couplings, slopes, errors, grid.points, grid.reference),
            quadrature.best_new_coupling(couplings, slopes, errors),
        )

    def with_error(self, shift: np.ndarray | float) -> Self:
        """Return a copy whose error includes a further shift of all points."""
        return self._replace(covariance=self.covariance + np.outer(shift, shift))


@dataclass(frozen=True, kw_only=True)
class Ratios:
    """The ratios that an estimator finds, with all that is reported beside them."""

    estimator: str  # the name of the estimator that has given the result, after any fallback
    rows: Sequence[RatioRow]  # the ratio at every point of the grid
    covariance: np.ndarray  # the covariance between those rows, with all parts of the error
    summaries: Sequence[SectorSummary]  # one summary for each sector that has samples
    warnings: Sequence[Notice]
    variances: Sequence[float]  # what each sector adds to the statistical variance of the worst row
    quadrature: Quadrature | None  # the slopes and their quadrature error, in the slope method
    local: LocalFacts | None = None  # the local estimator's checks
    bias: np.ndarray | None = None  # the systematic error, as a shift of each row
    wants_q0_chain: bool = False  # whether adding a short chain in Q = 0 would pay
    autocorrelations: Sequence[Autocorrelation] = ()  # the times of the estimator's own series


@dataclass(frozen=True)
class Estimator(ABC):
    """A way to compute the ratios. The defaults suit one that is exact and needs nothing but S."""

    name: ClassVar[str]  # its value of the key `estimator`
    outline: ClassVar[str] = ""  # what the log says that it does, after "the ... estimator"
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
        """The sectors in which this estimator needs chains, and what those must measure."""
        return EstimatorNeeds()

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that this estimator adds to each stored sample."""
        return ()

    @property
    def shell_header(self) -> Mapping[str, Any]:
        """The entries in the first line of a file of shells, if this estimator records any."""
        return {}

    @property
    def usual_error(self) -> float:
        """The error of D around which the estimator trades noise for bias, or 0 if it does not.

        The error of such an estimator falls as the cube root of the statistics.
        """
        return 0.0

    def slope_variance(self, sector: int) -> float | None:
        """Forecast a sector's part in the variance of D, times the number of heatbath updates.

        None means that the noise is that of the whole box's S, which the caller forecasts itself.
        """
        return None

    @abstractmethod
    def ratios(self, read: SectorReader, grid: EvaluationGrid) -> Ratios:
        """Compute the ratios at every point of the grid."""
