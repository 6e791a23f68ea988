"""What the methods that give only ratios have in common: two sectors, or the local estimator."""

from __future__ import annotations

import contextlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple

import numpy as np

from hpc_muca.analysis.grid import CURVE_POINTS, EvaluationGrid
from hpc_muca.analysis.results import Analysis, Autocorrelation, Rates, RatioRow, Results
from hpc_muca.analysis.summary import (
    SectorSamples,
    SummaryT,
    Windowing,
    both_sectors,
    difference,
    means,
)
from hpc_muca.estimators.control_variates import IN_BLOCK
from hpc_muca.estimators.local_checks import diagnose, needs_whole_box, stands_aside
from hpc_muca.estimators.radial_filters import RadialFilters
from hpc_muca.estimators.shells import ShellSeries
from hpc_muca.methods.method import Method, Runs, TooEarly
from hpc_muca.physics.samples import Columns
from hpc_muca.report.exhibits import Chart
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS
from hpc_muca.sampling.state import StateT
from hpc_muca.statistics import reliability
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.notices import Notice

WHOLE_BOX = "improved"  # the estimator that stands beside the local one, or in for it
_FEWEST_SAMPLES = 2


class Extras(NamedTuple):
    """What a method adds to its ratios."""

    quadrature: np.ndarray | None = None  # the covariance of its error at the points of the grid
    details: object | None = None
    charts: Sequence[Chart] = ()
    next_coupling: float | None = None  # where one more would lower that error most

    @property
    def quadrature_errors(self) -> np.ndarray | None:
        if self.quadrature is None:
            return None
        return np.sqrt(np.diag(self.quadrature).clip(0))

    def with_quadrature(self, covariance: np.ndarray) -> np.ndarray:
        """Add the covariance of the quadrature, if the method has one."""
        return covariance if self.quadrature is None else covariance + self.quadrature


class LocalIntegral(NamedTuple):
    ratio: Estimate  # −∫ D dβ, at each point of the grid
    doubts: list[Notice]
    extras: Extras
    autocorrelations: Sequence[Autocorrelation]  # of D


