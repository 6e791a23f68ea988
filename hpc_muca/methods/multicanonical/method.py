"""The multicanonical method as a `Method`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Analysis, Results
from hpc_muca.analysis.summary import SectorSamples, Windowing
from hpc_muca.analysis.views import View
from hpc_muca.errors import InputError, Note
from hpc_muca.methods.cost import Forecast, Timings
from hpc_muca.methods.method import Method, Runs, TooEarly
from hpc_muca.methods.multicanonical.analysis import (
    MulticanonicalSummary,
    RangeView,
    Unconstrained,
    ensemble_of,
    integrate_reweighted,
    summarise_range,
    unconstrained_table,
    weight_charts,
)
from hpc_muca.methods.multicanonical.cost import multicanonical_forecast
from hpc_muca.methods.multicanonical.sampler import MulticanonicalSampler
from hpc_muca.methods.multicanonical.state import (
    MulticanonicalSector,
    MulticanonicalState,
    TouringWalker,
)
from hpc_muca.methods.multicanonical.window_sampler import TouringSampler
from hpc_muca.methods.multicanonical.windows import cut
from hpc_muca.methods.ratio import Extras, LocalIntegral, RatioMethod
from hpc_muca.physics.samples import Columns
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.fixed_beta import ThermalisationRun, fixed_runs
from hpc_muca.sampling.sector import SectorSampler
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.sampling.weight import SplineWeight
from hpc_muca.schema.sections import KeyProblem

Chain = tuple[MulticanonicalState, int]


def _builder(chain: Chain) -> Builder:
    """Of a chain that has samples."""
    builder = chain[0].sectors[chain[1]].builder
    assert builder
    return builder


def _weights(chain: Chain) -> tuple[SplineWeight, ...]:
    """Those under which a chain has made its samples."""
    return cut(_builder(chain).weight, len(chain[0].sectors[chain[1]].window_updates) or 1)


def _windowing(chains: Sequence[Chain]) -> Windowing | None:
    """Beside runs with windows, a run without them counts as one wide window."""
    sectors = [state.sectors[n] for state, n in chains]
    if not any(sector.window_updates for sector in sectors):
        return None
    if not any(all(sector.window_updates) for sector in sectors):
        raise TooEarly(
            "the walkers have not yet been to every window. Let the run go on; status shows how "
            "far it is."
        )
    if len({_builder(chain).weight.mass_map for chain in chains}) > 1:
        raise InputError(
            "these runs have windows, and their masses follow S by different maps, so they "
            "cannot be joined. Analyse them one by one, and give further seeds weight.reuse."
        )
    weights = [weight for chain in chains for weight in _weights(chain)]
    if len(weights) == 1:  # a narrow range has a single window, and nothing to join
        return None
    return Windowing(weights, min(filter(None, (sector.least_burn_in for sector in sectors))))


class MulticanonicalMethod(RatioMethod[MulticanonicalState, MulticanonicalSummary]):
    name, state_type, own_keys = "multicanonical", MulticanonicalState, ("weight.", "local.")
    allows_no_constraint = True

    @property
    def _has_windows(self) -> bool:
        return self.config.weight.windows != 1

    def check(self) -> None:
        if self._has_windows and self.config.weight.builder == "paper":
            raise KeyProblem(
                "weight.windows",
                "needs W read from the fields, as the paper's builder crosses the whole range. "
                "Set weight.builder: temperature",
            )

    @property
    def own_columns(self) -> tuple[str, ...]:
        return ("window", "visit") * self._has_windows

    def initial_state(self) -> MulticanonicalState:
        """Q = 0 heats up from the cold field. |Q| = 1 starts where a caloron lives most easily."""
        low, high = self.config.range.min, self.config.range.max
        # The paper's builder starts from a parabola through three couplings of the first sector.
        middle = [math.sqrt(low * high)] * (self.config.weight.builder == "paper")

        def sector(*betas: float) -> MulticanonicalSector:
            runs = fixed_runs(ThermalisationRun, *betas)
            return MulticanonicalSector(self.settings.first_tuner(), runs, [TouringWalker(0)])

        is_alone = 0 not in self.sectors
        return MulticanonicalState(
            (sector(high, *middle, low), sector(low, *middle * is_alone, high))
        )

    def sampler(self, sector: int, state: MulticanonicalState, note: Note) -> SectorSampler:
        kind = TouringSampler if self._has_windows else MulticanonicalSampler
        return kind(self, sector, state, note)

    def borrow(self, state: MulticanonicalState, lender: Method, lent: MulticanonicalState) -> None:
        for sector in self.sectors:
            builder = state.sectors[sector].builder = lent.sectors[sector].builder
            if not (builder and builder.frozen):
                how = " with local.cross_check: true" * (sector not in lender.sectors)
                raise InputError(f"that run has not frozen its W yet. Resume it{how} first.")

    def align(self, columns: Sequence[dict], chains: Sequence[Chain], number: int) -> None:
        if any(state.sectors[n].window_updates for state, n in chains):
            samples, earlier = columns[0], sum(len(_weights(chain)) for chain in chains[:number])
            samples.setdefault("visit", np.zeros(len(samples["action"])))
            samples["window"] = samples.get("window", 0 * samples["visit"]) + earlier
        own, common = _builder(chains[number]).weight, _builder(chains[0]).weight
        offset = float(np.mean([own.value(s) - common.value(s) for s in common.knots]))
        for some in columns:
            if "weight" in some:
                some["weight"] -= offset

    def _windowing(self, chains: Sequence[Chain]) -> Windowing | None:
        return _windowing(chains)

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

    def view(self, samples: Columns, sector: int | None, chains: Sequence[Chain]) -> View:
        ensemble = ensemble_of(samples, self.theory.log_weight, self.watched, _windowing(chains))
        span = self.config.range
        return RangeView(ensemble, span.min, span.max)

    def forecast(self, timings: Timings, error: float) -> Forecast:
        return multicanonical_forecast(self, timings, error)
