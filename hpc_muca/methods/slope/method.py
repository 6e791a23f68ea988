"""The slope method as a `Method`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Analysis, RatioRow, Results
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
from hpc_muca.methods.slope.sampler import FEWEST_AT_ADDED, SlopeSampler
from hpc_muca.methods.slope.state import SlopeSector, SlopeState, SlopeWalker
from hpc_muca.physics.samples import Columns
from hpc_muca.sampling.fixed_beta import ThermalisationRun, fixed_runs
from hpc_muca.sampling.sector import SectorSampler
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS
from hpc_muca.schema.config import Config
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.statistics.notices import Notice

_MOST_ADDED = 20  # couplings
_NEGLIGIBLE = 1 / 3  # of the systematic error, to which a quadrature error then adds only 5%


def _has_enough_samples(samples: Columns, beta: float) -> bool:
    stayed = samples["stayed"][samples["beta"] == beta]
    return len(stayed) >= FEWEST_AT_ADDED and stayed.sum() >= 2


def _is_mostly_quadrature(row: RatioRow) -> bool:
    """Say whether the quadrature's error exceeds the statistical one, and matters at all."""
    quadrature, systematic = row.quadrature_error or 0.0, row.systematic_error or 0.0
    statistical_variance = row.error**2 - quadrature**2 - systematic**2
    matters = quadrature > max(_NEGLIGIBLE * systematic, 1e-9)  # the reference has no error
    return matters and quadrature**2 > statistical_variance


class SlopeMethod(RatioMethod[SlopeState, SlopeSummary]):
    name, state_type, own_keys = "slope", SlopeState, ("slope.", "local.")
    identity_keys = ("slope.points",)

    def __init__(self, config: Config, added: Sequence[float] = ()) -> None:
        """`added` holds the couplings that the runs have added to those of the configuration."""
        super().__init__(config)
        self._added = added

    def check(self) -> None:
        if self.config.weight.reuse:
            raise KeyProblem("weight.reuse", "has no meaning in the slope method. Remove it")

    @property
    def couplings(self) -> tuple[float, ...]:
        return tuple(sorted({*self.config.range.steps(self.config.slope.points - 1), *self._added}))

    @property
    def own_columns(self) -> tuple[str, ...]:
        return "beta", "visit"

    def initial_state(self) -> SlopeState:
        """Q = 0 heats up from the cold field. |Q| = 1 starts where a caloron lives most easily."""
        low, high = self.config.range.min, self.config.range.max

        def sector(*betas: float) -> SlopeSector:
            tuner, runs = self.settings.first_tuner(), fixed_runs(ThermalisationRun, *betas)
            return SlopeSector(
                tuner, runs, [SlopeWalker(0)], node_updates=[0] * len(self.couplings)
            )

        return SlopeState((sector(high, low), sector(low, high)))

    def sampler(self, sector: int, state: SlopeState, note: Note) -> SectorSampler:
        return SlopeSampler(self, sector, state, note)

    def refine(self, state: SlopeState, analysis: Analysis, note: Note) -> bool:
        """Add a coupling where the quadrature dominates the error of a run that is long enough."""
        beta = analysis.wanted_coupling
        if not beta or analysis.results.is_too_short:
            return False
        if beta in state.added or len(state.added) >= _MOST_ADDED:
            return False
        state.added.append(beta)
        for sector in state.sectors:
            sector.node_updates.append(0)
        note(f"the quadrature dominates the error, so the run adds the coupling β = {beta:.6g}")
        return True

    def _ready_couplings(self, runs: Runs[SlopeState]) -> list[float]:
        """Return the added couplings that have samples in every sector that has any."""
        ready = {beta for state in runs.states for beta in state.added}
        for sector in SECTORS:
            if ready and runs.chains(sector):
                samples = runs.pooled(sector)[0]
                ready = {beta for beta in ready if _has_enough_samples(samples, beta)}
        return sorted(ready)

    def analyse(self, runs: Runs[SlopeState], grid: EvaluationGrid, estimator: str) -> Analysis:
        with_added = SlopeMethod(self.config, self._ready_couplings(runs))
        return RatioMethod.analyse(with_added, runs, grid, estimator)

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
        is_coarse = any(map(_is_mostly_quadrature, [*results.ratios, *results.curve]))
        return Analysis(
            results,
            max(row.error for row in results.ratios),
            min(summary.facts.bins for summary in summaries),
            note=f"slopes at {len(self.couplings)} couplings; the errors include up to "
            f"{largest:.3f} from the quadrature",
            charts=extras.charts,
            traces=[summary.trace for summary in summaries],
            wanted_coupling=extras.next_coupling if is_coarse else None,
        )

    def view(self, samples: Columns, sector: int | None, chains: object) -> View:
        return SlopeView(samples, self.watched)

    def forecast(self, timings: Timings, error: float) -> Forecast:
        return slope_forecast(self, timings, error)
