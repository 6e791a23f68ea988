"""Choosing the length of a run: looking at its error, and going on if it has no answer yet.

A run that stopped the moment its estimated error dipped below the target would favour errors that
are too small. So it looks only a few times. Each look forecasts the length that is needed, with a
margin, and the run ends only at a length that an earlier look has forecast to be enough. The
sectors and the anchor each grow by how much error they remove per unit of cost.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.config.anchor_box import MOST_OF_BOX
from hpc_muca.errors import Note
from hpc_muca.jobs.target import target_error
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import LENGTH_MARGIN
from hpc_muca.sampling.sector import AnySampler
from hpc_muca.sampling.state import AnyRunState
from hpc_muca.statistics.notices import Code, is_too_short
from hpc_muca.statistics.reliability import FEWEST_ROUND_TRIPS
from hpc_muca.storage.record import AnyRecord, newest_record
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.joining import LatticeConclusion
from hpc_muca.study.merging import MergedAnalysis

# A growth is the factor by which the length of a sector or of the anchor is multiplied.
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 3.0
_CONFIRMING = 1.5  # the growth of a run that has met its target sooner than was forecast
_AMPLE = 2 * FEWEST_ROUND_TRIPS  # with so many round trips or bins, a run counts as long
_COUNTS = Code.TOO_FEW_BINS, Code.TOO_FEW_ROUND_TRIPS  # warnings that enough length always removes
_MOST_DOUBTFUL = 3  # the most extensions of a long run that meets its target but stays unreliable


def anchor_updates(record: AnyRecord) -> int:
    """Return the updates that a run's anchor is to make, including any extension."""
    anchor = record.config.anchor
    return max(anchor.updates, record.state.anchor_extended_to) if anchor else 0


def anchor_is_due(run: StoredRun) -> bool:
    """Return whether the run has an anchor that has yet to reach its length."""
    if not (directory := run.anchor_directory):
        return False
    if not directory.records():
        return True
    anchor = newest_record(directory, lambda _: None)
    return not anchor.finished or (anchor.config.production.updates or 0) < anchor_updates(
        run.record
    )


def cheapest_growth_factors(
    variances: Sequence[float], costs: Sequence[float], room: float
) -> np.ndarray:
    """Return the cheapest factors on the parts' lengths that bring their variance down to `room`.

    `variances` and `costs` are those of the parts so far, and the variances add. A part that is
    already longer than its optimum keeps its length.
    """
    variance = np.array(variances)
    factors = np.ones(len(costs))
    may_grow = variance > 0
    while may_grow.any() and variance.sum() > room:
        room_left = max(room - variance[~may_grow].sum(), 1e-30 * variance.sum())
        best = np.sqrt(variance / costs) * np.sqrt(variance * costs)[may_grow].sum() / room_left
        if (best[may_grow] >= 1).all():
            factors[may_grow] = best[may_grow]
            break
        may_grow &= best >= 1
    return factors


def _obstacle(conclusion: LatticeConclusion, target: float) -> str | None:
    """Return why no length would reach the target: the anchor's box, or too few couplings."""
    analysis = conclusion.analysis
    if (of_box := conclusion.box_error) > MOST_OF_BOX * target:
        return (
            f"the anchor's narrow box gives an error of {of_box:.2g}. Move the anchor's folder "
            "away, and resume with production.target_error and without anchor.aspect. The anchor "
            "then begins anew, in a box that is wide enough."
        )
    quadrature = max((row.quadrature_error or 0 for row in analysis.results.ratios), default=0)
    if analysis.wanted_coupling and quadrature > target:
        return (
            "the error is mostly that of the integration between the couplings. Start a new run "
            "over a narrower range."
        )
    return None


def _growth_for_reliability(part: MergedAnalysis) -> float:
    """Return the factor on a run's length that should make its errors reliable."""
    return max((warning.growth for warning in part.warnings if warning.is_doubt), default=0.0)


def _may_stay_doubtful(part: MergedAnalysis) -> bool:
    """Return whether a run is so long that more length may never make its errors reliable."""
    is_counted_short = any(warning.code in _COUNTS for warning in part.warnings)
    return part.analysis.fewest_independent >= _AMPLE and not is_counted_short


