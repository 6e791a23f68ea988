"""The reasons not to trust an error bar. `docs/method.md` lists the tests, under "Errors".

Throughout, `name` is what a warning calls the chains, and `burn_in` is the fewest samples that any
of them has discarded.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.modes import mode_name
from hpc_muca.statistics.notices import Code, Notice, needs_more
from hpc_muca.statistics.round_trips import RoundTripEnsemble
from hpc_muca.statistics.windows import WindowEnsemble

FEWEST_ROUND_TRIPS = 20  # an error from this many is itself uncertain by a sixth
FEWEST_PER_ROW = 10  # the fewest independent bins on which a row of the results may rest
_FEWEST_EFFECTIVE_BINS = 5  # the fewest bins that must share the weight at a coupling
_FEWEST_TRIPS_PER_WALKER = 2  # with fewer round trips, the walkers may remember their start
# The limits of three tests, in standard deviations: the correlation of successive bins, the drift
# along the chains, and the difference between two estimates.
CORRELATED, DRIFTING, DISAGREEING = 3.0, 3.5, 3.5

_LARGEST_TAIL_WEIGHT = 0.12  # the share of the weight that may lie where only a few bins reach
MOST_LAG = 0.3  # the bias that the chains may keep from their start, in units of the error
_MOST_LISTED = 8  # a warning gives more couplings than this as a range


def neighbour_correlation(deviations: np.ndarray) -> float:
    """Return the correlation of successive bins' deviations, in standard deviations."""
    if not deviations.any():
        return 0.0
    products = deviations[1:] * deviations[:-1]
    return float(np.sqrt(len(deviations)) * products.sum() / (deviations * deviations).sum())


def short_run_doubts(
    ensemble: RoundTripEnsemble, name: str, burn_in: float = math.inf
) -> list[Notice]:
    """Return the doubt that these samples are too few for any error, or an empty list."""
    trips = ensemble.round_trips
    code = Code.TOO_FEW_ROUND_TRIPS
    growth = FEWEST_ROUND_TRIPS / max(ensemble.independent_bins, 1)
    otherwise = ""
    if trips < FEWEST_ROUND_TRIPS:
        text = (
            f"the chain for {name} has made too few round trips across its range and back: "
            f"{trips}, where a reliable error needs {FEWEST_ROUND_TRIPS}."
        )
        if trips < 2:
            text += " The ratios may be far off, by much more than their errors."
    elif (
        ensemble.trips_per_walker < _FEWEST_TRIPS_PER_WALKER
        or ensemble.modes.common_lag(burn_in) > MOST_LAG
    ):
        code, growth = Code.COMMON_START, max(growth, Notice.growth)
        text = (
            f"the walkers for {name} may all still be biased towards their common start, after "
            f"{ensemble.trips_per_walker:.1f} round trips each."
        )
        otherwise = "With fewer parallel.walkers, each of them makes a longer chain."
    elif ensemble.independent_bins < FEWEST_ROUND_TRIPS:
        code = Code.TOO_FEW_BINS
        text = (
            f"the chain for {name} is too short for the autocorrelation time of "
            f"{ensemble.modes.slowest_name}. Its {trips} round trips make only "
            f"{ensemble.independent_bins} independent jackknife bins, where a reliable error "
            f"needs {FEWEST_ROUND_TRIPS}."
        )
    else:
        return []
    return [needs_more(code, text, growth, otherwise)]


def slow_mode(name: str) -> Notice:
    """Return the doubt that something changes more slowly than the bins are long."""
    return needs_more(
        Code.SLOW_MODE,
        f"in the chain for {name}, successive jackknife bins are correlated or drift. Some mode "
        "is slower than the bins are long, or the chain was not in equilibrium.",
    )


