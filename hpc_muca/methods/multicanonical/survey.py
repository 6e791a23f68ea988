"""What the fixed-β runs say about the range: a first W, and the length of a round trip."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.errors import StalledError
from hpc_muca.methods.multicanonical.guesses import quadratic_guess
from hpc_muca.sampling.thermalisation import ThermalisationRun, squared_steps, variances
from hpc_muca.sampling.weight import SplineWeight

_MOST_KNOTS, _FEWEST_KNOTS, _WIDTHS_PER_KNOT = 24, 4, 1.5
NARROW = 3.0  # over fewer widths than this, the noise in ⟨S⟩ rivals its change


def span(runs: Sequence[ThermalisationRun]) -> float:
    """The range in widths of S, ∫ dS / σ = ∫ σ dβ."""
    betas = [run.beta for run in runs]
    return float(np.mean([run.width for run in runs]) * (max(betas) - min(betas)))


def wide_span(runs: Sequence[ThermalisationRun]) -> float:
    """The same for a wide range, where the change in ⟨S⟩ gives the width best."""
    betas = [run.beta for run in runs]
    scale = np.mean(np.sqrt(variances(runs)) * betas)  # the width falls about as 1/β
    return float(scale * math.log(max(betas) / min(betas)))


def first_guess(runs: Sequence[ThermalisationRun], knots: int | None) -> SplineWeight:
    """The quadratic guess from runs at the largest, the middle and the smallest β."""
    betas, actions, widths = [run.beta for run in runs], [run.mean for run in runs], span(runs)
    if widths < NARROW:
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
    return min(max(round(widths / _WIDTHS_PER_KNOT) + 1, _FEWEST_KNOTS), _MOST_KNOTS)


def stay_rate(runs: Sequence[ThermalisationRun]) -> float:
    return sum(run.tally.stayed for run in runs) / sum(run.tally.blocks for run in runs)


def free_trip(widths: float, runs: Sequence[ThermalisationRun], spreads: Sequence[float]) -> float:
    """The updates for a round trip if no block were rejected. `spreads` are the variances of S."""
    blocks = [run.tally.blocks for run in runs]
    mobility = np.average(np.divide(squared_steps(runs), spreads), weights=blocks)
    return diffusion_time(widths, float(mobility) / stay_rate(runs))


def round_trip_updates(free: float, stay: float, block: int) -> float:
    """Rejected blocks count twice, as they come in bursts."""
    return free / stay**2 + 4 * block


def diffusion_time(widths: float, mobility: float) -> float:
    """The updates for a round trip across the range and its two Gaussian tails."""
    return 2 * widths * (widths + math.sqrt(2 * math.pi)) / mobility
