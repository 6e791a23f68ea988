"""The built-in scale of Wilson's action without quarks (Burnier et al., arXiv:1709.07612).

    ln(r0/a) = [β/(12 b0) + b1/(2 b0²) ln(6 b0/β)] (1 + c1/β + c2/β²) / (1 + c3/β + c4/β²)

Its high-β end is an extrapolation. Towards strong coupling the fit has a pole, and is not used.

The scale's error is the spread between this and two other forms. One is the same ansatz for √t0/a
(arXiv:1503.05652), with the coefficients and the ratio √t0/r0 that the AnalysisToolbox package
lists. The other leaves the fit at β = 6.92, and goes on by two loops with a correction in g².
"""

import math
from collections.abc import Callable
from dataclasses import replace

from hpc_muca.schema.config import Config
from hpc_muca.theories.scales.scale import Scale

# The coefficients of the β function at one and two loops.
_B0, _B1 = 11 / (4 * math.pi) ** 2, 102 / (4 * math.pi) ** 4
# The coefficients c1 to c4 of the fits to r0/a and to √t0/a.
_OF_R0, _OF_T0 = (-8.9664, 19.21, -5.25217, 0.606828), (-9.945, 24.191, -5.334, 1.452)
_ROOT_T0_OVER_R0 = 0.334
_LAST_MEASURED = 6.92  # the largest β at which Necco and Sommer have measured r0/a
LOWEST_BETA, HIGHEST_BETA = 5.6, 100.0  # the range in which the formula is used


def _two_loop(beta: float) -> float:
    """Return −ln aΛ at two loops."""
    return beta / (12 * _B0) + _B1 / (2 * _B0**2) * math.log(6 * _B0 / beta)


def _ansatz(beta: float, c1: float, c2: float, c3: float, c4: float) -> float:
    return _two_loop(beta) * (1 + c1 / beta + c2 / beta**2) / (1 + c3 / beta + c4 / beta**2)


def log_r0_over_a(beta: float) -> float:
    """Return ln(r0/a) by the formula above."""
    return _ansatz(beta, *_OF_R0)


def _by_t0(beta: float) -> float:
    """Return ln(r0/a) from the scale t0 of the gradient flow."""
    return _ansatz(beta, *_OF_T0) - math.log(_ROOT_T0_OVER_R0)


def _by_perturbation_theory(beta: float) -> float:
    """Return ln(r0/a) with its excess over two loops linear in g² beyond the last measured β."""
    if beta <= _LAST_MEASURED:
        return log_r0_over_a(beta)
    last, before = _LAST_MEASURED, _LAST_MEASURED - 1e-4
    excess, excess_before = (log_r0_over_a(x) - _two_loop(x) for x in (last, before))
    slope = (excess - excess_before) / (1 / last - 1 / before)
    return _two_loop(beta) + excess + slope * (1 / beta - 1 / last)


def _other_forms(scale: Scale) -> list[Callable[[float], float]]:
    """Return the other forms, each also with the published r0 Tc at both ends of its error.

    A larger r0 Tc does to T/Tc and χ/Tc⁴ what a smaller r0/a does.
    """

    def shifted(form: Callable[[float], float], shift: float) -> Callable[[float], float]:
        return lambda beta: form(beta) + shift

    error = (scale.r0_tc_error or 0.0) / scale.r0_tc
    return [shifted(form, x) for form in (_by_t0, _by_perturbation_theory) for x in (-error, error)]


def quenched_wilson_scale(config: Config) -> Scale | None:
    """Return the built-in scale, or None unless the theory is pure glue with Wilson's action."""
    if config.action != "wilson" or config.quarks:
        return None
    scale = Scale.of(config, log_r0_over_a, LOWEST_BETA, HIGHEST_BETA)
    source = f"the fit to r₀/a of arXiv:1709.07612, with r₀Tc = {scale.r0_tc:g}"
    return replace(scale, other_forms=_other_forms(scale), source=source)
