"""Lengthening a finished production that has missed its target error.

The sectors and the anchor each grow by how much error they remove per unit of cost. The new lengths
are a forecast, with few looks on the way: a run that stopped the moment its estimated error dipped
below the target would favour errors that are too small.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.reliability import FEWEST_ROUND_TRIPS
from hpc_muca.analysis.results import Analysis
from hpc_muca.errors import Note
from hpc_muca.methods.registry import method_of
from hpc_muca.sampling.schedule import Schedule
from hpc_muca.sampling.state import RunState
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.record import Record, newest_record
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.joining import LatticeConclusion

_LEAST_GROWTH, _MOST_GROWTH = 1.1, 2.0
_AMPLE = 2 * FEWEST_ROUND_TRIPS
_MOSTLY, _ALMOST = 1.2, 1.05
_MOST_DOUBTFUL = 3  # doublings of a long run that meets its target but stays unreliable


def forget_extensions(state: RunState) -> None:
    state.extended_to = state.anchor_extended_to = 0
    for sector in state.sectors:
        sector.extended_to = 0


def anchor_updates(record: Record) -> int:
    return (
        max(record.config.anchor.updates, record.state.anchor_extended_to)
        if record.config.anchor
        else 0
    )


def anchor_is_due(directory: RunDirectory, record: Record) -> bool:
    """Whether the run has an anchor that has yet to reach its length."""
    if not (inner := directory.anchor(record.config)):
        return False
    if not inner.records():
        return True
    anchor = newest_record(inner, lambda _: None)
    return not anchor.finished or anchor.config.production.updates < anchor_updates(record)


def growths(variances: Sequence[float], costs: Sequence[float], room: float) -> np.ndarray:
    """The cheapest factors on the parts' lengths that bring the sum of their variances to `room`.

    The costs are those of the parts so far. A part that is already longer than its best stays.
    """
    each, factors = np.array(variances), np.ones(len(costs))
    free = each > 0
    while free.any() and each.sum() > room:
        left = max(room - each[~free].sum(), 1e-30 * each.sum())
        best = np.sqrt(each / costs) * np.sqrt(each * costs)[free].sum() / left
        if (best[free] >= 1).all():
            factors[free] = best[free]
            break
        free &= best >= 1
    return factors


def _obstacle(analysis: Analysis, target: float) -> str | None:
    """Why no length would reach the target, if none would."""
    rows = analysis.results.ratios
    of_rule = max((row.quadrature_error or 0 for row in rows), default=0)
    if of_rule > max(target, analysis.largest_error / _MOSTLY):
        return "the error is mostly that of the quadrature. Start a new run with more slope.points."
    if any((row.systematic_error or 0) > target / _ALMOST for row in rows):
        return (
            "the bound on the local estimator's bias alone nearly fills it. Use a wider box, or "
            "estimator: improved."
        )
    return None


class Extension:
    """Of the first of some runs, which is followed by its anchor if it has one."""

    def __init__(
        self, runs: Sequence[StoredRun], schedule: Schedule, found: LatticeConclusion, note: Note
    ) -> None:
        self._run, self._schedule, self._found, self._note = runs[0], schedule, found, note
        self._parts = list(schedule.sectors)
        for anchor in runs[1:]:
            self._parts += (
                method_of(anchor.record.config).schedule(anchor.record.state, note).sectors[:1]
            )

    def _growths(self, target: float) -> np.ndarray:
        found, own = self._found, self._schedule.sectors
        analysis, costs = found.analysis, [p.updates_made * p.update_cost for p in self._parts]
        if len(analysis.variances) != len(own):  # the parts cannot be told apart
            factors = np.full(len(own), (min(analysis.largest_error, 2 * target) / target) ** 2)
            shares = np.full(len(own), 1 / len(own))
        else:
            fixed = max(analysis.largest_error**2 - sum(analysis.variances), 0)
            factors = growths(analysis.variances, costs[: len(own)], target**2 - fixed)
            shares = np.divide(analysis.variances, sum(analysis.variances) or 1)
        if not analysis.results.reliable:
            factors[:] = _MOST_GROWTH
        if len(self._parts) == len(own):
            return factors
        anchor = found.parts[-1].analysis
        if not (anchor.results.reliable and found.absolute):
            return np.append(factors, _MOST_GROWTH)
        of_curve = max(self._error**2 - anchor.largest_error**2, 0)
        variances = [*(of_curve * shares), anchor.largest_error**2]
        return np.maximum(np.append(factors, 1), growths(variances, costs, target**2))

    @property
    def _error(self) -> float:
        """A typed anchor cannot be improved, so then only the ratios count."""
        found, has_anchor = self._found, len(self._parts) > len(self._schedule.sectors)
        absolute = found.absolute.absolute if found.absolute and has_anchor else ()
        errors = (part.analysis.largest_error for part in found.parts)
        return max([*errors, *(row.error for row in absolute)])

    def make(self) -> bool:
        """Set the new lengths, if the run needs any. With an anchor, that must first catch up."""
        record, analysis = self._run.record, self._found.analysis
        target, state = record.config.production.target_error, record.state
        if not target or anchor_is_due(self._run.directory, record):
            return False
        error, reliable = self._error, self._found.results.reliable
        analyses = [part.analysis for part in self._found.parts]
        ample = analysis.fewest_independent >= _AMPLE
        if ample and (obstacle := _obstacle(analysis, target)):
            self._note(f"the target {target:g} is out of reach, as {obstacle}")
            return False
        if error <= target and (reliable or state.doubtful_extensions >= _MOST_DOUBTFUL):
            return False
        doubtful = (a for a in analyses if not a.results.reliable)
        is_in_vain = error <= target and all(a.fewest_independent >= _AMPLE for a in doubtful)
        state.doubtful_extensions = state.doubtful_extensions + 1 if is_in_vain else 0
        factors = self._growths(target).clip(1, _MOST_GROWTH)
        factors[factors == factors.max()] = max(factors.max(), _LEAST_GROWTH)
        lengths = [math.ceil(p.updates_made * x) for p, x in zip(self._parts, factors, strict=True)]
        names = []
        for part, length in zip(self._parts, lengths, strict=True):
            if part in self._schedule.sectors:
                part.extend(length)
                names.append(f"{length} updates in {part.name}")
            else:
                state.anchor_extended_to = length
                names.append(f"{length} in the anchor")
        self._note(
            f"the largest error is {error:.3g}{'' if reliable else ' and unreliable'}, and the "
            f"target {target:g}; going on to {', '.join(names)}"
        )
        return True
