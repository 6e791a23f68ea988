"""The slope method as a `Method`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.notices import Notice
from hpc_muca.analysis.readings import Columns
from hpc_muca.analysis.results import Analysis, Results
from hpc_muca.analysis.summary import SectorSamples, difference
from hpc_muca.analysis.views import View
from hpc_muca.errors import Note
from hpc_muca.methods.cost import Forecast, Timings
from hpc_muca.methods.method import Runs
from hpc_muca.methods.ratio import Extras, LocalIntegral, RatioMethod
from hpc_muca.methods.slope.analysis import (
    SlopeSummary,
    SlopeView,
    integrate_nodes,
    slope_extras,
    summarise_nodes,
)
from hpc_muca.methods.slope.cost import slope_forecast
from hpc_muca.methods.slope.nodes import too_little_settling
from hpc_muca.methods.slope.sampler import SlopeSampler
from hpc_muca.methods.slope.state import SlopeSector, SlopeState, SlopeWalker
from hpc_muca.sampling.fixed_beta import FixedBetaRun, fixed_runs
from hpc_muca.sampling.sector import SectorSampler
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.schema.sections import KeyProblem


class SlopeMethod(RatioMethod[SlopeState, SlopeSummary]):
    name, state_type, own_keys = "slope", SlopeState, ("slope.", "local.")
    identity_keys, chart_names = ("slope.points",), ("slopes",)

    def check(self) -> None:
        if self.config.weight.reuse:
            raise KeyProblem("weight.reuse", "has no meaning in the slope method. Remove it")

    @property
    def couplings(self) -> tuple[float, ...]:
        return tuple(self.config.range.steps(self.config.slope.points - 1))

    @property
    def own_columns(self) -> tuple[str, ...]:
        return "beta", "visit"

    def initial_state(self) -> SlopeState:
        """Q = 0 heats up from the cold field. |Q| = 1 starts where a caloron lives most easily."""
        low, high = self.config.range.min, self.config.range.max

        def sector(*betas: float) -> SlopeSector:
            tuner, runs = self.settings.first_tuner(), fixed_runs(FixedBetaRun, *betas)
            return SlopeSector(
                tuner, runs, [SlopeWalker(0)], node_updates=[0] * len(self.couplings)
            )

        return SlopeState((sector(high, low), sector(low, high)))

    def sampler(self, sector: int, state: SlopeState, note: Note) -> SectorSampler:
        return SlopeSampler(self, sector, state, note)

    def _summarise(self, samples: SectorSamples, grid: EvaluationGrid) -> SlopeSummary:
        return summarise_nodes(samples, grid, self.couplings)

    def _integrate(
        self, samples: SectorSamples, parts: list[np.ndarray], grid: EvaluationGrid
    ) -> LocalIntegral:
        return integrate_nodes(samples, parts, grid, self.couplings)

    def _burn_in(self, state: SlopeState, sector: int) -> float:
        return state.sectors[sector].least_settling or self.config.slope.settling

    def _extras(self, zero: SlopeSummary, one: SlopeSummary, grid: EvaluationGrid) -> Extras:
        slopes, errors = np.reshape([*map(difference, zero.actions, one.actions)], (-1, 2)).T
        return slope_extras(self.couplings, slopes, errors, grid)

    def _state_doubts(self, runs: Runs[SlopeState], sectors: Sequence[int]) -> list[Notice]:
        return [
            too_little_settling(SECTOR_NAMES[sector], betas)
            for sector in sectors
            if (
                betas := [beta for state in runs.states for beta in state.sectors[sector].unsettled]
            )
        ]

    def _present(
        self,
        runs: Runs[SlopeState],
        results: Results,
        summaries: Sequence[SlopeSummary],
        extras: Extras,
    ) -> Analysis:
        largest = max(row.quadrature_error or 0 for row in results.ratios)
        return Analysis(
            results,
            max(row.error for row in results.ratios),
            min(summary.facts.bins for summary in summaries),
            note=f"slopes at {len(self.couplings)} couplings; the errors include up to "
            f"{largest:.3f} from the quadrature",
            charts=extras.charts,
            traces=[summary.trace for summary in summaries],
        )

    def view(self, samples: Columns, sector: int | None, chains: object) -> View:
        return SlopeView(samples, self.watched)

    def forecast(self, timings: Timings, error: float) -> Forecast:
        return slope_forecast(self, timings, error)
