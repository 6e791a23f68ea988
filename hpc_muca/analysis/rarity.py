"""Warnings that Z1/Z0 is not small. The sectors with |Q| > 1 then matter, and Z1/Z0 is not χV."""

from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.statistics.notices import Code, Notice

COMMON = 0.1  # the Z1/Z0 from which the other sectors matter to χ
_NEAR_TC = 1.1  # the T/Tc below which they are taken to matter in any case


def not_rare_warnings(betas: Sequence[float]) -> list[Notice]:
    """Return the warning that Z1/Z0 is not small at these couplings, if there are any."""
    if not betas:
        return []
    text = (
        f"up to β = {max(betas):.6g}, Z₁ may not be small beside Z₀. Sectors of higher charge "
        "then contribute to χ, which is no longer (Z₁/Z₀)/V."
    )
    remedy = (
        f"For χ across the whole range, start a new run with beta.min above {max(betas):.6g}, or "
        "with a higher temperature.min."
    )
    return [Notice(Code.NOT_RARE, text, remedy)]


def guessed_not_rare_warnings(
    grid: EvaluationGrid, rejection_rates: Sequence[np.ndarray], log_factors: Sequence[float] = ()
) -> list[Notice]:
    """Warn of a run that gives only ratios, if Z1/Z0 does not seem to be small throughout.

    `rejection_rates` holds each sector's share of rejected blocks, at the grid's `betas`. By
    detailed balance, Z1/Z0 is about the rate in Q = 0 over the rate in |Q| = 1. With quarks,
    `log_factors` holds what the zero modes then add to its logarithm, at the same couplings.
    """

    def near_tc(betas: Sequence[float]) -> list[float]:
        return [beta for beta in betas if (grid.theory.temperature(beta) or np.inf) < _NEAR_TC]

    common = near_tc(grid.betas)
    if len(rejection_rates) == 2:
        from_zero, from_one = rejection_rates
        from_zero = from_zero * np.exp(log_factors or 0.0)
        common += np.compress(from_zero > np.maximum(COMMON * from_one, 1e-9), grid.betas).tolist()
    # The curve may reach down to the transition, even if no row does.
    return not_rare_warnings(common or near_tc(grid.curve))
