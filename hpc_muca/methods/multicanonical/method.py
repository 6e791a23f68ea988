"""The multicanonical method as a `Method`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.readings import Columns
from hpc_muca.analysis.results import Analysis, Results
from hpc_muca.analysis.reweighting import Ensemble
from hpc_muca.analysis.summary import SectorSamples
from hpc_muca.analysis.views import View
from hpc_muca.errors import InputError, Note
from hpc_muca.methods.cost import Forecast, Timings
from hpc_muca.methods.method import Method, Runs
from hpc_muca.methods.multicanonical.analysis import (
    MulticanonicalSummary,
    RangeView,
    Unconstrained,
    integrate_reweighted,
    summarise_range,
    unconstrained_table,
    weight_charts,
)
from hpc_muca.methods.multicanonical.cost import multicanonical_forecast
from hpc_muca.methods.multicanonical.sampler import MulticanonicalSampler
from hpc_muca.methods.multicanonical.state import MulticanonicalSector, MulticanonicalState
from hpc_muca.methods.ratio import Extras, LocalIntegral, RatioMethod
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.fixed_beta import FixedBetaRun, fixed_runs
from hpc_muca.sampling.sector import SectorSampler
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.sampling.walker import RoamingWalker


def _builder(chain: tuple[MulticanonicalState, int]) -> Builder:
    """Of a chain that has samples."""
    builder = chain[0].sectors[chain[1]].builder
    assert builder
    return builder


class MulticanonicalMethod(RatioMethod[MulticanonicalState, MulticanonicalSummary]):
    name, state_type, own_keys = "multicanonical", MulticanonicalState, ("weight.", "local.")
    chart_names = "weight_slope", "weight_change"
    counts_trajectories = allows_no_constraint = True

    def initial_state(self) -> MulticanonicalState:
        """Q = 0 heats up from the cold field. |Q| = 1 starts where a caloron lives most easily."""
        low, high = self.config.range.min, self.config.range.max
        # The paper's builder starts from a parabola through three couplings of the first sector.
        middle = [math.sqrt(low * high)] * (self.config.weight.builder == "paper")

        def sector(*betas: float) -> MulticanonicalSector:
            runs = fixed_runs(FixedBetaRun, *betas)
            return MulticanonicalSector(self.settings.first_tuner(), runs, [RoamingWalker(0)])

        is_alone = 0 not in self.sectors
        return MulticanonicalState(
            (sector(high, *middle, low), sector(low, *middle * is_alone, high))
        )

    def sampler(self, sector: int, state: MulticanonicalState, note: Note) -> SectorSampler:
        return MulticanonicalSampler(self, sector, state, note)

    def borrow(self, state: MulticanonicalState, lender: Method, lent: MulticanonicalState) -> None:
        for sector in self.sectors:
            builder = state.sectors[sector].builder = lent.sectors[sector].builder
            if not (builder and builder.frozen):
                how = " with local.cross_check: true" * (sector not in lender.sectors)
                raise InputError(f"that run has not frozen its W yet. Resume it{how} first.")

    def align(
        self,
        columns: Sequence[dict],
        chain: tuple[MulticanonicalState, int],
        first: tuple[MulticanonicalState, int],
    ) -> None:
        own, common = _builder(chain).weight, _builder(first).weight
        offset = float(np.mean([own.value(s) - common.value(s) for s in common.knots]))
        for some in columns:
            if "weight" in some:
                some["weight"] -= offset

    def _summarise(self, samples: SectorSamples, grid: EvaluationGrid) -> MulticanonicalSummary:
        return summarise_range(samples, grid)

    def _integrate(
        self, samples: SectorSamples, parts: list[np.ndarray], grid: EvaluationGrid
    ) -> LocalIntegral:
        return integrate_reweighted(samples, parts, grid)

    def _burn_in(self, state: MulticanonicalState, sector: int) -> float:
        return max(walker.burnt for walker in state.sectors[sector].walkers)

    def _present(
        self,
        runs: Runs[MulticanonicalState],
        results: Results,
        summaries: Sequence[MulticanonicalSummary],
        extras: Extras,
    ) -> Analysis:
        builders = {s.trace.label: _builder(runs.chains(s.facts.sector)[0]) for s in summaries}
        weights = (builder.weight for builder in builders.values())
        counts = (f"{s.round_trips} in {SECTOR_NAMES[s.sector or 0]}" for s in results.sectors)
        return Analysis(
            results,
            max((row.error for row in results.ratios), default=0.0),
            min(summary.facts.round_trips for summary in summaries),
            note=f"round trips: {', '.join(counts)}",
            charts=weight_charts(builders),
            traces=[
                summary.trace._replace(flat_between=(weight.low, weight.high))
                for summary, weight in zip(summaries, weights, strict=True)
            ],
            has_continuous_means=True,
        )

    def analyse(
        self, runs: Runs[MulticanonicalState], grid: EvaluationGrid, estimator: str
    ) -> Analysis:
        if self.holds_sectors:
            return super().analyse(runs, grid, estimator)
        summary = self.summary(runs, None, grid, "plain")
        found = {"warnings": summary.doubts, "details": Unconstrained(summary.peak)}
        results = self._sector_results([summary], grid, "plain", **found)
        analysis = self._present(runs, results, [summary], Extras())
        return replace(analysis, tables=[unconstrained_table(results, summary.peak)])

    def view(self, samples: Columns, sector: int | None) -> View:
        span, ensemble = self.config.range, Ensemble(samples, self.theory.log_weight, self.watched)
        return RangeView(ensemble, span.min, span.max)

    def forecast(self, timings: Timings, error: float) -> Forecast:
        return multicanonical_forecast(self, timings, error)
