"""Interpolating and integrating ⟨S⟩ between couplings, as matrices that act on its values there.

The spline goes through β⟨S⟩ as a function of ln β, which is constant for a free field.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

CUBIC, LINEAR = 3, 1
_STEPS = 1000
_FINE_NODES = 65
_SMOOTHNESS = 0.4  # the share of the range in ln β over which unseen structure is correlated


def _splines(nodes: Sequence[float], degree: int) -> BSpline:
    """For each node, the spline that is 1 there and 0 at the others."""
    return make_interp_spline(np.log(nodes), np.eye(len(nodes)), min(degree, len(nodes) - 1))


def interpolation(nodes: Sequence[float], betas: Sequence[float], degree: int) -> np.ndarray:
    return _splines(nodes, degree)(np.log(betas))


def integration(
    nodes: Sequence[float], betas: Sequence[float], reference: float, degree: int = CUBIC
) -> np.ndarray:
    """ln Z(β) − ln Z(reference) = −∫⟨S⟩ dβ, for each β."""
    integrals = _splines(nodes, degree).antiderivative()
    return (integrals(np.log(reference)) - integrals(np.log(betas))) * np.array(nodes)


def integration_over(
    function: Callable[[float], float],
    nodes: Sequence[float],
    betas: Sequence[float],
    reference: float,
) -> np.ndarray:
    """∫ f d(function) from the reference to each β, for a smooth f and any function."""
    steps = np.unique([*np.linspace(nodes[0], nodes[-1], _STEPS), *betas, reference])
    middles = interpolation(nodes, (steps[1:] + steps[:-1]) / 2, CUBIC)
    changes = np.diff([*map(function, steps.tolist())])
    sums = np.cumsum(np.pad(middles * changes[:, None], ((1, 0), (0, 0))), axis=0)
    return sums[np.searchsorted(steps, betas)] - sums[np.searchsorted(steps, reference)]


def error_covariance(
    nodes: Sequence[float],
    slopes: np.ndarray,
    noise: np.ndarray,
    betas: Sequence[float],
    reference: float,
) -> np.ndarray:
    """Return the covariance of the quadrature's error in −∫ D dβ, from the reference to each β.

    `slopes` holds D at the nodes, and `noise` its errors. The error has two independent parts.
    The first is the curvature that the nodes show: the spline's integral less the trapezoidal
    rule's. It vanishes whenever the slopes happen to lie on a line, though D may bend between
    them. So the second is the spline's error on a smooth random function, which varies as much as
    βD does between the nodes. No part depends on a test, so the error has no step.
    """
    spline, trapezoids = (integration(nodes, betas, reference, k) for k in (CUBIC, LINEAR))
    curvature = (spline - trapezoids) @ slopes

    fine = np.geomspace(nodes[0], nodes[-1], _FINE_NODES)
    exact = integration(fine.tolist(), betas, reference)
    misses = np.hstack([spline / nodes, -exact / fine])  # it acts on βD at the nodes, then at all
    places = np.log([*nodes, *fine]) / np.log(nodes[-1] / nodes[0])
    correlation = np.exp(-((np.subtract.outer(places, places) / _SMOOTHNESS) ** 2) / 2)
    variance = np.var(slopes * nodes, ddof=1) + np.mean((noise * nodes) ** 2)
    return np.outer(curvature, curvature) + variance * misses @ correlation @ misses.T


def best_new_coupling(nodes: Sequence[float], slopes: np.ndarray, noise: np.ndarray) -> float:
    """Return the middle, in ln β, of the gap between two nodes that has the largest error."""
    gaps = np.diff(np.eye(len(nodes)), axis=0)
    covariance = gaps @ error_covariance(nodes, slopes, noise, nodes, nodes[0]) @ gaps.T
    # A spline passes the error of a wide gap on to a narrow neighbour, which is not to blame.
    worst = int(np.argmax(np.diag(covariance) * np.diff(np.log(nodes))))
    return round(float(np.sqrt(nodes[worst] * nodes[worst + 1])), 10)