def is_thin(
    ensemble: RoundTripEnsemble,
    beta: float,
    column: str = "action",
    chosen: np.ndarray | bool = True,
    fewest: int = _FEWEST_EFFECTIVE_BINS,
) -> bool:
    """Return whether the overlap of the `chosen` samples with the ensemble at β is too thin.

    It is if fewer than `fewest` bins share their weight, or if much of that weight lies at values
    of `column` which only a few bins reach.
    """
    return (
        ensemble.effective_bins(beta, chosen) < fewest
        or ensemble.tail_weight(beta, column, chosen) > _LARGEST_TAIL_WEIGHT
    )


def thin_overlap_doubts(
    ensemble: RoundTripEnsemble, name: str, betas: Sequence[float]
) -> list[Notice]:
    """Return a doubt if the overlap is too thin at any of these couplings."""
    thin = [f"{beta:.6g}" for beta in sorted(set(betas)) if is_thin(ensemble, beta)]
    listed = ", ".join(thin) if len(thin) <= _MOST_LISTED else f"{thin[0]} to {thin[-1]}"
    text = (
        f"the reweighting of the chain for {name} to β = {listed} has a poor overlap: a few round "
        "trips carry most of the weight."
    )
    return [needs_more(Code.THIN_OVERLAP, text)] if listed else []


def doubts(
    ensemble: RoundTripEnsemble,
    name: str,
    betas: Sequence[float],
    reference: float,
    plain: Estimate,
    log_z: Estimate,
    burn_in: float = math.inf,
) -> list[Notice]:
    """Return the reasons not to trust the errors of a sector's ln Z(β) − ln Z(reference).

    `plain` is that quantity at `betas` by plain reweighting, and `log_z` by the estimator in use.
    """
    if short := short_run_doubts(ensemble, name, burn_in):
        return short
    notices = thin_overlap_doubts(ensemble, name, [reference, *betas])
    worst = int(np.argmax(plain.errors))
    drift = ensemble.drift(
        ensemble.reweighting_factors(betas[worst]), ensemble.reweighting_factors(reference)
    )
    drifts = abs(drift) > DRIFTING * plain.errors[worst]
    if drifts or neighbour_correlation(log_z.deviations[:, worst]) > CORRELATED:
        notices.append(slow_mode(name))
    return notices


def window_bin_doubts(
    ensemble: WindowEnsemble,
    name: str,
    stretches: Sequence[tuple[float, float]],
    integrand: str = "action",
) -> list[Notice]:
    """Return a doubt if the integral over any of these stretches of β rests on too few bins.

    Each integral rests only on the windows that its stretch covers.
    """
    (bins, slowest), ends = min(
        (ensemble.independent_bins_between(*x, integrand), x) for x in stretches
    )
    if bins >= FEWEST_PER_ROW:
        return []
    where = " to ".join(f"{beta:.6g}" for beta in sorted(set(ends)))
    text = (
        f"the chain for {name} is too short for the autocorrelation time of {slowest}. At β = "
        f"{where} the errors rest on only {math.floor(bins)} independent jackknife bins, where "
        f"they need {FEWEST_PER_ROW}."
    )
    return [needs_more(Code.TOO_FEW_BINS, text, FEWEST_PER_ROW / bins)]


def short_visit_doubts(ensemble: WindowEnsemble, name: str, burn_in: float) -> list[Notice]:
    """Return a doubt if the walkers still remember their last window after the burn-in.

    A longer run mends that, as its visits to the windows are longer too.
    """
    lags = {"action": ensemble.visits.common_lag(burn_in), **ensemble.touring_lags(burn_in)}
    lagging = [mode_name(mode) for mode in sorted(lags) if lags[mode] > MOST_LAG]
    if not lagging:
        return []
    text = (
        f"the walkers for {name} spend too little time in each window of S to forget the window "
        f"that they came from. That biases {' and '.join(lagging)}."
    )
    return [needs_more(Code.COMMON_START, text)]


def exceeds(change: float, error: float, bound: float) -> bool:
    """Return whether a change is both significant beside its error and larger than the bound."""
    return abs(change) > max(DISAGREEING * error, bound)
