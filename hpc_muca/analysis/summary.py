"""What the ratios need of one sector, and the choice of its estimator."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from hpc_muca.analysis.calorons import Calorons
from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Autocorrelation, Mean, Moments, Rates, SectorFacts
from hpc_muca.estimators.control_variates import IN_BLOCK, Readings
from hpc_muca.physics.samples import Columns
from hpc_muca.report.exhibits import Trace
from hpc_muca.sampling.interval import BIAS_PER_LEAK
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS
from hpc_muca.sampling.weight import SplineWeight
from hpc_muca.statistics.estimate import TINY, Estimate
from hpc_muca.statistics.notices import Code, Notice

_MOST_LEAK = 0.5  # beyond it, states inside blocks gain little
_SUSPECT = 3.0  # standard deviations of the shift from the block ends


@dataclass(frozen=True)
class SectorSummary:
    """It is small, so that only one sector's samples need be held at a time."""

    log_z: Estimate  # at `EvaluationGrid.points`, by the chosen estimator
    plain: Estimate  # likewise, from the block ends alone
    at_ends: Estimate | None  # likewise with the control variate, to check the states inside blocks
    observables: dict[str, tuple[np.ndarray, np.ndarray]]  # values and errors at the grid's `betas`
    leak: np.ndarray  # likewise: the share of blocks that leave the sector
    facts: SectorFacts
    doubts: list[Notice]
    trace: Trace
    thermodynamics: list[Moments]
    autocorrelations: list[Autocorrelation]
    calorons: Calorons


SummaryT = TypeVar("SummaryT", bound=SectorSummary)


class Windowing(NamedTuple):
    """Of samples that were made under several weights."""

    weights: Sequence[SplineWeight]  # by the column `window`
    burn_in: float  # the fewest updates that a walker has discarded on entering one


class SectorSamples(NamedTuple):
    """The block ends of a sector, or of a run without a constraint, and what belongs to them."""

    sector: int | None
    columns: Columns
    readings: Readings | None
    estimator: str
    rates: Rates
    burn_in: float  # the fewest updates that a chain has discarded
    windows: Windowing | None = None

    @classmethod
    def of(
        cls,
        sector: int | None,
        columns: Columns,
        rows: Columns,
        estimator: str,
        rates: Rates,
        burn_in: float,
    ) -> SectorSamples:
        """With the `rows` of readings of the states inside blocks, if the estimator uses them."""
        if not len(rows.get("sample", ())):  # no block has stayed
            estimator = IN_BLOCK.get(estimator, estimator)
        readings = Readings.of(columns, rows, estimator)
        return cls(sector, columns, readings, estimator, rates, burn_in)

    @property
    def block(self) -> float:
        """The updates per sample."""
        return self.rates.check_every or 1.0

    @property
    def at_ends(self) -> Readings | None:
        """The quietest exact estimate, if the chosen one needs that check."""
        is_due = self.estimator in IN_BLOCK
        return Readings.of(self.columns, {}, "control_variate") if is_due else None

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


def _bias_bound(summary: SectorSummary, sector: int, change: float, span: float) -> float:
    """On the bias of the states inside blocks, where ln_ratio has this `change` over Δ ln β.

    Beyond the sector's edge S differs by the caloron's action. Even without one it differs by
    ln(e/r)/β, which is what it takes to get to where only the share r of the blocks end.
    """
    leak = 1 - summary.facts.stay_rate
    worst = float(np.clip([leak, *summary.leak], TINY, 1).max())
    return max(
        BIAS_PER_LEAK[sector] * leak * change, worst * (1 - math.log(worst)) * span * bool(leak)
    )


def both_sectors(
    of: Callable[[int, str], SummaryT], estimator: str, grid: EvaluationGrid
) -> tuple[list[SummaryT], list[Notice]]:
    """By this estimator, but from block ends alone in a sector where its bias could matter.

    That is where its bound, or its significant shift from the block ends, exceeds a third of the
    error.
    """
    summaries, notices = [of(sector, estimator) for sector in SECTORS], []
    change, errors = difference(*(summary.log_z for summary in summaries))
    far = int(abs(change).argmax())
    size, span = (
        max(abs(float(change[far])), TINY),
        abs(math.log(grid.points[far] / grid.reference)),
    )
    for sector, summary in enumerate(summaries):
        facts = replace(summary.facts, bias_bound=0.0)
        if summary.at_ends:
            shift = summary.log_z.minus(summary.at_ends)
            limits = np.maximum(_SUSPECT * shift.errors, errors / 3)
            is_off = (abs(shift.values) > limits)[grid.checked].any()
            bound = _bias_bound(summary, sector, size, span)
            facts = replace(facts, bias_bound=bound / size)
            is_bounded = bound <= errors[far] / 3 and 1 - facts.stay_rate <= _MOST_LEAK
            if is_off or not is_bounded:
                summary = of(sector, IN_BLOCK[estimator])
                facts = replace(summary.facts, bias_bound=0.0)
            if is_off and is_bounded:
                notices.append(_fell_back(sector))
            measured = float(shift.values[far]), float(shift.errors[far])
            facts = replace(facts, in_block_shift=measured[0], in_block_shift_error=measured[1])
        summaries[sector] = replace(summary, facts=facts)
    return summaries, notices


def _fell_back(sector: int) -> Notice:
    return Notice(
        Code.FELL_BACK,
        f"in {SECTOR_NAMES[sector]} the states inside blocks differ from the block ends, so only "
        "those count. A new run with a smaller topology.check_every would waste less.",
    )
