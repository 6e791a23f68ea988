"""What a sample holds of its quarks, and what follows from that at any coupling.

Where a mass follows S, a sample was made at one mass and is wanted at another. It then holds L(m),
as a Chebyshev series in ln m. L is noisy, but exp L is an unbiased estimate of the ratio of the two
determinants, and so its derivative is one of the condensate under that weight.
"""

from __future__ import annotations

import numpy as np

from hpc_muca.physics.samples import Columns
from hpc_muca.physics.sea_quarks import Flavour, SeaQuarks
from hpc_muca.theories.theory import gauge_log_weight

CONJUGATE = "conjugate"  # S − Σ (N_f/4) m′ tr M⁻¹
COUPLING, OFFSET = "mass_coupling", "weight_offset"  # b(S), and C(b)
EIGENVALUES = "eigenvalue_1", "eigenvalue_2"  # the lowest of K, in |Q| = 1


def condensate_name(number: int) -> str:
    return f"condensate_{number}"


def determinant_names(number: int, flavour: Flavour) -> list[str]:
    return [
        f"determinant_{number}_{n}" for n in range(flavour.terms if flavour.depends_on_beta else 0)
    ]


def _series(
    samples: Columns, number: int, flavour: Flavour, beta: float, derivative: int
) -> np.ndarray:
    pairs = zip(determinant_names(number, flavour), flavour.factors(beta, derivative), strict=True)
    return np.asarray(sum(samples[name] * factor for name, factor in pairs))


def log_weight(sea: SeaQuarks, samples: Columns, beta: float, origin: float) -> np.ndarray:
    """Return the logarithm of each sample's weight at a coupling, with S counted from `origin`.

    Where masses move, it includes L at that coupling's masses, and undoes the offset C.
    """
    exponents = gauge_log_weight(samples, beta, origin)
    if sea.depends_on_beta:
        moving = (pair for pair in enumerate(sea.flavours) if pair[1].depends_on_beta)
        exponents += samples[OFFSET] + sum(_series(samples, *pair, beta, 0) for pair in moving)
    return exponents


def condensate(
    number: int, flavour: Flavour, sites: int, samples: Columns, beta: float
) -> np.ndarray:
    """tr M⁻¹ / V at the mass of a coupling."""
    return _series(samples, number, flavour, beta, 1) / (flavour.power * flavour.mass(beta) * sites)


def zero_mode_factor(sea: SeaQuarks, samples: Columns, beta: float) -> np.ndarray:
    """What the determinant would lose if its would-be zero modes were exact (arXiv:1606.07494)."""
    masses = [(flavour.mass(beta), flavour.power) for flavour in sea.flavours]
    return np.prod([(1 + samples[k] / m**2) ** -p for m, p in masses for k in EIGENVALUES], axis=0)
