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
    """Return the number of independent bins on which the error of Σ weights × slopes rests.

    The couplings count by their shares of the variance, by Satterthwaite's rule.
    """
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
    """Return the reasons not to trust the errors of some weighted sums of the slopes.

    There is one slope for each ensemble, and each of the `rows` holds the weights of one sum.
    `name` is what the warnings call these chains. Each visit has discarded at least `burn_in`
    samples.
    """
    doubts = []
    bins = [effective_bins(ensembles, slopes, row) for row in rows if row.any()]
    if bins and (min(bins) < FEWEST_PER_ROW or max(bins) < FEWEST_ROUND_TRIPS):
        slowest = min(ensembles, key=lambda ensemble: ensemble.independent_bins).modes.slowest_name
        fewest = max(round(min(bins)), 1)
        text = (
            f"the chain for {name} is too short for the autocorrelation time of {slowest}. The "
            f"errors rest on as few as {fewest} independent jackknife "
            f"{'bin' if fewest == 1 else 'bins'}, but each row of the table needs "
            f"{FEWEST_PER_ROW}, and at least one row {FEWEST_ROUND_TRIPS}."
        )
        # A coupling with n bins counts as n − 1, so a small count grows faster than the run.
        growth = max(
            (FEWEST_PER_ROW + 1) / (min(bins) + 1), (FEWEST_ROUND_TRIPS + 2) / (max(bins) + 2)
        )
        doubts.append(needs_more(Code.TOO_FEW_BINS, text, growth))
    if stuck := ", ".join(f"{ensemble.beta:.6g}" for ensemble in ensembles if ensemble.is_stuck):
        text = f"the chain for {name} has hardly moved at β = {stuck}: it repeats a few fields."
        doubts.append(needs_more(Code.STUCK, text))
    # A walker that arrives from another coupling may be this far from equilibrium.
    distance = float(np.ptp([ensemble.columns["action"].mean() for ensemble in ensembles]))
    spreads = {
        mode: float(np.ptp([np.nanmean(ensemble.columns[mode]) for ensemble in ensembles]))
        for mode in ensembles[0].watched
        if all(mode in ensemble.modes.times for ensemble in ensembles)
    }
    lagging = (
        each for each in ensembles if each.modes.common_lag(burn_in, distance, spreads) > MOST_LAG
    )
    if early := ", ".join(f"{ensemble.beta:.6g}" for ensemble in lagging):
        text = (
            f"the burn-in for {name} may be too short at β = {early}: the walkers may all still "
            "be biased towards the coupling that they came from."
        )
        otherwise = (
            "If a longer run does not help, start a new one with twice the slope.settling, or "
            "with fewer parallel.walkers."
        )
        doubts.append(needs_more(Code.COMMON_START, text, otherwise=otherwise))
    slowness = [neighbour_correlation(slope.deviations[:, 0]) for slope in slopes]
    if max(*slowness, sum(slowness) / np.sqrt(len(ensembles))) > DRIFTING:
        doubts.append(slow_mode(name))
    betas = [ensemble.beta for ensemble in ensembles]
    for test in (FixedCouplingEnsemble.early_excess, FixedCouplingEnsemble.pooled_drift):
        excesses = np.array([*map(test, ensembles)])
        drifting = np.compress(abs(excesses) > DRIFTING, betas).tolist()
        if drifting or abs(excesses.sum()) > DRIFTING * np.sqrt(len(ensembles)):
            return [*doubts, too_little_settling(name, drifting or betas)]
    return doubts


def too_little_settling(name: str, betas: Sequence[float]) -> Notice:
    """Return the doubt that S still drifted at these couplings, in the chains called `name`."""
    listed = ", ".join(f"{beta:.6g}" for beta in sorted(set(betas)))
    return doubt(
        Code.NOT_THERMALISED,
        f"the chain for {name} was not thermalised at β = {listed}: the action still drifted "
        "after the burn-in.",
        "Start a new run with at least twice the slope.settling, which is the least burn-in at "
        "each coupling.",
    )
