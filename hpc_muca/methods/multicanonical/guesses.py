"""The first guesses for W (section 3.3 of the paper)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.sampling.weight import SplineWeight

_EXPONENT = 11  # χa⁴ ∝ T^−11 at leading order


def quadratic_guess(actions: Sequence[float], betas: Sequence[float], knots: int) -> SplineWeight:
    """Integrate the parabola W′(S) through three points (⟨S⟩, β), given by rising action."""
    low, high = actions[0], actions[-1]
    integral = np.polynomial.Polynomial.fit(actions, betas, 2).integ()
    values = integral(np.linspace(low, high, knots)) - integral(low)
    return SplineWeight(low, high, betas[-1], betas[0], tuple(values.tolist()))


def shifted_guess(weight: SplineWeight, log_temperature: Callable[[float], float]) -> SplineWeight:
    """Return the guess for |Q| = 1 from the W of Q = 0. It is W − 11 ln(T/T0), with T at β = W′.

    The same factor T^−11 raises ⟨S⟩ by 11 d ln T/dβ, so the knots move up by that much, along the
    tangent of W. On a large lattice this is nothing, but on a small one it can be the range.
    """

    def rise(beta: float) -> float:
        step = 1e-6 * beta
        return _EXPONENT * (log_temperature(beta + step) - log_temperature(beta)) / step

    bottom, top = rise(weight.beta_max), rise(weight.beta_min)
    top = max(top, bottom)  # never shrink the range
    betas = np.clip([weight.slope(s) for s in weight.knots], weight.beta_min, weight.beta_max)
    log_t = np.array([log_temperature(beta) for beta in betas]) - log_temperature(weight.beta_min)
    shifted = weight.raised(betas * np.linspace(bottom, top, len(betas)) - _EXPONENT * log_t)
    return replace(shifted, low=weight.low + bottom, high=weight.high + top)
