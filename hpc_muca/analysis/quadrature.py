"""Interpolating and integrating ⟨S⟩ between couplings, as matrices that act on its values there.

The spline goes through β⟨S⟩ as a function of ln β, which is constant for a free field.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

CUBIC, LINEAR = 3, 1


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
