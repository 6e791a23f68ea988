"""The local estimator, which measures D as the excess of the action around the caloron.

The rest of the box stands in for Q = 0, so no chain is needed there, and the noise does not grow
with the volume. `shells.py` has the formula, and `docs/local.md` the method.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import RatioRow
from hpc_muca.analysis.sector_ensemble import SectorSamples
from hpc_muca.analysis.summary import ratio_ensemble, summarise
from hpc_muca.errors import TooEarly
from hpc_muca.estimators.estimator import Estimator, Quadrature, Ratios, SectorReader
from hpc_muca.estimators.improved import ImprovedEstimator
from hpc_muca.estimators.local_checks import diagnose
from hpc_muca.estimators.radial_filters import RadialFilters
from hpc_muca.estimators.shells import ShellSeries
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS, EstimatorNeeds
from hpc_muca.statistics.curve import errors_of
from hpc_muca.statistics.estimate import TINY, Estimate, RatioOfMeans, linearised
from hpc_muca.statistics.notices import Code, Notice, doubt, is_reliable
from hpc_muca.statistics.reliability import DISAGREEING
from hpc_muca.theories.theory import Locality

D_COLUMN = "action_difference"  # the column that holds D as a series
# The variance of D times the heatbath updates, as measured at Nt = 8, and the power of Nt with
# which it grows.
_VARIANCE, _GROWTH = 525.0, 3.3


def _fallback_notice(obstacles: Sequence[str]) -> Notice:
    """Return the warning that the improved estimator has taken over, for these reasons."""
    return Notice(
        Code.STANDS_ASIDE,
        f"the local estimator is not used, as {' and '.join(obstacles)}. The results are those of "
        "the whole box, by the improved estimator. To use it, change that in a new run.",
    )


def _no_clear_lump(obstacle: str) -> Notice:
    """Return the doubt for a run that should fall back, but has no Q = 0 chain to do it with."""
    return doubt(
        Code.NO_CLEAR_LUMP,
        f"the local estimator does not apply, as {obstacle}. Resume with local.cross_check: true, "
        "which adds a Q = 0 chain, to get the results of the whole box.",
    )


def _with_slope_column(samples: SectorSamples, parts: Sequence[RatioOfMeans]) -> SectorSamples:
    """Return the samples with D as a column, linearised at each coupling or over the range."""
    series = np.zeros(len(parts[0].numerators))
    for here in [samples.columns["beta"] == beta for beta in samples.couplings] or [slice(None)]:
        series[here] = linearised([RatioOfMeans(x[here], y[here]) for x, y in parts])
    return replace(samples, columns={**samples.columns, D_COLUMN: series})


def _cross_check(rows: Sequence[RatioRow], whole_box: Ratios, grid: EvaluationGrid) -> list[Notice]:
    """Return a doubt if the rows differ from those of the whole box.

    The warnings of the whole box follow, but they do not make the result unreliable.
    """
    remarks = [
        replace(w.with_prefix("in the cross-check, "), is_doubt=False) for w in whole_box.warnings
    ]
    pull, beta = max(
        (abs(a.ln_ratio - b.ln_ratio) / max(math.hypot(a.error, b.error), TINY), a.beta)
        for a, b in ((rows[n], whole_box.rows[n]) for n in grid.checked)
    )
    if pull <= DISAGREEING or not is_reliable(whole_box.warnings):
        return remarks
    text = (
        f"the local estimate differs from that of the whole box by {pull:.1f}σ at β = {beta:.6g}. "
        "Trust whole_box_ln_ratio, or start a new run with a wider lattice."
    )
    return [doubt(Code.ESTIMATORS_DISAGREE, text), *remarks]


def _whole_box_columns(whole_box: Ratios | None) -> dict[str, np.ndarray]:
    """Return the columns that a cross-check adds to the table of ratios."""
    if not whole_box:
        return {}
    names = "whole_box_ln_ratio", "whole_box_error", "plain_ln_ratio", "plain_error"
    table = [(r.ln_ratio, r.error, r.plain_ln_ratio, r.plain_error) for r in whole_box.rows]
    return dict(zip(names, np.array(table).T, strict=True))


class LocalEstimator(Estimator):
    """The estimator of the action around the caloron.

    It falls back on the improved estimator wherever there is no single, clear caloron.
    """

    name = "local"

    @property
    def _locality(self) -> Locality:
        assert self.theory.locality
        return self.theory.locality

    @property
    def is_valid(self) -> bool:
        return self.theory.locality is not None

    def usable(self) -> Estimator:
        if obstacles := self._locality.obstacles:
            return replace(self.fallback, notices=(_fallback_notice(obstacles),))
        return self

    @property
    def fallback(self) -> ImprovedEstimator:
        return ImprovedEstimator(self.config, self.theory)

    @property
    def needs(self) -> EstimatorNeeds:
        return EstimatorNeeds(
            sectors=SECTORS if self.config.local.cross_check else (1,),
            measurements=self.fallback.needs.measurements._replace(shells=True),
            uses_every_update=True,
            longest_block=self.config.extents[0] // 2,  # the flowed maps change in about that time
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return self.fallback.columns

    @property
    def shell_header(self) -> Mapping[str, Any]:
        locality = self._locality
        return {"sites": locality.sites().tolist(), "flow_times": list(locality.flow_times)}

    @property
    def bias_bound(self) -> float:
        return RadialFilters(self.config.extents[0], **self.shell_header).bias_bound

    def slope_variance(self, sector: int) -> float:
        return _VARIANCE * math.pow(self.config.extents[0] / 8, _GROWTH) if sector else 0.0

    def shell_series(self, samples: SectorSamples) -> ShellSeries:
        """Return the series of D and its terms. The samples must come with their shells."""
        stayed = np.flatnonzero(samples.columns["stayed"])
        with_shells = np.intersect1d(samples.block_records.get("sample", stayed[:0]), stayed)
        samples.require(with_shells, f" that stayed in {SECTOR_NAMES[samples.sector or 0]}")
        header = samples.shell_header
        filters = RadialFilters(self.config.extents[0], header["sites"], header["flow_times"])
        return ShellSeries(samples.columns, samples.block_records, filters, self._locality)

    def ratios(self, read: SectorReader, grid: EvaluationGrid) -> Ratios:
        samples = read(1, "shells")
        series = self.shell_series(samples)
        diagnosis = diagnose(samples.columns, series)
        whole_box = None
        notices = (_fallback_notice(diagnosis.obstacles),) if diagnosis.obstacles else ()
        with contextlib.suppress(TooEarly):  # a Q = 0 chain runs only if asked, and may be late
            whole_box = replace(self.fallback, notices=notices).ratios(read, grid)
        if diagnosis.obstacles and whole_box:
            return whole_box

        parts = series.parts(series.filters.radii)
        ensemble = ratio_ensemble(_with_slope_column(samples, parts), grid, integrand=D_COLUMN)
        integral = ensemble.integrate(parts)
        ratio = integral.change
        bound = diagnosis.facts.bias_bound
        covariance = ratio.covariance + np.outer(bound * ratio.values, bound * ratio.values)
        quadrature = None
        if samples.couplings:
            slopes = Estimate.independent(integral.slopes)
            quadrature = Quadrature.of(samples.couplings, slopes.values, slopes.errors, grid)
            covariance = covariance + quadrature.covariance
        rows = grid.rows(
            RatioRow,
            grid.points,
            ln_ratio=ratio.values,
            error=errors_of(covariance),
            systematic_error=bound * abs(ratio.values),
            quadrature_error=errors_of(quadrature.covariance) if quadrature else None,
            **_whole_box_columns(whole_box),
        )

        warnings = [*ensemble.doubts(integral), *map(_no_clear_lump, diagnosis.obstacles)]
        warnings += diagnosis.caveats
        if whole_box:
            warnings += _cross_check(rows, whole_box, grid)
            *others, summary = whole_box.summaries
        else:
            others, summary = [], summarise(ratio_ensemble(samples, grid), self.name)
        summary = replace(
            summary, facts=replace(summary.facts, estimator=self.name, bias_bound=bound)
        )
        return Ratios(
            estimator=self.name,
            rows=rows,
            covariance=covariance,
            summaries=[*others, summary],
            warnings=warnings,
            variances=[float(ratio.errors[: len(grid.report)].max() ** 2)],
            quadrature=quadrature,
            local=diagnosis.facts,
            autocorrelations=[row for row in ensemble.autocorrelations() if row.mode == D_COLUMN],
        )
