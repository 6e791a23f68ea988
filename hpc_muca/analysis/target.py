"""Reweighting a sector's Z from the theory that its chains have sampled to that of the results.

    ln Z(target) = ln Z(sampled) + ln ⟨factor⟩ + ln (exact factor, in |Q| = 1 only)

With quarks, the factor gives lifted quarks their true masses, and takes out the would-be zero
modes. The exact factor is the product of the masses, which exact zero modes put in their place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.sector_ensemble import SectorEnsemble
from hpc_muca.statistics.ensemble import Ensemble
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.notices import Code, Notice, doubt, needs_more
from hpc_muca.statistics.quadrature import CUBIC, LINEAR
from hpc_muca.theories.theory import Observables

_TRUSTED_ERROR = 0.25  # with a larger relative error, the mean of a factor rests on a few fields
# A chain whose quarks are too light avoids the calorons that matter most, and its errors cannot
# show that. In trials it was wrong by a factor of 2.5 at an effective share of 31%.
_LEAST_EFFECTIVE_SHARE = 0.5


class TargetShift(NamedTuple):
    """What the reweighting adds to one sector's ln Z(β) − ln Z(reference), at the grid's points."""

    change: Estimate
    # The cubic interpolation of that change between the sampled couplings, less the linear one.
    roughness: np.ndarray
    doubts: list[Notice]


def _effective_share(factors: np.ndarray, weights: np.ndarray) -> float:
    """Return the share of the samples that still count, once they have these factors too."""
    mean, square = (np.average(factors**n, weights=weights) for n in (1, 2))
    return float(mean**2 / square)


def low_mode_doubts(
    observables: Observables, ensemble: Ensemble, beta: float, chosen: np.ndarray | bool = True
) -> list[Notice]:
    """Return a doubt if the chosen samples owe too much of their weight to would-be zero modes."""
    if not (observables.target and (log_low_modes := observables.target.log_low_modes)):
        return []
    logarithms = np.where(chosen, -log_low_modes(ensemble.columns, beta), -np.inf)
    factors = np.exp(logarithms - logarithms.max())
    share = _effective_share(factors, ensemble.reweighting_factors(beta) * chosen)
    if share >= _LEAST_EFFECTIVE_SHARE:
        return []
    text = (
        f"at β = {beta:.6g}, the reweighting to exact zero modes leaves an effective {share:.0%} "
        "of the samples. The chain has avoided the calorons that matter, so χ may be far too "
        "small."
    )
    remedy = (
        "Start a new run with a larger quarks.lifted_mass, which is usually 0.52/Nt and must be "
        "over twice the quarks' own mass, or with more quarks.stout.steps."
    )
    return [doubt(Code.RARE_ZERO_MODES, text, remedy)]


def _noise_doubts(errors: np.ndarray, name: str) -> list[Notice]:
    """Return a doubt if the mean of the factor has too large a relative error to be trusted."""
    if errors.max() <= _TRUSTED_ERROR:
        return []
    text = (
        f"in {name}, the reweighting to the true quark masses and to exact zero modes rests on a "
        "few fields."
    )
    otherwise = (
        "If a longer run does not help, the Dirac spectrum may have no gap: start a new run at a "
        "higher temperature, in a narrower box, or with more solver.sources."
    )
    return [needs_more(Code.RARE_ZERO_MODES, text, otherwise=otherwise)]


def target_shift(ensemble: SectorEnsemble) -> TargetShift | None:
    """Return the shift of a sector, or None if its chains have sampled the target itself."""
    grid, samples, observables = ensemble.grid, ensemble.samples, ensemble.observables
    if not (target := observables.target):
        return None
    betas = [grid.reference, *grid.points]
    sampled = ensemble.couplings(betas)

    def log_mean(part: Ensemble, betas: Sequence[float]) -> list[Estimate]:
        return [Estimate.side_by_side([part.log_mean(target.log_factor, beta) for beta in betas])]

    (logarithms,) = ensemble.evaluate(log_mean, sampled)
    doubts = _noise_doubts(logarithms.errors, samples.name)
    for beta in ensemble.couplings(grid.checked_betas) if samples.sector else ():
        doubts = doubts or low_mode_doubts(observables, ensemble.at(beta), beta)
    relative = (np.eye(len(betas)) - np.eye(len(betas))[0])[1:]
    fine, rough = (
        logarithms.mapped(relative @ ensemble.interpolation(betas, degree))
        for degree in (CUBIC, LINEAR)
    )
    exact = relative @ [target.log_exact_factor(beta) if samples.sector else 0 for beta in betas]
    return TargetShift(fine.shifted(exact), fine.values - rough.values, doubts)
