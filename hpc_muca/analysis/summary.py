"""What the ratios need of one sector, and the choice of its estimator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from hpc_muca.analysis.estimate import TINY, Estimate
from hpc_muca.analysis.exhibits import Trace
from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.notices import Notice
from hpc_muca.analysis.readings import IN_BLOCK, Columns, Readings
from hpc_muca.analysis.results import Mean, Moments, Rates, SectorFacts
from hpc_muca.sampling.interval import BIAS_PER_LEAK
from hpc_muca.sampling.settings import SECTORS

_MOST_LEAK = 0.5  # beyond it, states inside blocks gain little


@dataclass(frozen=True)
class SectorSummary:
    """It is small, so that only one sector's samples need be held at a time."""

    log_z: Estimate  # at `EvaluationGrid.points`, by the chosen estimator
    plain: Estimate  # likewise, from the block ends alone
    observables: dict[str, tuple[np.ndarray, np.ndarray]]  # values and errors at the grid's `betas`
    leak: np.ndarray  # likewise: the share of blocks that leave the sector
    facts: SectorFacts
    doubts: list[Notice]
    trace: Trace
    thermodynamics: list[Moments]


SummaryT = TypeVar("SummaryT", bound=SectorSummary)


class SectorSamples(NamedTuple):
    """The block ends of a sector, or of a run without a constraint, and what belongs to them."""

    sector: int | None
    columns: Columns
    readings: Readings | None
    estimator: str
    rates: Rates

    @classmethod
    def of(
        cls, sector: int | None, columns: Columns, rows: Columns, estimator: str, rates: Rates
    ) -> SectorSamples:
        """With the `rows` of readings of the states inside blocks, if the estimator uses them."""
        if not len(rows.get("sample", ())):  # no block has stayed
            estimator = IN_BLOCK.get(estimator, estimator)
        return cls(sector, columns, Readings.of(columns, rows, estimator), estimator, rates)

    def facts(self, round_trips: int, bins: int) -> SectorFacts:
        count, stay_rate = len(self.columns["action"]), float(self.columns["stayed"].mean())
        return SectorFacts(
            self.sector, count, round_trips, bins, stay_rate, self.estimator, self.rates
        )


def difference(zero: Estimate, one: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """With its errors. The sectors are independent, so their variances add."""
    return one.values - zero.values, np.hypot(zero.errors, one.errors)


def means(summaries: Sequence[SectorSummary], grid: EvaluationGrid) -> dict[str, list[Mean]]:
    return {
        name: [
            Mean(beta, grid.temperature(beta), summary.facts.sector, float(value), float(error))
            for summary in summaries
            for beta, value, error in zip(grid.betas, *summary.observables[name], strict=True)
        ]
        for name in summaries[0].observables
    }


def both_sectors(of: Callable[[int, str], SummaryT], estimator: str) -> list[SummaryT]:
    """By this estimator, but from block ends alone in a sector where its bias could matter.

    That is where its bound is above a third of the error.
    """
    summaries = [of(sector, estimator) for sector in SECTORS]
    change, errors = difference(*(summary.log_z for summary in summaries))
    allowed = errors[abs(change).argmax()] / max(abs(change).max(), TINY) / 3
    for sector, summary in enumerate(summaries):
        leak = 1 - summary.facts.stay_rate
        bound = BIAS_PER_LEAK[sector] * leak if estimator in IN_BLOCK else 0.0
        if bound > allowed or (bound and leak > _MOST_LEAK):
            summary, bound = of(sector, IN_BLOCK[estimator]), 0.0
        summaries[sector] = replace(summary, facts=replace(summary.facts, bias_bound=bound))
    return summaries
