"""What thermalisation says about the range: a first W, and the length of a round trip.

Lengths in S are counted in widths. A width is the standard deviation σ of S at a fixed coupling.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.errors import StalledError
from hpc_muca.methods.multicanonical.guesses import quadratic_guess
from hpc_muca.sampling.thermalisation import ThermalisationRun, squared_steps, variances
from hpc_muca.sampling.weight import SplineWeight

_FEWEST_KNOTS, _MOST_KNOTS = 4, 24
_WIDTHS_PER_KNOT = 1.5
NARROW = 3.0  # over fewer widths than this, the noise in ⟨S⟩ rivals its change


def span(runs: Sequence[ThermalisationRun]) -> float:
    """Return the length of the range in widths of S, which is ∫ dS / σ = ∫ σ dβ."""
    betas = [run.beta for run in runs]
    return float(np.mean([run.width for run in runs]) * (max(betas) - min(betas)))


def wide_span(runs: Sequence[ThermalisationRun]) -> float:
    """Return the length of a wide range in widths of S, which the change in ⟨S⟩ gives best."""
    betas = [run.beta for run in runs]
    scale = np.mean(np.sqrt(variances(runs)) * betas)  # the width falls about as 1/β
    return float(scale * math.log(max(betas) / min(betas)))


def first_guess(runs: Sequence[ThermalisationRun], knots: int | None) -> SplineWeight:
    """Return the quadratic guess for W, from runs at the largest, the middle and the smallest β."""
    betas, actions = [run.beta for run in runs], [run.mean for run in runs]
    if (widths := span(runs)) < NARROW:
        variance = (widths / (betas[0] - betas[-1])) ** 2  # = −d⟨S⟩/dβ
        centre = float(np.mean(actions))
        actions = [centre - variance * (beta - betas[1]) for beta in betas]
    if sorted(set(actions)) != actions:
        raise StalledError(
            "⟨S⟩ does not fall with β in the fixed-β runs, so they were not thermalised. "
            "Start a new run with larger thermalisation.heating and thermalisation.measuring."
        )
    return quadratic_guess(actions, betas, knots or knot_count(widths))


def knot_count(widths: float) -> int:
    """Return the number of knots for a spline across so many widths of S."""
    return min(max(round(widths / _WIDTHS_PER_KNOT) + 1, _FEWEST_KNOTS), _MOST_KNOTS)


def stay_rate(runs: Sequence[ThermalisationRun]) -> float:
    """Return the share of the runs' measured blocks that the sector check has accepted."""
    return sum(run.tally.stayed for run in runs) / sum(run.tally.blocks for run in runs)


def free_trip(
    widths: float, runs: Sequence[ThermalisationRun], action_variances: Sequence[float]
) -> float:
    """Return the updates for a round trip across so many widths, if no block were rejected.

    `action_variances` holds the variance of S in each run.
    """
    blocks = [run.tally.blocks for run in runs]
    mobility = np.average(np.divide(squared_steps(runs), action_variances), weights=blocks)
    return diffusion_time(widths, float(mobility) / stay_rate(runs))


def round_trip_updates(free: float, stay: float, block: int) -> float:
    """Return the updates for a round trip, from the `free` ones that it takes without rejections.

    `stay` is the share of accepted blocks, and `block` their length. The share counts twice,
    because rejections come in bursts.
    """
    return free / stay**2 + 4 * block


def diffusion_time(widths: float, mobility: float) -> float:
    """Return the updates in which S diffuses across the range and its Gaussian tails, and back.

    `mobility` is the mean squared change of S in one update, in units of its variance.
    """
    return 2 * widths * (widths + math.sqrt(2 * math.pi)) / mobility
