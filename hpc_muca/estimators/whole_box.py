"""The estimators that take S of the whole lattice at the ends of blocks, in both sectors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import RatioRow
from hpc_muca.analysis.sector_ensemble import Integral, SectorSamples
from hpc_muca.analysis.summary import SectorSummary, ratio_ensemble, summarise
from hpc_muca.estimators import control_variates
from hpc_muca.estimators.estimator import (
    BlockRecords,
    Estimator,
    Quadrature,
    Ratios,
    SectorReader,
    errors_of,
)
from hpc_muca.sampling.chain import Measurements
from hpc_muca.sampling.settings import SECTORS, EstimatorNeeds
from hpc_muca.statistics import reliability
from hpc_muca.statistics.controls import Control
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.notices import Code, Notice, doubt


class SectorEstimate(NamedTuple):
    """One sector's ln Z at the points of the grid, and all else that is reported of the sector."""

    integral: Integral  # by the estimator itself
    exact: Estimate  # from S at the ends of blocks alone
    at_block_ends: Estimate | None  # with control variates there, if `integral` uses other states
    doubts: list[Notice]
    summary: SectorSummary
    couplings: Sequence[float]  # those of the integral's slopes, if it has any

    def with_facts(self, **facts: float) -> "SectorEstimate":
        """Return it with further fields of `SectorFacts`."""
        summary = replace(self.summary, facts=replace(self.summary.facts, **facts))  # type: ignore[arg-type]
        return self._replace(summary=summary)


def difference(zero: Estimate, one: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """Return |Q| = 1 less Q = 0, and the errors. The sectors are independent, so variances add."""
    return one.values - zero.values, np.hypot(zero.errors, one.errors)


def _disagreement(
    sectors: Sequence[SectorEstimate], errors: np.ndarray, grid: EvaluationGrid
) -> list[Notice]:
    """Doubt ratios that differ from the exact ones significantly, and by a third of their error."""
    changes = (grid.checked_part(each.integral.log_z.minus(each.exact)) for each in sectors)
    rows = zip(grid.checked_betas, *difference(*changes), errors[grid.checked], strict=True)
    pulls = [
        (abs(shift) / noise, beta)
        for beta, shift, noise, error in rows
        if noise and reliability.exceeds(shift, noise, error / 3)
    ]
    if not pulls:
        return []
    pull, beta = max(pulls)
    text = (
        f"the improved estimate differs from the plain, exact one by {pull:.1f}σ at β = {beta:.6g}. "
        "Trust plain_ln_ratio, or start a new run with a smaller topology.check_every."
    )
    return [doubt(Code.ESTIMATORS_DISAGREE, text)]


class PlainEstimator(Estimator):
    """The paper's estimator, which is exact. The others of the whole box add controls to it."""

    name = "plain"
    _block_records: ClassVar[BlockRecords | None] = None  # what it reads beside the samples

    def controls(self, samples: SectorSamples) -> list[Control]:
        """Return the control variates, each with the states on which it was measured."""
        return []

    def _controls_at_block_ends(self, samples: SectorSamples) -> list[Control]:
        """Return the controls against which to check others that use the states inside blocks."""
        return []

    def estimate(self, samples: SectorSamples, grid: EvaluationGrid) -> SectorEstimate:
        """Analyse one sector."""
        controls, at_ends = self.controls(samples), self._controls_at_block_ends(samples)
        ensemble = ratio_ensemble(samples, grid, controls)
        integral = ensemble.log_z(controls)
        return SectorEstimate(
            integral,
            ensemble.log_z().log_z,
            ensemble.log_z(at_ends).log_z if at_ends else None,
            ensemble.doubts(integral),
            summarise(ensemble, self.name),
            samples.couplings,
        )

    def _both_sectors(
        self, read: SectorReader, grid: EvaluationGrid
    ) -> tuple[list[SectorEstimate], list[Notice]]:
        """Analyse both sectors, and say if either had to fall back on another estimator."""
        sectors = [self.estimate(read(sector, self._block_records), grid) for sector in SECTORS]
        return [sector.with_facts(bias_bound=0.0) for sector in sectors], []

    def ratios(self, read: SectorReader, grid: EvaluationGrid) -> Ratios:
        sectors, fallbacks = self._both_sectors(read, grid)
        zero, one = sectors
        values, errors = difference(zero.integral.log_z, one.integral.log_z)
        exact, exact_errors = difference(zero.exact, one.exact)
        covariance = zero.integral.log_z.covariance + one.integral.log_z.covariance
        quadrature, quadrature_errors = None, None
        if one.couplings:
            slopes = (Estimate.independent(sector.integral.slopes) for sector in sectors)
            quadrature = Quadrature.of(one.couplings, *difference(*slopes), grid)
            quadrature_errors = errors_of(quadrature.covariance)
            covariance = covariance + quadrature.covariance
            errors, exact_errors = np.hypot([errors, exact_errors], quadrature_errors)
        worst = int(errors[: len(grid.report)].argmax())
        disagreement = _disagreement(sectors, errors, grid)
        return Ratios(
            estimator=self.name,
            rows=grid.rows(
                RatioRow,
                grid.points,
                ln_ratio=values,
                error=errors,
                plain_ln_ratio=exact,
                plain_error=exact_errors,
                quadrature_error=quadrature_errors,
            ),
            covariance=covariance,
            summaries=[zero.summary, one.summary],
            warnings=[*zero.doubts, *one.doubts, *disagreement, *fallbacks, *self.notices],
            variances=[math.pow(sector.integral.log_z.errors[worst], 2) for sector in sectors],
            quadrature=quadrature,
        )


class ControlVariateEstimator(PlainEstimator):
    """It subtracts every control variate that applies, as measured at the ends of blocks."""

    name = "control_variate"

    @property
    def variates(self) -> tuple[control_variates.ControlVariate, ...]:
        """The control variates that apply to the theory."""
        return tuple(x for x in control_variates.CONTROL_VARIATES if x.applies_to(self.theory))

    @property
    def is_valid(self) -> bool:
        return bool(self.variates)

    @property
    def fallback(self) -> Estimator:
        return PlainEstimator(self.config, self.theory)

    @property
    def needs(self) -> EstimatorNeeds:
        """The states inside blocks cost nothing, and are recorded for a later, better analysis."""
        measurements = Measurements(self.variates, schwinger_dyson=self.theory.has_schwinger_dyson)
        return EstimatorNeeds(measurements=measurements)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for variate in self.variates for name in variate.columns)

    def controls(self, samples: SectorSamples) -> list[Control]:
        """A variate is left out if the samples were stored before it existed."""
        count = len(samples.columns["action"])
        states = {**samples.columns, "sample": np.arange(count), "count": np.ones(count)}
        measured = (x for x in self.variates if all(name in states for name in x.columns))
        return [Control(states, variate.values) for variate in measured]
