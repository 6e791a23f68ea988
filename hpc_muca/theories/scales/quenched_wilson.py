"""The built-in scale of Wilson's action without quarks (Burnier et al., arXiv:1709.07612).

    ln(r0/a) = [β/(12 b0) + b1/(2 b0²) ln(6 b0/β)] (1 + c1/β + c2/β²) / (1 + c3/β + c4/β²)

Its high-β end is an extrapolation. Towards strong coupling the fit has a pole, and is not used.
"""

import math

from hpc_muca.schema.config import Config
from hpc_muca.theories.scales.scale import Scale

# The coefficients of the β function at one and two loops, and those of the fit.
_B0, _B1 = 11 / (4 * math.pi) ** 2, 102 / (4 * math.pi) ** 4
_C1, _C2, _C3, _C4 = -8.9664, 19.21, -5.25217, 0.606828
LOWEST_BETA, HIGHEST_BETA = 5.6, 100.0  # the range in which the formula is used


def log_r0_over_a(beta: float) -> float:
    """Return ln(r0/a) by the formula above."""
    two_loop = beta / (12 * _B0) + _B1 / (2 * _B0**2) * math.log(6 * _B0 / beta)
    return two_loop * (1 + _C1 / beta + _C2 / beta**2) / (1 + _C3 / beta + _C4 / beta**2)


def quenched_wilson_scale(config: Config) -> Scale | None:
    """Return the built-in scale, or None unless the theory is pure glue with Wilson's action."""
    if config.action != "wilson" or config.quarks:
        return None
    return Scale.of(config, log_r0_over_a, LOWEST_BETA, HIGHEST_BETA)
