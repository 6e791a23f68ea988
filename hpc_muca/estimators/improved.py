"""The improved estimator, which averages S − c g over the states inside blocks, and not their ends.

Those states have had no sector check of their own, so the estimator is not exact. `docs/method.md`
bounds its bias. In a sector where that could matter, it falls back on the ends of blocks.
"""

import math
from dataclasses import replace

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.sector_ensemble import SectorSamples
from hpc_muca.analysis.summary import SectorSummary
from hpc_muca.estimators.estimator import SectorReader
from hpc_muca.estimators.whole_box import ControlVariateEstimator, SectorEstimate, difference
from hpc_muca.physics.samples import Columns, last_accepted
from hpc_muca.sampling.interval import BIAS_PER_REJECTION
from hpc_muca.sampling.settings import SECTOR_NAMES, EstimatorNeeds
from hpc_muca.statistics.controls import Control
from hpc_muca.statistics.estimate import TINY
from hpc_muca.statistics.notices import Code, Notice

# A field at its sector's edge can reject a hundred blocks. Counting the states before it as often
# would add far more noise than it removes bias.
_MOST_COUNT = 8
_MOST_REJECTED = 0.5  # with a larger share of rejected blocks, the states inside them gain little
_SUSPECT = 3.0  # a shift from the ends of blocks is significant from so many standard deviations


def states_inside_blocks(samples: Columns, measurements: Columns) -> Columns:
    """Return the Schwinger–Dyson measurements as a table of measurements, with the `count` of each.

    A rejected block repeats the accepted one that led to its starting field. So a state's count is
    the length of its block and of the rejected ones that follow, in units of its block's length.
    """
    heads = last_accepted(samples)
    lengths = samples.get("block_length", np.ones(len(heads)))
    repeated = np.bincount(heads[heads >= 0], lengths[heads >= 0], len(heads))
    counts = (repeated / lengths).clip(max=_MOST_COUNT)
    return {**measurements, "count": counts[measurements["sample"]]}


def _bias_bound(summary: SectorSummary, sector: int, change: float, span: float) -> float:
    """Return a bound on the bias of ln_ratio that comes from the states inside blocks.

    `change` is the size of ln_ratio, and `span` the distance in ln β over which it arises. Beyond
    the sector's edge S differs by the caloron's action. Even without a caloron it differs by
    ln(e/r)/β, which is what it takes to get to where only the share r of the blocks end.
    """
    if not (rejected := 1 - summary.facts.stay_rate):
        return 0.0
    worst = float(np.clip([rejected, *summary.rejection_rates], TINY, 1).max())
    return max(BIAS_PER_REJECTION[sector] * rejected * change, worst * (1 - math.log(worst)) * span)


class ImprovedEstimator(ControlVariateEstimator):
    """The least noisy of the estimators that take the action of the whole box."""

    name = "improved"
    outline = "uses the action S of the whole box after every update, with a control variate"
    _block_records = "readings"

    @property
    def is_valid(self) -> bool:
        return self.theory.has_schwinger_dyson

    @property
    def fallback(self) -> ControlVariateEstimator:
        return ControlVariateEstimator(self.config, self.theory)

    @property
    def needs(self) -> EstimatorNeeds:
        return replace(super().needs, uses_every_update=True)

    def controls(self, samples: SectorSamples) -> list[Control]:
        """Return the controls. Only the first (Schwinger–Dyson) is measured inside blocks."""
        first, *others = super().controls(samples)
        inside = states_inside_blocks(samples.columns, samples.block_records)
        return [Control(inside, first.variate), *others]

    def _controls_at_block_ends(self, samples: SectorSamples) -> list[Control]:
        return self.fallback.controls(samples)

    def estimate(self, samples: SectorSamples, grid: EvaluationGrid) -> SectorEstimate:
        if not len(samples.block_records.get("sample", ())):  # no block has been accepted
            return self.fallback.estimate(samples, grid)
        return super().estimate(samples, grid)

    def _both_sectors(
        self, read: SectorReader, grid: EvaluationGrid
    ) -> tuple[list[SectorEstimate], list[Notice]]:
        """Analyse both sectors, and let each fall back on the ends of blocks where it must.

        A sector falls back if the bound on its bias, or a significant shift from the ends of
        blocks, exceeds a third of the error, or if most of its blocks are rejected.
        """
        sectors, notices = super()._both_sectors(read, grid)
        change, errors = difference(*(sector.integral.change for sector in sectors))
        far = int(abs(change).argmax())  # the point at which |ln_ratio| is largest
        size = max(abs(float(change[far])), TINY)
        span = abs(math.log(grid.points[far] / grid.reference))
        for number, sector in enumerate(sectors):
            if not sector.at_block_ends:
                continue
            shift = sector.integral.change.minus(sector.at_block_ends)
            limits = np.maximum(_SUSPECT * shift.errors, errors / 3)
            is_shifted = (abs(shift.values) > limits)[grid.fifths].any()
            bound = _bias_bound(sector.summary, number, size, span)
            rejected = 1 - sector.summary.facts.stay_rate
            is_bounded = bound <= errors[far] / 3 and rejected <= _MOST_REJECTED
            if is_shifted or not is_bounded:
                sector, bound = self.fallback.estimate(read(number, None), grid), 0.0
            if is_shifted and is_bounded:
                text = (
                    f"in {SECTOR_NAMES[number]}, the measurements between two sector checks "
                    "differ from those at the checks. Only the latter are used, which makes the "
                    "errors larger."
                )
                remedy = (
                    "A new run would waste fewer measurements with a smaller "
                    "topology.check_every, such as 1."
                )
                notices.append(Notice(Code.FELL_BACK, text, remedy))
            sectors[number] = sector.with_facts(
                bias_bound=bound / size,
                in_block_shift=float(shift.values[far]),
                in_block_shift_error=float(shift.errors[far]),
            )
        return sectors, notices
