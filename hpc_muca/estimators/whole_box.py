"""The estimators that take S of the whole lattice at the ends of blocks, in both sectors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import RatioRow
from hpc_muca.analysis.sector_ensemble import Integral, SectorSamples
from hpc_muca.analysis.summary import SectorSummary, ratio_ensemble, summarise
from hpc_muca.analysis.target import TargetShift, target_shift
from hpc_muca.estimators import control_variates
from hpc_muca.estimators.estimator import (
    BlockRecords,
    Estimator,
    Quadrature,
    Ratios,
    SectorReader,
)
from hpc_muca.sampling.chain import Measurements
from hpc_muca.sampling.settings import SECTORS, EstimatorNeeds
from hpc_muca.statistics import reliability
from hpc_muca.statistics.controls import Control
from hpc_muca.statistics.curve import errors_of
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.notices import Code, Notice, doubt


class SectorEstimate(NamedTuple):
    """One sector's ln Z at the points of the grid, and all else that is reported of the sector."""

    integral: Integral  # ln Z by the estimator itself
    plain: Estimate  # ln Z from S at the ends of blocks alone
    # ln Z with control variates at the ends of blocks, if `integral` uses the states inside them.
    at_block_ends: Estimate | None
    doubts: list[Notice]
    summary: SectorSummary
    couplings: Sequence[float]  # the couplings of the integral's slopes, if it has any
    roughness: np.ndarray | float = 0.0  # that of the reweighting to the target, if there is one

    def shifted(self, shift: TargetShift) -> Self:
        """Return the estimate for the theory of the results, from that for the sampled one."""
        return self._replace(
            integral=self.integral._replace(change=self.integral.change.plus(shift.change)),
            plain=self.plain.plus(shift.change),
            at_block_ends=self.at_block_ends and self.at_block_ends.plus(shift.change),
            doubts=[*self.doubts, *shift.doubts],
            roughness=shift.roughness,
        )

    def with_facts(self, **facts: Any) -> Self:
        """Return a copy in which these fields of its `SectorFacts` are set."""
        summary = replace(self.summary, facts=replace(self.summary.facts, **facts))
        return self._replace(summary=summary)


