"""The reasons not to trust the errors of means that were taken at a few fixed couplings."""

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.statistics.estimate import TINY, Estimate
from hpc_muca.statistics.fixed_coupling import FixedCouplingEnsemble
from hpc_muca.statistics.notices import Code, Notice, doubt, needs_more
from hpc_muca.statistics.reliability import (
    DRIFTING,
    FEWEST_PER_ROW,
    FEWEST_ROUND_TRIPS,
    MOST_LAG,
    neighbour_correlation,
    slow_mode,
)


def effective_bins(
    ensembles: Sequence[FixedCouplingEnsemble], slopes: Sequence[Estimate], weights: np.ndarray
) -> float:
    """How many independent bins the error of a weighted sum rests on (Satterthwaite's rule)."""
    variances = np.array([slope.errors[0] for slope in slopes]) ** 2 * weights**2
    freedom = np.array([max(ensemble.independent_bins - 1, 0.1) for ensemble in ensembles])
    return float(variances.sum() ** 2 / max((variances**2 / freedom).sum(), TINY))


def coupling_doubts(
    ensembles: Sequence[FixedCouplingEnsemble],
    slopes: Sequence[Estimate],
    name: str,
    rows: np.ndarray,
    burn_in: float = math.inf,
) -> list[Notice]:
    """Why the errors cannot be trusted, of results that weigh the nodes as the `rows` say.

    Each visit has discarded at least `burn_in` samples.
    """
    found = []
    counts = [effective_bins(ensembles, slopes, row) for row in rows if row.any()]
    if counts and (min(counts) < FEWEST_PER_ROW or max(counts) < FEWEST_ROUND_TRIPS):
        slowest = min(ensembles, key=lambda ensemble: ensemble.independent_bins).modes.slowest_name
        text = (
            f"{name} is too short beside the autocorrelation time of {slowest}: the errors rest "
            f"on as few as {max(min(counts), 1):.0f} independent bins."
        )
        # A node that has n bins counts as n − 1, so that few bins grow faster than the run.
        growth = max(
            (FEWEST_PER_ROW + 1) / (min(counts) + 1), (FEWEST_ROUND_TRIPS + 2) / (max(counts) + 2)
        )
        found.append(needs_more(Code.TOO_FEW_BINS, text, growth))
    if stuck := ", ".join(f"{ensemble.beta:.6g}" for ensemble in ensembles if ensemble.is_stuck):
        found.append(needs_more(Code.STUCK, f"{name} has hardly moved at β = {stuck}."))
    distance = float(np.ptp([ensemble.columns["action"].mean() for ensemble in ensembles]))
    spreads = {
        mode: float(np.ptp([np.nanmean(ensemble.columns[mode]) for ensemble in ensembles]))
        for mode in ensembles[0].watched
        if all(mode in ensemble.modes.times for ensemble in ensembles)
    }
    lagging = (n for n in ensembles if n.modes.common_lag(burn_in, distance, spreads) > MOST_LAG)
    if early := ", ".join(f"{ensemble.beta:.6g}" for ensemble in lagging):
        text = (
            f"the walkers of {name} may all remember where they were before β = {early}. A new "
            "run can have a larger slope.settling, or fewer parallel.walkers."
        )
        found.append(needs_more(Code.COMMON_START, text))
    slowness = [neighbour_correlation(slope.deviations[:, 0]) for slope in slopes]
    if max(*slowness, sum(slowness) / np.sqrt(len(ensembles))) > DRIFTING:
        found.append(slow_mode(name))
    for test in (FixedCouplingEnsemble.early_excess, FixedCouplingEnsemble.pooled_drift):
        excesses = np.array([*map(test, ensembles)])
        drifting = [
            ensemble.beta
            for ensemble, z in zip(ensembles, excesses, strict=True)
            if abs(z) > DRIFTING
        ]
        if drifting or abs(excesses.sum()) > DRIFTING * np.sqrt(len(ensembles)):
            return [
                *found,
                too_little_settling(name, drifting or [ensemble.beta for ensemble in ensembles]),
            ]
    return found


def too_little_settling(name: str, betas: Sequence[float]) -> Notice:
    listed = ", ".join(f"{beta:.6g}" for beta in sorted(set(betas)))
    return doubt(
        Code.NOT_THERMALISED,
        f"{name} was not thermalised at β = {listed}: S still drifted. Start a new run with a "
        "larger slope.settling.",
    )
