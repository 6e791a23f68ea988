"""Interpolating and integrating ⟨S⟩ between couplings, as matrices that act on its values there.

Throughout, `couplings` are the rising values of β at which a mean has been measured, and `betas`
are those at which a result is wanted. For an integral the spline goes through β⟨S⟩ as a function of
ln β, which is constant for a free field.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

CUBIC, LINEAR = 3, 1  # the degrees of the splines
_STEPS = 1000  # the points of the midpoint rule in `integration_over`
_FINE_POINTS = 65  # so many couplings make the spline's integral as good as exact
_SMOOTHNESS = 0.4  # the share of the range in ln β over which unseen structure is correlated


def _splines(couplings: Sequence[float], degree: int) -> BSpline:
    """Return, for each coupling, the spline in ln β that is 1 there and 0 at the others."""
    return make_interp_spline(
        np.log(couplings), np.eye(len(couplings)), min(degree, len(couplings) - 1)
    )


def interpolation(couplings: Sequence[float], betas: Sequence[float], degree: int) -> np.ndarray:
    """Return the matrix that takes values at the couplings to `betas`, by a spline in ln β."""
    return np.asarray(_splines(couplings, degree)(np.log(betas)))


def integration(
    couplings: Sequence[float], betas: Sequence[float], reference: float, degree: int = CUBIC
) -> np.ndarray:
    """Return the matrix that takes ⟨S⟩ at the couplings to ln Z(β) − ln Z(reference) = −∫⟨S⟩ dβ."""
    integrals = _splines(couplings, degree).antiderivative()
    return np.asarray(
        (integrals(np.log(reference)) - integrals(np.log(betas))) * np.array(couplings)
    )


def integration_over(
    function: Callable[[float], float],
    couplings: Sequence[float],
    betas: Sequence[float],
    reference: float,
) -> np.ndarray:
    """Return the matrix that takes f at the couplings to ∫ f d(function), from the reference to β.

    f must be smooth, but `function` need not be.
    """
    steps = np.unique([*np.linspace(couplings[0], couplings[-1], _STEPS), *betas, reference])
    middles = interpolation(couplings, (steps[1:] + steps[:-1]) / 2, CUBIC)
    changes = np.diff([*map(function, steps.tolist())])
    sums = np.cumsum(np.pad(middles * changes[:, None], ((1, 0), (0, 0))), axis=0)
    return np.asarray(sums[np.searchsorted(steps, betas)] - sums[np.searchsorted(steps, reference)])


def error_covariance(
    couplings: Sequence[float],
    slopes: np.ndarray,
    noise: np.ndarray,
    betas: Sequence[float],
    reference: float,
) -> np.ndarray:
    """Return the covariance of the quadrature's error in −∫ D dβ, from the reference to each β.

    `slopes` holds D at the couplings, and `noise` its errors. The error has two independent parts.
    The first is the curvature that the slopes show: the spline's integral less the trapezoidal
    rule's. It vanishes whenever the slopes happen to lie on a line, though D may bend between them.
    So the second is the spline's error on a smooth random function, which varies as much as βD does
    between the couplings. No part depends on a test, so the error has no step.
    """
    spline, trapezoids = (integration(couplings, betas, reference, k) for k in (CUBIC, LINEAR))
    curvature = (spline - trapezoids) @ slopes

    fine = np.geomspace(couplings[0], couplings[-1], _FINE_POINTS)
    exact = integration(fine.tolist(), betas, reference)
    misses = np.hstack([spline / couplings, -exact / fine])  # it acts on βD at both sets
    positions = np.log([*couplings, *fine]) / np.log(couplings[-1] / couplings[0])
    correlation = np.exp(-((np.subtract.outer(positions, positions) / _SMOOTHNESS) ** 2) / 2)
    variance = np.var(slopes * couplings, ddof=1) + np.mean((noise * couplings) ** 2)
    return np.asarray(np.outer(curvature, curvature) + variance * misses @ correlation @ misses.T)


def best_new_coupling(couplings: Sequence[float], slopes: np.ndarray, noise: np.ndarray) -> float:
    """Return the middle, in ln β, of the gap between two couplings that has the largest error."""
    gaps = np.diff(np.eye(len(couplings)), axis=0)
    covariance = gaps @ error_covariance(couplings, slopes, noise, couplings, couplings[0]) @ gaps.T
    # A spline passes the error of a wide gap on to a narrow neighbour, which is not to blame.
    worst = int(np.argmax(np.diag(covariance) * np.diff(np.log(couplings))))
    return round(float(np.sqrt(couplings[worst] * couplings[worst + 1])), 10)