class RatioMethod(Method[StateT], Generic[StateT, SummaryT]):
    @abstractmethod
    def _summarise(self, samples: SectorSamples, grid: EvaluationGrid) -> SummaryT: ...

    @abstractmethod
    def _integrate(
        self, samples: SectorSamples, parts: list[np.ndarray], grid: EvaluationGrid
    ) -> LocalIntegral:
        """The local estimator's D, which is the sum of the means of these parts."""

    @abstractmethod
    def _burn_in(self, state: StateT, sector: int) -> float:
        """The fewest updates that a walker has discarded before its samples."""

    def _windowing(self, chains: Sequence[tuple[StateT, int]]) -> Windowing | None:
        """If the samples of these chains come from several weights that must be joined."""
        return None

    def _extras(self, zero: SummaryT, one: SummaryT, grid: EvaluationGrid) -> Extras:
        return Extras()

    def _state_doubts(self, runs: Runs[StateT], sectors: Sequence[int]) -> list[Notice]:
        """What the samplers have noticed themselves."""
        return []

    @abstractmethod
    def _present(
        self, runs: Runs[StateT], results: Results, summaries: Sequence[SummaryT], extras: Extras
    ) -> Analysis:
        """With all but the curve."""

    def _check_count(self, runs: Runs, samples: Columns, rows: np.ndarray, what: str) -> None:
        """These rows of the samples must be enough for an error, at every coupling."""
        counts = {what: len(rows)}
        for beta in self.couplings if len(rows) else ():
            counts[f"{what} at β = {beta:.6g}"] = (samples["beta"][rows] == beta).sum()
        for where in (where for where, count in counts.items() if count < _FEWEST_SAMPLES):
            raise TooEarly(
                f"{runs.name} has no production samples{where} yet. "
                "Let it run on, or raise production.updates; status shows how far it is."
            )

    def summary(
        self, runs: Runs[StateT], sector: int | None, grid: EvaluationGrid, estimator: str
    ) -> SummaryT:
        samples, rows = runs.pooled(sector, "readings" if estimator in IN_BLOCK else None)
        what = "" if sector is None else f" for {SECTOR_NAMES[sector]}"
        self._check_count(runs, samples, np.arange(len(samples.get("action", ()))), what)
        return self._summarise(self._with_facts(runs, sector, samples, rows, estimator), grid)

    def _with_facts(
        self, runs: Runs[StateT], sector: int | None, samples: Columns, rows: Columns, how: str
    ) -> SectorSamples:
        chains = runs.chains(sector)
        rates = Rates.of([state.sectors[n].production for state, n in chains])
        burn_in = min(self._burn_in(*chain) for chain in chains)
        found = SectorSamples.of(sector, samples, rows, how, rates, burn_in)
        return found._replace(windows=self._windowing(chains))

    def shell_series(self, runs: Runs[StateT], sector: int = 1) -> tuple[Columns, ShellSeries]:
        """A sector's samples, and its shells."""
        samples, shells = runs.pooled(sector, "shells")
        what = f" that stayed in {SECTOR_NAMES[sector]}"
        stayed = np.flatnonzero(samples.get("stayed", ()))
        self._check_count(
            runs, samples, np.intersect1d(shells.get("sample", stayed[:0]), stayed), what
        )
        header, locality = runs.shell_header(sector), self.theory.locality
        windows = RadialFilters(locality.lattice[0], header["sites"], header["flow_times"])
        return samples, ShellSeries(samples, shells, windows, locality)

    def _sector_results(
        self, summaries: Sequence[SummaryT], grid: EvaluationGrid, estimator: str, **found: Any
    ) -> Results:
        return self._results(
            grid.point(grid.reference),
            estimator,
            round_trips=[summary.facts.round_trips for summary in summaries],
            sectors=[summary.facts for summary in summaries],
            observables=means(summaries, grid),
            thermodynamics=[row for summary in summaries for row in summary.thermodynamics],
            autocorrelations=[row for summary in summaries for row in summary.autocorrelations],
            **summaries[-1].calorons._asdict(),
            **found,
        )

    def analyse(self, runs: Runs[StateT], grid: EvaluationGrid, estimator: str) -> Analysis:
        if estimator != "local":
            return self._whole_box(runs, grid, estimator)
        if obstacles := self.theory.locality.obstacles:
            return _standing_aside(self._whole_box(runs, grid, WHOLE_BOX), obstacles)
        return self._local(runs, grid)

    def _whole_box(self, runs: Runs[StateT], grid: EvaluationGrid, estimator: str) -> Analysis:
        summaries, fallen_back = both_sectors(
            lambda n, how: self.summary(runs, n, grid, how), estimator, grid
        )
        zero, one = summaries
        extras, (values, errors) = self._extras(zero, one, grid), difference(zero.log_z, one.log_z)
        plain, plain_errors = difference(zero.plain, one.plain)
        of_rule = 0.0 if extras.quadrature_errors is None else extras.quadrature_errors
        rows = grid.rows(
            RatioRow,
            grid.points,
            ln_ratio=values,
            error=np.hypot(errors, of_rule),
            plain_ln_ratio=plain,
            plain_error=np.hypot(plain_errors, of_rule),
            quadrature_error=extras.quadrature_errors,
        )
        shifts = difference(*(grid.checked_part(s.log_z.minus(s.plain)) for s in summaries))
        checked_errors = [rows[n].error for n in grid.checked]
        warnings = [
            *zero.doubts,
            *one.doubts,
            *self._state_doubts(runs, SECTORS),
            *reliability.disagreement(grid.checked_betas, *shifts, checked_errors),
            *fallen_back,
            *reliability.caveats(
                grid.betas, [*map(grid.temperature, grid.betas)], zero.leak, one.leak
            ),
        ]
        results = self._sector_results(summaries, grid, estimator, warnings=warnings)
        covariance = extras.with_quadrature(zero.log_z.covariance + one.log_z.covariance)
        results = _with_ratios(results, rows, covariance, extras, grid)
        analysis = self._present(runs, results, summaries, extras)
        worst = max(range(len(grid.report)), key=lambda n: rows[n].error)
        variances = [float(summary.log_z.errors[worst] ** 2) for summary in summaries]
        return replace(analysis, curve=grid.ratio_curve(values, covariance), variances=variances)

    def _local(self, runs: Runs[StateT], grid: EvaluationGrid) -> Analysis:
        samples, series = self.shell_series(runs)
        diagnosis, whole_box = diagnose(samples, series), None
        with contextlib.suppress(TooEarly):  # a Q = 0 chain runs only if asked, and may be late
            whole_box = self._whole_box(runs, grid, WHOLE_BOX)
        if diagnosis.obstacles and whole_box:
            return _standing_aside(whole_box, diagnosis.obstacles)
        of_one = self._with_facts(runs, 1, samples, {}, "plain")
        ratio, doubts, extras, times = self._integrate(
            of_one, series.parts(series.windows.radii), grid
        )
        systematic = diagnosis.facts.bias_bound * ratio.values
        covariance = extras.with_quadrature(ratio.covariance + np.outer(systematic, systematic))
        rows = grid.rows(
            RatioRow,
            grid.points,
            ln_ratio=ratio.values,
            error=np.sqrt(np.diag(covariance).clip(0)),
            systematic_error=abs(systematic),
            quadrature_error=extras.quadrature_errors,
        )
        doubts += [*self._state_doubts(runs, [1]), *map(needs_whole_box, diagnosis.obstacles)]
        one, remarks = self._summarise(of_one, grid), list[Notice]()
        if whole_box:
            results = whole_box.results
            rows, disagreement, remarks = _cross_checked(rows, results, grid)
            doubts += disagreement
        else:
            results = self._sector_results([one], grid, "local")
        facts = replace(
            results.sectors[-1], estimator="local", bias_bound=diagnosis.facts.bias_bound
        )
        results = replace(
            _with_ratios(results, rows, covariance, extras, grid),
            warnings=[*doubts, *diagnosis.caveats, *remarks],
            sectors=[*results.sectors[:-1], facts],
            local=diagnosis.facts,
            autocorrelations=[*results.autocorrelations, *times],
            estimator="local",
        )
        analysis = self._present(runs, results, [one], extras)
        traces = whole_box.traces if whole_box else analysis.traces
        curve, variance = (
            grid.ratio_curve(ratio.values, covariance),
            ratio.errors[: len(grid.report)].max() ** 2,
        )
        return replace(analysis, curve=curve, traces=traces, variances=[float(variance)])


