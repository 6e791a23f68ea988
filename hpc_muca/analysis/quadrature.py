"""Interpolating and integrating ⟨S⟩ between couplings, as matrices that act on its values there.

The spline goes through β⟨S⟩ as a function of ln β, which is constant for a free field.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import chdtrc

from hpc_muca.analysis.estimate import Estimate

CUBIC, LINEAR = 3, 1
_STEPS = 1000
_POOR_FIT = 0.01  # the chance of so large a χ²


def _splines(nodes: Sequence[float], degree: int) -> BSpline:
    """For each node, the spline that is 1 there and 0 at the others."""
    return make_interp_spline(np.log(nodes), np.eye(len(nodes)), min(degree, len(nodes) - 1))


def interpolation(nodes: Sequence[float], betas: Sequence[float], degree: int) -> np.ndarray:
    return _splines(nodes, degree)(np.log(betas))


def interpolated(
    found: Estimate, nodes: Sequence[float], betas: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """A mean between its couplings. The errors include its distance from straight lines."""
    fine, rough = (found.mapped(interpolation(nodes, betas, degree)) for degree in (CUBIC, LINEAR))
    return fine.values, np.hypot(fine.errors, fine.values - rough.values)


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


def errors(
    nodes: Sequence[float],
    slopes: np.ndarray,
    noise: np.ndarray,
    betas: Sequence[float],
    reference: float,
) -> np.ndarray:
    """The spline's integral less the trapezoidal rule's, for a smooth fit of the slopes D.

    On the slopes themselves that difference would be mostly noise. The fit is the polynomial of
    the lowest degree that describes βD as a function of ln β.
    """
    x, y = np.log(nodes), slopes * nodes
    weights = 1 / np.maximum(noise * nodes, 1e-12 * abs(y).max() + 1e-100)
    for degree in range(1, min(len(nodes) - 1, CUBIC + 2)):
        fitted = np.polynomial.Polynomial.fit(x, y, degree, w=weights)(x)
        if chdtrc(len(nodes) - degree - 1, np.sum(((fitted - y) * weights) ** 2)) > _POOR_FIT:
            y = fitted
            break
    fine, rough = (integration(nodes, betas, reference, degree) for degree in (CUBIC, LINEAR))
    return (fine - rough) @ (y / nodes)
