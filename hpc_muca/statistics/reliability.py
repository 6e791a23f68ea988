"""The reasons not to trust an error bar, and not to call the ratio χ."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.results import RatioRow
from hpc_muca.statistics.ensemble import Ensemble
from hpc_muca.statistics.estimate import TINY, Estimate
from hpc_muca.statistics.notices import Code, Notice, doubt, needs_more

FEWEST_ROUND_TRIPS = 20  # an error from this many is itself uncertain by a sixth
FEWEST_PER_ROW = 10  # independent bins
_FEWEST_EFFECTIVE_BINS = 5
_FEWEST_TRIPS_PER_WALKER = 2
CORRELATED, DRIFTING, DISAGREEING = 3.0, 3.5, 3.5  # standard deviations
COMMON = 0.1  # Z1/Z0 from which the other sectors matter to χ
_NEAR_TC = 1.1

_LARGEST_TAIL_WEIGHT = 0.12  # of the weight
MOST_LAG = 0.3  # of the error
_MOST_LISTED = 8


def neighbour_correlation(x: np.ndarray) -> float:
    """The correlation of successive bins, in standard deviations."""
    return float(np.sqrt(len(x)) * (x[1:] * x[:-1]).sum() / (x * x).sum()) if x.any() else 0.0


def too_short(ensemble: Ensemble, name: str, burn_in: float = math.inf) -> list[Notice]:
    """Why these samples are too few for any error, if they are. `burn_in` counts samples."""
    trips, code = ensemble.round_trips, Code.TOO_FEW_ROUND_TRIPS
    growth = FEWEST_ROUND_TRIPS / max(ensemble.independent_bins, 1)
    if trips < 2:
        text = (
            f"{name} made {trips} round trips. The ratios may be far off, by much more than "
            f"their errors: at least {FEWEST_ROUND_TRIPS} are needed."
        )
    elif trips < FEWEST_ROUND_TRIPS:
        text = (
            f"{name} made only {trips} round trips, and errors need at least {FEWEST_ROUND_TRIPS}."
        )
    elif (
        ensemble.trips_per_walker < _FEWEST_TRIPS_PER_WALKER
        or ensemble.modes.common_lag(burn_in) > MOST_LAG
    ):
        code, growth = Code.COMMON_START, max(growth, Notice.growth)
        text = (
            f"the walkers of {name} made only {ensemble.trips_per_walker:.1f} round trips each, so "
            "they may all remember their common start. Fewer parallel.walkers help."
        )
    elif ensemble.independent_bins < FEWEST_ROUND_TRIPS:
        code = Code.TOO_FEW_BINS
        text = (
            f"{name} is too short beside the autocorrelation time of "
            f"{ensemble.modes.slowest_name}: its {trips} round trips make only "
            f"{ensemble.independent_bins} independent bins."
        )
    else:
        return []
    return [needs_more(code, text, growth)]


def slow_mode(name: str) -> Notice:
    return needs_more(
        Code.SLOW_MODE,
        f"{name} has a mode that is slower than its jackknife bins, or was not in equilibrium, so "
        "the errors are too small.",
    )


def is_thin(
    ensemble: Ensemble,
    beta: float,
    column: str = "action",
    chosen: np.ndarray | bool = True,
    fewest: int = _FEWEST_EFFECTIVE_BINS,
) -> bool:
    """Whether the weight of the chosen samples rests on a few bins, or reaches beyond them."""
    return (
        ensemble.effective_bins(beta, chosen) < fewest
        or ensemble.tail_weight(beta, column, chosen) > _LARGEST_TAIL_WEIGHT
    )


def thin_overlap(ensemble: Ensemble, name: str, betas: Sequence[float]) -> list[Notice]:
    thin = [f"{beta:.6g}" for beta in sorted(set(betas)) if is_thin(ensemble, beta)]
    listed = ", ".join(thin) if len(thin) <= _MOST_LISTED else f"{thin[0]} to {thin[-1]}"
    text = f"{name} owes its weight at β = {listed} to a few round trips."
    return [needs_more(Code.THIN_OVERLAP, text)] if listed else []


def doubts(
    ensemble: Ensemble,
    name: str,
    betas: Sequence[float],
    reference: float,
    plain: Estimate,
    log_z: Estimate,
    burn_in: float = math.inf,
) -> list[Notice]:
    """Why the errors of a sector's ln Z(β) − ln Z(reference) cannot be trusted, if so."""
    if short := too_short(ensemble, name, burn_in):
        return short
    found = thin_overlap(ensemble, name, [reference, *betas])
    worst = int(np.argmax(plain.errors))
    drift = ensemble.drift(ensemble.weights(betas[worst]), ensemble.weights(reference))
    drifts = abs(drift) > DRIFTING * plain.errors[worst]
    if drifts or neighbour_correlation(log_z.deviations[:, worst]) > CORRELATED:
        found.append(slow_mode(name))
    return found


def disagreement(
    betas: Sequence[float], shifts: np.ndarray, noise: np.ndarray, errors: Sequence[float]
) -> list[Notice]:
    """Whether the improved ratios differ from the plain ones by a significant amount."""
    rows = zip(betas, abs(shifts), noise, errors, strict=False)
    odd = [
        (shift / n, beta) for beta, shift, n, error in rows if n and exceeds(shift, n, error / 3)
    ]
    if not odd:
        return []
    text = (
        "the improved estimate differs from the plain, exact one by {:.1f}σ at β = {:.6g}. Trust "
        "plain_ln_ratio, or start a new run with a smaller topology.check_every."
    )
    return [doubt(Code.ESTIMATORS_DISAGREE, text.format(*max(odd)))]


def exceeds(change: float, error: float, bound: float) -> bool:
    """Whether a change is both significant and larger than the bound on it."""
    return abs(change) > max(DISAGREEING * error, bound)


def whole_box_disagreement(rows: Sequence[RatioRow], others: Sequence[RatioRow]) -> list[Notice]:
    """Whether the local ratios differ from those of the whole box by a significant amount."""
    pull, beta = max(
        (abs(a.ln_ratio - b.ln_ratio) / max(math.hypot(a.error, b.error), TINY), a.beta)
        for a, b in zip(rows, others, strict=True)
    )
    text = (
        f"the local estimate differs from that of the whole box by {pull:.1f}σ at β = {beta:.6g}. "
        "Trust whole_box_ln_ratio, or start a new run with a wider lattice."
    )
    return [doubt(Code.ESTIMATORS_DISAGREE, text)] if pull > DISAGREEING else []


def caveats(
    betas: Sequence[float],
    temperatures: Sequence[float | None],
    leak_from_zero: np.ndarray,
    leak_from_one: np.ndarray,
) -> list[Notice]:
    """Where Z1 is not small beside Z0. By detailed balance, Z1/Z0 ≈ the ratio of the leaks."""
    common = [
        beta
        for beta, temperature, out, back in zip(
            betas, temperatures, leak_from_zero, leak_from_one, strict=True
        )
        if out > max(COMMON * back, 1e-9) or (temperature is not None and temperature < _NEAR_TC)
    ]
    return not_rare(common)


def not_rare(common: Sequence[float]) -> list[Notice]:
    """The warning for these couplings, if there are any."""
    if not common:
        return []
    text = (
        f"Up to β = {max(common):.6g}, Z1 may not be small beside Z0. The results still hold for "
        "Z1/Z0, but there that is not χV, to which other sectors contribute. For χ, raise beta.min."
    )
    return [Notice(Code.NOT_RARE, text)]
