"""Lengthening a finished production that has missed its target error.

The new length is a forecast, with few looks on the way: a run that stopped the moment its
estimated error dipped below the target would favour errors that are too small.
"""

from __future__ import annotations

import math

from hpc_muca.analysis.reliability import FEWEST_ROUND_TRIPS
from hpc_muca.analysis.results import Analysis
from hpc_muca.errors import Note
from hpc_muca.sampling.state import RunState

_LEAST_GROWTH, _MOST_GROWTH = 1.1, 2.0
_MOSTLY, _ALMOST = 1.2, 1.05
_MOST_DOUBTFUL = 3  # doublings of a long run that meets its target but stays unreliable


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


def extend(state: RunState, made: int, analysis: Analysis, target: float, note: Note) -> bool:
    """Set the new length, if a run that has `made` so many updates needs one."""
    error, reliable = analysis.largest_error, analysis.results.reliable
    ample = analysis.fewest_independent >= 2 * FEWEST_ROUND_TRIPS
    if ample and (obstacle := _obstacle(analysis, target)):
        note(f"the target {target:g} is out of reach, as {obstacle}")
        return False
    if error <= target and (reliable or state.doubtful_extensions >= _MOST_DOUBTFUL):
        return False
    state.doubtful_extensions = state.doubtful_extensions + 1 if error <= target and ample else 0
    growth = min(max((error / target) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
    state.extended_to = math.ceil(made * (growth if reliable else _MOST_GROWTH))
    note(
        f"the largest error is {error:.3g}{'' if reliable else ' and unreliable'}, and the target "
        f"{target:g}; going on as for production.updates: {state.extended_to}"
    )
    return True
