"""The integral of the local estimator's D across a run's range, with all parts of its error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.grid import CURVE_POINTS, EvaluationGrid
from hpc_muca.analysis.results import LocalFacts
from hpc_muca.analysis.sector_ensemble import Integral, RatioEnsemble, SectorSamples
from hpc_muca.analysis.summary import ratio_ensemble
from hpc_muca.analysis.target import target_shift
from hpc_muca.estimators import local_checks
from hpc_muca.estimators.estimator import Quadrature
from hpc_muca.estimators.local_checks import pooled_average, value_and_error
from hpc_muca.estimators.local_terms import Terms, in_block_bias
from hpc_muca.estimators.radial_filters import LEVELS
from hpc_muca.estimators.shells import ShellSeries
from hpc_muca.statistics import reliability
from hpc_muca.statistics.estimate import TINY, Estimate, RatioOfMeans, linearised, sum_of_ratios
from hpc_muca.statistics.notices import Code, Notice

D_COLUMN = "action_difference"  # the column that holds D as a series
# A chain in Q = 0 with less than this share of the variance needs no independent bins of its own.
_MINOR_SHARE = 0.25
_COUNTS = Code.TOO_FEW_BINS, Code.TOO_FEW_ROUND_TRIPS


class SectorShells(NamedTuple):
    """The samples of one sector, with the terms that their shells give."""

    samples: SectorSamples
    series: ShellSeries


class _SectorPart(NamedTuple):
    """What one sector gives to the ratios."""

    integral: Integral  # that of its share of D, in the theory that the chains have sampled
    change: Estimate  # the same integral, reweighted to the target
    roughness: np.ndarray | float  # the error of interpolating that reweighting
    doubts: list[Notice]


def _ensemble(
    samples: SectorSamples, parts: Sequence[RatioOfMeans], grid: EvaluationGrid
) -> RatioEnsemble:
    """Return an ensemble whose bins suit these parts, linearised at each coupling or over all."""
    series = np.zeros(len(parts[0].numerators))
    for here in [samples.columns["beta"] == beta for beta in samples.couplings] or [slice(None)]:
        series[here] = linearised([RatioOfMeans(x[here], y[here]) for x, y in parts])
    with_slope = replace(samples, columns={**samples.columns, D_COLUMN: series})
    return ratio_ensemble(with_slope, grid, integrand=D_COLUMN)


def _range_mean(ensemble: RatioEnsemble, parts: Sequence[RatioOfMeans]) -> tuple[float, float]:
    """Return the mean of a slope from one end of the range to the other, and its error."""
    grid = ensemble.grid
    ends = np.eye(len(grid.points))[[-CURVE_POINTS, -1]]
    rule = (ends[:1] - ends[1:]) / (grid.beta_max - grid.beta_min)
    return value_and_error(ensemble.integrate(parts).change.mapped(rule))


def _sector_part(ensemble: RatioEnsemble, parts: Sequence[RatioOfMeans]) -> _SectorPart:
    integral = ensemble.integrate(parts)
    doubts = ensemble.doubts(integral)
    if not (shift := target_shift(ensemble)):
        return _SectorPart(integral, integral.change, 0.0, doubts)
    change = integral.change.plus(shift.change)
    return _SectorPart(integral, change, shift.roughness, [*doubts, *shift.doubts])


class LocalSlope:
    """The ratios from the shells in |Q| = 1, and from those of a chain in Q = 0 if there is one."""

    def __init__(self, one: SectorShells, zero: SectorShells | None, grid: EvaluationGrid) -> None:
        self._grid, self._series = grid, one.series
        filters = one.series.filters
        usual = Terms(one.series, filters.usual_radii).parts
        self._average = pooled_average(one.samples.columns, linearised(usual))
        usual_error = value_and_error(sum_of_ratios(self._average, usual))[1]
        self._quiet = terms = Terms(one.series, filters.radii_for(usual_error))
        self.ensemble = _ensemble(one.samples, terms.parts, grid)
        self._mean = mean = partial(_range_mean, self.ensemble)

        self._size = max(abs(mean(terms.parts)[0]), TINY)  # that of D
        self._shift = mean([terms.quiet(0), terms.exact(0).times(-1)])
        self._in_block_bias, self.caveats = self._bias_inside_blocks(one.samples)
        terms = terms.with_block_ends(mean, self._in_block_bias)
        self._zero = None
        if zero:
            totals = [*map(zero.series.mean_at_block_ends, zero.series.flowed_totals)]
            ensemble = _ensemble(zero.samples, totals[-1:], grid)
            terms = terms.with_whole_box(mean, [_range_mean(ensemble, [x]) for x in totals])
            self._zero = _sector_part(ensemble, [terms.background(zero.series)])
        self._terms = terms
        self._one = _sector_part(self.ensemble, terms.parts)
        self._sectors = [self._zero, self._one] if self._zero else [self._one]

    def _bias_inside_blocks(self, samples: SectorSamples) -> tuple[float, list[Notice]]:
        """Return the bound on the bias of D from the states inside blocks, and any warning.

        A significant shift from the ends of blocks that exceeds the bound replaces it.
        """
        rejection_rate = 1 - float(samples.columns["stayed"].mean())
        bound = self._size * in_block_bias(self._series, rejection_rate)
        if not reliability.exceeds(*self._shift, bound):
            return bound, []
        text = (
            f"the local estimate moves by {abs(self._shift[0]) / self._size:.1%} if only the "
            "measurements at the sector checks are used, which is more than usual. Those have "
            "therefore been given most of the weight."
        )
        remedy = (
            "A new run would waste fewer measurements with a smaller topology.check_every, such "
            "as 1."
        )
        return abs(self._shift[0]), [Notice(Code.LOCAL_BIAS, text, remedy)]

    @property
    def values(self) -> np.ndarray:
        """The ratio at each point of the grid."""
        return np.asarray(self._one.change.values - (self._zero.change.values if self._zero else 0))

    @property
    def statistical_covariance(self) -> np.ndarray:
        return np.asarray(sum(sector.change.covariance for sector in self._sectors))

    @property
    def variances(self) -> list[float]:
        """What each sector adds to the statistical variance of the worst row."""
        worst = np.diag(self.statistical_covariance)[: len(self._grid.report)].argmax()
        return [float(sector.change.errors[worst] ** 2) for sector in self._sectors]

    @property
    def systematic_error(self) -> float:
        """The systematic error of D: its tails, and what the states inside blocks may add."""
        terms = self._terms
        flowed, rough = (self._mean(x)[0] for x in (terms.flowed_tails, [terms.tail(0)]))
        return math.hypot(flowed, rough, (1 - terms.exact_weights[0]) * self._in_block_bias)

    @property
    def quadrature(self) -> Quadrature | None:
        """The slopes and the error of integrating between them, if they are at fixed couplings."""
        if not (couplings := self.ensemble.samples.couplings):
            return None
        *zero, one = (Estimate.independent(sector.integral.slopes) for sector in self._sectors)
        values = one.values - sum(each.values for each in zero)
        errors = np.linalg.norm([each.errors for each in (*zero, one)], axis=0)
        roughness = self._one.roughness - (self._zero.roughness if self._zero else 0)
        return Quadrature.of(couplings, values, errors, self._grid).with_error(roughness)

    @property
    def doubts(self) -> list[Notice]:
        """The reasons not to trust the errors."""
        of_zero = self._zero.doubts if self._zero else []
        if self.variances[0] < _MINOR_SHARE * sum(self.variances):
            of_zero = [doubt for doubt in of_zero if doubt.code not in _COUNTS]
        return [*of_zero, *self._one.doubts]

    def would_gain_from_q0(self, length: float) -> bool:
        """Return whether a chain in Q = 0 is worth more than as many further updates in |Q| = 1.

        `length` is its length over that of the present run.
        """
        if self._zero:
            return False
        variance = self._mean(self._terms.parts)[1] ** 2 + self.systematic_error**2
        return self._terms.gain_from_q0(self._mean, length) > variance * (1 - 1 / (1 + length))

    @property
    def facts(self) -> LocalFacts:
        """The settings and the checks that the results report."""
        terms, series = self._terms, self._series
        return LocalFacts(
            radii=terms.radii,
            flow_times=[0.0, *(series.filters.flow_times[level] for level in LEVELS)],
            tails=[self._mean([terms.tail(n)])[0] for n in range(len(terms.radii))],
            exact_weights=terms.exact_weights,
            bias_bound=self.systematic_error / self._size,
            unclear_share=series.unclear_share,
            in_block_shift=self._shift[0],
            in_block_shift_error=self._shift[1],
            plateau=local_checks.plateau(self._quiet, self._average),
            profile=local_checks.profile(series, self._average),
        )
