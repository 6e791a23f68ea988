"""The local estimator, which measures D as the excess of the action around the caloron.

The rest of the box stands in for Q = 0, so at most a short chain is needed there, and the noise
does not grow with the volume. `shells.py` has the formula, and `docs/local.md` the method.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import RatioRow
from hpc_muca.analysis.summary import ratio_ensemble, summarise
from hpc_muca.errors import TooEarly
from hpc_muca.estimators import local_checks
from hpc_muca.estimators.estimator import Estimator, Ratios, SectorReader
from hpc_muca.estimators.improved import ImprovedEstimator
from hpc_muca.estimators.local_slope import D_COLUMN, LocalSlope, SectorShells
from hpc_muca.estimators.radial_filters import USUAL_ERROR, RadialFilters
from hpc_muca.estimators.shells import ShellSeries
from hpc_muca.estimators.whole_box import ControlVariateEstimator, PlainEstimator
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS, EstimatorNeeds
from hpc_muca.statistics.curve import errors_of
from hpc_muca.statistics.estimate import TINY
from hpc_muca.statistics.notices import Code, Notice, doubt, is_reliable
from hpc_muca.statistics.reliability import DISAGREEING
from hpc_muca.theories.theory import Locality

# The whole squared error of D times the heatbath updates, as measured at Nt = 8, and the power of
# Nt with which it grows.
_VARIANCE, _GROWTH = 1800.0, 3.3
_TRAJECTORY_VARIANCE = 2500.0  # the same per trajectory with quarks, as measured at Nt = 6
_SHORT_CHAIN = 0.25  # the length of a short chain in Q = 0, over that of the chain in |Q| = 1


def _no_clear_lump(obstacle: str) -> Notice:
    """Return the doubt for a run that should fall back, but has no Q = 0 chain to do it with."""
    return doubt(
        Code.NO_CLEAR_LUMP,
        f"the local estimator does not apply, as {obstacle}.",
        "Resume the run with --set local.cross_check=true. That adds a chain in Q = 0, so that "
        "the action of the whole box can be used instead.",
    )


def _cross_check(rows: Sequence[RatioRow], whole_box: Ratios, grid: EvaluationGrid) -> list[Notice]:
    """Return a doubt if the rows differ from those of the whole box.

    The warnings of the whole box follow, but they do not make the result unreliable.
    """
    verdict = "This concerns only the errors of the cross-check, and not the local estimate."
    remarks = [
        replace(w.with_prefix("in the cross-check, "), is_doubt=False, own_verdict=verdict)
        for w in whole_box.warnings
    ]
    pull, beta = max(
        (abs(a.ln_ratio - b.ln_ratio) / max(math.hypot(a.error, b.error), TINY), a.beta)
        for a, b in ((rows[n], whole_box.rows[n]) for n in grid.checked)
    )
    if pull <= DISAGREEING or not is_reliable(whole_box.warnings):
        return remarks
    text = (
        f"the local estimate differs from that of the whole box by {pull:.1f}σ at β = {beta:.6g}."
    )
    remedy = (
        "Use the whole box's column instead (whole_box_ln_ratio in results.json), or start a new "
        "run with a larger spatial extent in the key lattice."
    )
    return [doubt(Code.ESTIMATORS_DISAGREE, text, remedy), *remarks]


def _whole_box_columns(whole_box: Ratios | None) -> dict[str, np.ndarray]:
    """Return the columns that a cross-check adds to the table of ratios."""
    if not whole_box:
        return {}
    names = "whole_box_ln_ratio", "whole_box_error", "plain_ln_ratio", "plain_error"
    table = [(r.ln_ratio, r.error, r.plain_ln_ratio, r.plain_error) for r in whole_box.rows]
    return dict(zip(names, np.array(table).T, strict=True))


class LocalEstimator(Estimator):
    """The estimator of the action around the caloron.

    It falls back on an estimator of the whole box wherever there is no single, clear caloron.
    """

    name = "local"
    outline = (
        "measures the excess action near the caloron, whose noise does not grow with the volume"
    )

    @property
    def _locality(self) -> Locality:
        assert self.theory.locality
        return self.theory.locality

    @property
    def is_valid(self) -> bool:
        return self.theory.locality is not None

    def _falling_back(self, obstacles: Sequence[str]) -> PlainEstimator:
        """Return the fallback, with the warning that it has taken over for these reasons."""
        text = (
            f"the local estimator is not used, as {' and '.join(obstacles)}. The run falls back "
            f"on the {self.fallback.name} estimator, which measures the whole box."
        )
        remedy = (
            "To use the local one, remove that cause in a new run. Otherwise give a new run "
            f"estimator: {self.fallback.name}."
        )
        return replace(self.fallback, notices=(Notice(Code.STANDS_ASIDE, text, remedy),))

    def usable(self) -> Estimator:
        obstacles = self._locality.obstacles
        return self._falling_back(obstacles) if obstacles else self

    @property
    def fallback(self) -> PlainEstimator:
        kinds = ImprovedEstimator, ControlVariateEstimator, PlainEstimator
        return next(each for kind in kinds if (each := kind(self.config, self.theory)).is_valid)

    @property
    def _has_short_chain(self) -> bool:
        """Whether the run needs Q = 0 for its tails, or for the reweighting of lifted quarks."""
        return bool(self.config.local.q0_chain or self.theory.observables.has_lifted_quarks)

    @property
    def needs(self) -> EstimatorNeeds:
        """The shells in |Q| = 1, and those of any chain in Q = 0, which may be a short one."""
        is_cross_checked = self.config.local.cross_check
        has_both = is_cross_checked or self._has_short_chain
        return EstimatorNeeds(
            sectors=SECTORS if has_both else (1,),
            measurements=self.fallback.needs.measurements._replace(shells=True),
            uses_every_update=True,
            longest_block=self.config.extents[0] // 2,  # the flowed maps change in about that time
            shares=(1.0 if is_cross_checked else _SHORT_CHAIN, 1.0),
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return self.fallback.columns

    @property
    def shell_header(self) -> Mapping[str, Any]:
        locality = self._locality
        return {
            "sites": locality.sites().tolist(),
            "flow_times": list(locality.flow_times),
            "maps": list(locality.maps),
        }

    @property
    def usual_error(self) -> float:
        """The systematic error is then about as large as the statistical one."""
        return math.sqrt(2) * USUAL_ERROR

    def slope_variance(self, sector: int) -> float:
        has_heatbath = self.theory.has_schwinger_dyson
        variance, nt = (_VARIANCE, 8) if has_heatbath else (_TRAJECTORY_VARIANCE, 6)
        return variance * math.pow(self.config.extents[0] / nt, _GROWTH) if sector else 0.0

    def sector_shells(self, read: SectorReader, sector: int) -> SectorShells:
        """Read the samples of a sector, with the terms of D that their shells give."""
        samples = read(sector, "shells")
        stayed = np.flatnonzero(samples.columns["stayed"])
        with_shells = np.intersect1d(samples.block_records.get("sample", stayed[:0]), stayed)
        samples.require(with_shells, f" that passed the sector check in {SECTOR_NAMES[sector]}")
        header = samples.shell_header
        filters = RadialFilters(self.config.extents[0], header["sites"], header["flow_times"])
        series = ShellSeries(samples.columns, samples.block_records, filters, self._locality)
        return SectorShells(samples, series)

    def _zero_sector(self, read: SectorReader) -> SectorShells | None:
        """Return the shells in Q = 0, if there are enough. Lifted quarks cannot do without them."""
        try:
            return self.sector_shells(read, 0)
        except TooEarly:
            if self.theory.observables.has_lifted_quarks:
                raise
            return None

    def ratios(self, read: SectorReader, grid: EvaluationGrid) -> Ratios:
        one, zero = self.sector_shells(read, 1), self._zero_sector(read)
        obstacles = local_checks.obstacles(one.series)
        whole_box = None
        if zero and (self.config.local.cross_check or not self._has_short_chain):
            if obstacles:
                return self._falling_back(obstacles).ratios(read, grid)
            whole_box = self.fallback.ratios(read, grid)

        slope = LocalSlope(one, zero, grid)
        facts, quadrature = slope.facts, slope.quadrature
        bias = slope.systematic_error * (grid.reference - np.array(grid.points))
        covariance = slope.statistical_covariance + np.outer(bias, bias)
        if quadrature:
            covariance = covariance + quadrature.covariance
        rows = grid.rows(
            RatioRow,
            grid.points,
            ln_ratio=slope.values,
            error=errors_of(covariance),
            systematic_error=abs(bias),
            quadrature_error=errors_of(quadrature.covariance) if quadrature else None,
            **_whole_box_columns(whole_box),
        )

        warnings = [*slope.doubts, *map(_no_clear_lump, obstacles), *slope.caveats]
        if whole_box:
            warnings += _cross_check(rows, whole_box, grid)
            *others, summary = whole_box.summaries
        else:
            *others, summary = (
                summarise(ratio_ensemble(sector.samples, grid), self.name)
                for sector in filter(None, (zero, one))
            )
        own_facts = replace(summary.facts, estimator=self.name, bias_bound=facts.bias_bound)
        times = slope.ensemble.autocorrelations()
        return Ratios(
            estimator=self.name,
            rows=rows,
            covariance=covariance,
            summaries=[*others, replace(summary, facts=own_facts)],
            warnings=warnings,
            variances=slope.variances,
            quadrature=quadrature,
            local=facts,
            bias=bias,
            wants_q0_chain=grid.for_job and slope.would_gain_from_q0(_SHORT_CHAIN),
            autocorrelations=[row for row in times if row.mode == D_COLUMN],
        )