class Extension:
    """One look at a run that has reached its planned length, and at its anchor if it has one."""

    def __init__(
        self,
        run: RunDescription,
        state: AnyRunState,
        sectors: Sequence[AnySampler],
        conclusion: LatticeConclusion,
        note: Note,
        anchor: AnySampler | None = None,
    ) -> None:
        """`sectors` and `anchor` are the parts that can grow, and `conclusion` their results."""
        self._run, self._state, self._conclusion, self._note = run, state, conclusion, note
        self._sectors, self._anchor = sectors, anchor
        self._parts = [*sectors, anchor] if anchor else [*sectors]

    def _growths(self, target: float) -> np.ndarray:
        """Forecast the factor on each part's length that makes the result reliable and precise."""
        conclusion, analysis = self._conclusion, self._conclusion.analysis
        count = len(self._sectors)
        costs = [part.updates_made * part.update_cost for part in self._parts]
        room = target**2
        reducible = min(analysis.largest_error, 1e3 * target) ** 2
        if len(analysis.variances) == count and any(analysis.variances):
            shares = np.array(analysis.variances) / np.sum(analysis.variances)
            factors = cheapest_growth_factors((reducible * shares).tolist(), costs[:count], room)
        else:  # the parts cannot be told apart
            shares = np.full(count, 1 / count)
            factors = np.full(count, reducible / room)
        if self._run.estimator.usual_error:  # the error falls only as the cube root of the length
            factors = factors**1.5
        factors = factors.clip(min=_growth_for_reliability(conclusion.parts[0]))
        if not self._anchor:
            return factors
        anchor = conclusion.parts[-1]
        if not (anchor.reliable and conclusion.absolute):
            return np.append(factors, _growth_for_reliability(anchor))
        of_box = conclusion.box_error**2
        of_curve = max(self._error**2 - anchor.analysis.largest_error**2 - of_box, 0)
        variances = [*(of_curve * shares), anchor.analysis.largest_error**2]
        room = max(room - of_box, (1 - MOST_OF_BOX**2) * room)
        return np.append(factors, 1).clip(min=cheapest_growth_factors(variances, costs, room))

    @property
    def _error(self) -> float:
        """The largest error. That of χ itself counts only if an anchor run can improve it."""
        errors = [part.analysis.largest_error for part in self._conclusion.parts]
        if self._conclusion.absolute and self._anchor:
            errors += [row.error for row in self._conclusion.absolute.absolute]
        return max(errors)

    def _is_length_fixed_in_advance(self) -> bool:
        """Return whether the present length was chosen before its own error was seen."""
        state = self._state
        lengths = [state.extended_to, *(sector.extended_to for sector in state.sectors)]
        is_the_users = self._run.config.production.updates is not None and not any(lengths)
        return is_the_users or state.is_length_forecast

    def _has_its_answer(self, target: float) -> bool:
        """Return whether the run should end, and count the extensions that were in vain."""
        state = self._state
        is_precise = self._error <= target
        obstacle = _obstacle(self._conclusion, target)
        if obstacle and not (is_precise or is_too_short(self._conclusion.warnings)):
            self._note(f"the target {target:.3g} is out of reach, as {obstacle}")
            return True
        if is_precise and self._conclusion.reliable:
            state.doubtful_extensions = 0
            return self._is_length_fixed_in_advance()
        doubtful = (part for part in self._conclusion.parts if not part.reliable)
        is_in_vain = (is_precise or obstacle) and all(map(_may_stay_doubtful, doubtful))
        if is_in_vain and state.doubtful_extensions >= _MOST_DOUBTFUL:
            return True
        state.doubtful_extensions = state.doubtful_extensions + 1 if is_in_vain else 0
        return False

    def make(self) -> bool:
        """Give the run more work if it needs any, and return whether it does."""
        state = self._state
        if self._run.sampling.refine(state, self._conclusion.analysis, self._note):
            return True
        target = target_error(self._run)
        if not target or self._has_its_answer(target):
            return False
        needed = self._growths(target)
        if needed.max() <= 1:
            factors = np.full(len(needed), _CONFIRMING)
        else:
            factors = np.where(needed > 1, np.maximum(LENGTH_MARGIN * needed, _LEAST_GROWTH), 1)
        state.is_length_forecast = bool(factors.max() <= _MOST_GROWTH)
        plans = []
        for part, factor in zip(self._parts, factors.clip(max=_MOST_GROWTH), strict=True):
            length = math.ceil(part.updates_made * factor)
            if part is self._anchor:
                state.anchor_extended_to = length
                plans.append(f"{length} updates in the anchor")
            else:
                part.extend(length)
                plans.append(f"{length} updates in {part.name}")
        caveat = "" if self._conclusion.reliable else " and not yet reliable"
        outlook = (
            "which should be enough" if state.is_length_forecast else "and is then analysed again"
        )
        self._note(
            f"the largest error is {self._error:.3g}{caveat}, and the target is {target:.3g}; the "
            f"run is extended to {', '.join(plans)}, {outlook}"
        )
        return True


def wants_q0_chain(run: RunDescription, conclusion: LatticeConclusion) -> bool:
    """Return whether a run that must grow should first gain a short chain in Q = 0."""
    target = target_error(run)
    is_open = run.config.local.q0_chain is None and 0 not in run.sectors
    analysis = conclusion.analysis
    is_imprecise = bool(target and analysis.largest_error > target)
    return is_open and is_imprecise and analysis.wants_q0_chain and analysis.reliable


def extend(
    runs: Sequence[StoredRun],
    sectors: Sequence[AnySampler],
    conclusion: LatticeConclusion,
    note: Note,
) -> bool:
    """Lengthen a run or its anchor if the error asks for it, and return whether there is more work.

    `runs` holds the run, followed by its anchor if that has begun. While the anchor has yet to
    reach its own length, the run can only be refined, for example by a further coupling.
    """
    run, *anchors = runs
    if anchor_is_due(run):
        return run.description.sampling.refine(run.record.state, conclusion.analysis, note)
    sampler = None
    if anchors:
        sampler = anchors[0].description.sampling.schedule(anchors[0].record.state, note).sectors[0]
    return Extension(run.description, run.record.state, sectors, conclusion, note, sampler).make()