def difference(zero: Estimate, one: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of |Q| = 1 less those of Q = 0, and their errors, which are independent."""
    return one.values - zero.values, np.hypot(zero.errors, one.errors)


def _disagreement(
    sectors: Sequence[SectorEstimate], errors: np.ndarray, grid: EvaluationGrid
) -> list[Notice]:
    """Return a doubt if the ratios differ significantly from those of the plain estimator.

    The difference must also exceed a third of `errors`, which are those of the ratios.
    """
    changes = (grid.checked_part(each.integral.change.minus(each.plain)) for each in sectors)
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
        f"the estimate with control variates differs from the plain, exact one by {pull:.1f}σ at "
        f"β = {beta:.6g}."
    )
    remedy = (
        "Use the plain estimator's column instead (plain_ln_ratio in results.json), or start a "
        "new run with a smaller topology.check_every, such as 1."
    )
    return [doubt(Code.ESTIMATORS_DISAGREE, text, remedy)]


class PlainEstimator(Estimator):
    """The exact estimator of arXiv:2103.01069, which takes S at the ends of blocks.

    The other estimators of the whole box extend it with control variates.
    """

    name = "plain"
    outline = "uses the action S of the whole box"
    # The file that it reads beside the samples.
    _block_records: ClassVar[BlockRecords | None] = None

    def controls(self, samples: SectorSamples) -> list[Control]:
        """Return the control variates, each with the states on which it was measured."""
        return []

    def _controls_at_block_ends(self, samples: SectorSamples) -> list[Control]:
        """Return controls at the ends of blocks for a check, if `controls` uses other states."""
        return []

    def estimate(self, samples: SectorSamples, grid: EvaluationGrid) -> SectorEstimate:
        """Return one sector's ln Z, with its doubts and its summary."""
        controls, at_ends = self.controls(samples), self._controls_at_block_ends(samples)
        ensemble = ratio_ensemble(samples, grid, controls)
        integral = ensemble.log_z(controls)
        estimate = SectorEstimate(
            integral,
            ensemble.log_z().change,
            ensemble.log_z(at_ends).change if at_ends else None,
            ensemble.doubts(integral),
            summarise(ensemble, self.name),
            samples.couplings,
        )
        return estimate.shifted(shift) if (shift := target_shift(ensemble)) else estimate

    def _both_sectors(
        self, read: SectorReader, grid: EvaluationGrid
    ) -> tuple[list[SectorEstimate], list[Notice]]:
        """Return the estimates of both sectors, and a warning if either had to fall back."""
        sectors = [self.estimate(read(sector, self._block_records), grid) for sector in SECTORS]
        return [sector.with_facts(bias_bound=0.0) for sector in sectors], []

    def ratios(self, read: SectorReader, grid: EvaluationGrid) -> Ratios:
        sectors, fallbacks = self._both_sectors(read, grid)
        zero, one = sectors
        values, errors = difference(zero.integral.change, one.integral.change)
        plain, plain_errors = difference(zero.plain, one.plain)
        covariance = zero.integral.change.covariance + one.integral.change.covariance
        quadrature, quadrature_errors = None, None
        if one.couplings:
            slopes = (Estimate.independent(sector.integral.slopes) for sector in sectors)
            quadrature = Quadrature.of(one.couplings, *difference(*slopes), grid)
            quadrature = quadrature.with_error(one.roughness - zero.roughness)
            quadrature_errors = errors_of(quadrature.covariance)
            covariance = covariance + quadrature.covariance
            errors, plain_errors = np.hypot([errors, plain_errors], quadrature_errors)
        worst = int(errors[: len(grid.report)].argmax())
        disagreement = _disagreement(sectors, errors, grid)
        return Ratios(
            estimator=self.name,
            rows=grid.rows(
                RatioRow,
                grid.points,
                ln_ratio=values,
                error=errors,
                plain_ln_ratio=plain,
                plain_error=plain_errors,
                quadrature_error=quadrature_errors,
            ),
            covariance=covariance,
            summaries=[zero.summary, one.summary],
            warnings=[*zero.doubts, *one.doubts, *disagreement, *fallbacks, *self.notices],
            variances=[math.pow(sector.integral.change.errors[worst], 2) for sector in sectors],
            quadrature=quadrature,
        )


class ControlVariateEstimator(PlainEstimator):
    """The estimator that subtracts each control variate, as measured at the ends of blocks."""

    name = "control_variate"
    outline = "uses the action S of the whole box, with a control variate that lowers its noise"

    @property
    def variates(self) -> tuple[control_variates.ControlVariate, ...]:
        """The control variates that apply to the theory."""
        return tuple(
            variate
            for variate in control_variates.CONTROL_VARIATES
            if variate.applies_to(self.theory)
        )

    @property
    def is_valid(self) -> bool:
        return bool(self.variates)

    @property
    def fallback(self) -> Estimator:
        return PlainEstimator(self.config, self.theory)

    @property
    def needs(self) -> EstimatorNeeds:
        """The variates at the ends of blocks, and the Schwinger–Dyson measurements inside them.

        The latter cost nothing, and are recorded so that a later analysis can be better.
        """
        measurements = Measurements(self.variates, schwinger_dyson=self.theory.has_schwinger_dyson)
        return EstimatorNeeds(measurements=measurements)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for variate in self.variates for name in variate.columns)

    def controls(self, samples: SectorSamples) -> list[Control]:
        """Return the variates at the ends of blocks, but none whose columns the samples lack."""
        count = len(samples.columns["action"])
        measurements = {**samples.columns, "sample": np.arange(count), "count": np.ones(count)}
        measured = (
            variate
            for variate in self.variates
            if all(name in measurements for name in variate.columns)
        )
        return [Control(measurements, variate.values) for variate in measured]