def _with_ratios(
    results: Results,
    rows: Sequence[RatioRow],
    covariance: np.ndarray,
    extras: Extras,
    grid: EvaluationGrid,
) -> Results:
    """The rows and their covariance are at all points of the grid."""
    count = len(grid.report)
    return replace(
        results,
        ratios=rows[:count],
        covariance=covariance[:count, :count].tolist(),
        curve=rows[-CURVE_POINTS:],
        details=extras.details,
    )


def _standing_aside(analysis: Analysis, obstacles: Sequence[str]) -> Analysis:
    return replace(analysis, results=analysis.results.warned([stands_aside(obstacles)]))


def _cross_checked(
    rows: Sequence[RatioRow], whole_box: Results, grid: EvaluationGrid
) -> tuple[list[RatioRow], list[Notice], list[Notice]]:
    """The rows with the whole box beside them, any doubt of them, and the whole box's warnings."""
    others = [*whole_box.ratios, *whole_box.curve]
    rows = [*rows[: len(grid.report)], *rows[-CURVE_POINTS:]]
    beside = [
        replace(
            row,
            plain_ln_ratio=other.plain_ln_ratio,
            plain_error=other.plain_error,
            whole_box_ln_ratio=other.ln_ratio,
            whole_box_error=other.error,
        )
        for row, other in zip(rows, others, strict=True)
    ]
    checked = ([*table[: len(grid.report) + 1], table[-1]] for table in (rows, others))
    doubts = reliability.whole_box_disagreement(*checked) if whole_box.reliable else []
    remarks = [
        replace(w.within("in the cross-check, "), is_doubt=False) for w in whole_box.warnings
    ]
    return beside, doubts, remarks
