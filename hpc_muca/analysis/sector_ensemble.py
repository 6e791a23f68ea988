"""The samples of one sector, as the estimators and the Python API use them under any method.

There are two ways to cover a range of couplings. `AcrossRange` reweights one ensemble to any β, and
`AtCouplings` has a separate ensemble at each of a few.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Rates
from hpc_muca.errors import TooEarly
from hpc_muca.physics.samples import Columns, SampleFunction
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.sampling.weight import SplineWeight
from hpc_muca.statistics.controls import Control
from hpc_muca.statistics.ensemble import Ensemble, Series
from hpc_muca.statistics.estimate import Estimate, RatioOfMeans
from hpc_muca.statistics.modes import Autocorrelation
from hpc_muca.statistics.notices import Notice
from hpc_muca.statistics.quadrature import CUBIC, LINEAR

OBSERVABLE = "observable"  # the column that holds the values which a user wants averaged
_FEWEST_SAMPLES = 2  # the fewest samples that give an error


@dataclass(frozen=True)
class SectorSamples:
    """The production samples of a sector, with what the method knows about how they were made."""

    sector: int | None  # |Q|, or None in a run without a constraint
    columns: Columns  # the table of samples
    # The table of Schwinger–Dyson measurements or of shells, if the estimator has asked for one.
    block_records: Columns = field(default_factory=dict)
    # The first line of the file of those shells.
    shell_header: Mapping[str, Any] = field(default_factory=dict)
    # The counts of the updates that made the samples.
    rates: Rates = field(default_factory=lambda: Rates(0))
    burn_in: float = math.inf  # the fewest updates that a chain has discarded
    couplings: Sequence[float] = ()  # the couplings of the chains, if they ran at fixed ones
    unsettled: Sequence[float] = ()  # those of the couplings at which S never stopped drifting
    # The weight W of each window, if there were several; the column `window` is an index into them.
    windows: Sequence[SplineWeight] = ()
    window_burn_in: float = math.inf  # the fewest updates discarded on entering a window
    source: str = "the run"  # where the samples come from, for messages

    @property
    def name(self) -> str:
        """What a warning says that these chains are for."""
        if OBSERVABLE in self.columns:
            return "this observable"
        return "this run" if self.sector is None else SECTOR_NAMES[self.sector]

    @property
    def block_length(self) -> float:
        """The mean number of updates per sample."""
        return self.rates.check_every or 1.0

    def require(self, rows: np.ndarray, which: str) -> None:
        """Raise `TooEarly` unless these rows suffice for an error, at every coupling.

        `which` follows the words "production samples" in the message.
        """
        counts = {which: len(rows)}
        for beta in self.couplings if len(rows) else ():
            counts[f"{which} at β = {beta:.6g}"] = (self.columns["beta"][rows] == beta).sum()
        for where, count in counts.items():
            if count < _FEWEST_SAMPLES:
                raise TooEarly(
                    f"{self.source} has no production samples{where} yet. "
                    "Let it run on, or raise production.updates; status shows how far it is."
                )


class Integral(NamedTuple):
    """Minus the integral of a slope over β, from the reference to each point of the grid.

    If the slope is ⟨S⟩, that is the change in the sector's ln Z. If it is the local estimator's
    D = ⟨S⟩₁ − ⟨S⟩₀, it is the change in ln(Z₁/Z₀).
    """

    change: Estimate  # the value at each point
    slopes: Sequence[Estimate] = ()  # the integrand at each coupling, if it is known only at a few


class SectorEnsemble(ABC):
    """Means of a sector's samples, with their jackknife replicas.

    Every series that it is given has one value for each sample, in the order of `samples.columns`.
    """

    def __init__(self, samples: SectorSamples, grid: EvaluationGrid) -> None:
        self.samples, self.grid = samples, grid
        self.observables = grid.theory.observables
        self.watched = [*self.observables.slow_modes, OBSERVABLE]  # the slowest sets the bins

    @abstractmethod
    def couplings(self, wanted: Sequence[float]) -> Sequence[float]:
        """Return the couplings at which to take means, for results at the wanted ones."""

    @abstractmethod
    def evaluate(
        self,
        function: Callable[[Ensemble, Sequence[float]], list[Estimate]],
        betas: Sequence[float],
    ) -> list[Estimate]:
        """Return the function's estimates at `betas`, which must come from `couplings`.

        The function is called with each ensemble and with those of the couplings that it serves.
        """

    @abstractmethod
    def at(self, beta: float) -> Ensemble:
        """Return the ensemble that serves one of the `couplings`."""

    @abstractmethod
    def reweighted(self, log_factor: SampleFunction) -> Self:
        """Return a copy for taking means, with a further factor in each sample's weight."""

    def with_true_masses(self) -> Self:
        """Return the ensemble for all reported means, in which no quark is lifted."""
        log_factor = self.observables.log_true_masses
        return self.reweighted(log_factor) if log_factor else self

    def in_target(self) -> Self:
        """Return the ensemble of which Z1/Z0 is made, with the factor of any zero modes."""
        target = self.observables.target
        return self.reweighted(target.log_factor) if target else self

    def means(self, series: Sequence[Series], betas: Sequence[float]) -> list[Estimate]:
        """Return the mean of each series at `betas`, which must come from `couplings`."""

        def of_one(ensemble: Ensemble, betas: Sequence[float]) -> list[Estimate]:
            return ensemble.means([x if callable(x) else x[ensemble.rows] for x in series], betas)

        return self.evaluate(of_one, betas)

    def series(self, name: str) -> Series:
        """Return an observable of the theory in the form that `means` needs."""
        return self.samples.columns[name]

    def interpolation(self, wanted: Sequence[float], degree: int = CUBIC) -> np.ndarray:
        """Return the matrix that takes values at `couplings(wanted)` to the wanted couplings."""
        return np.eye(len(self.couplings(wanted)))

    def interpolated(
        self, mean: Estimate, wanted: Sequence[float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and errors at the wanted couplings, of a mean at `couplings(wanted)`.

        The errors include the distance between cubic and linear interpolation.
        """
        fine, rough = (
            mean.mapped(self.interpolation(wanted, degree)) for degree in (CUBIC, LINEAR)
        )
        return fine.values, np.hypot(fine.errors, fine.values - rough.values)

    @abstractmethod
    def observable_means(self, betas: Sequence[float]) -> tuple[Estimate, list[Notice]]:
        """Return the means of the column `observable`, and any doubts about their errors."""

    @abstractmethod
    def weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        """Return the samples that count at a coupling, sorted by walker, and their weights."""

    def ensemble_name(self, beta: float) -> str:
        """Return a name that two results share only if they come from the same samples."""
        return f"q{self.samples.sector}"


class RatioEnsemble(SectorEnsemble):
    """The samples of chains that are kept in their sector, which give the change in its ln Z."""

    round_trips: int  # the round trips of all walkers, which are zero at fixed couplings
    bins: int  # the number of jackknife bins

    @abstractmethod
    def log_z(self, controls: Sequence[Control] = ()) -> Integral:
        """Return −∫ ⟨S⟩ dβ, from the samples alone or with control variates.

        With controls, the mean of S is taken over the states of the first.
        """

    @abstractmethod
    def integrate(self, parts: Sequence[RatioOfMeans]) -> Integral:
        """Integrate a slope that is a `sum_of_ratios` of these parts, in place of ⟨S⟩.

        The bins must suit it, so the ensemble's integrand should be its `linearised` series.
        """

    @abstractmethod
    def doubts(self, integral: Integral) -> list[Notice]:
        """Return the reasons not to trust the errors of one of this ensemble's integrals."""

    @abstractmethod
    def autocorrelations(self) -> list[Autocorrelation]:
        """Return the autocorrelation times of the watched columns, in updates."""
