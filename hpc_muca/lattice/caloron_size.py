"""The radius ρ of a caloron, from the height of its charge density summed over time.

For Harrington and Shepard's solution that sum is −∇⁴ ∫dt ln Π / 16π². With u = 2πrT and
λ = 2π²ρ²T², the integral is arccosh(cosh u + λ sinh(u)/u)/T, up to a term that is pure gauge. The
height is therefore −120π²T³ times the coefficient of u⁴ in the arccosh. For ρT ≪ 1 it is an
instanton's, 15/(8πρ³). Beyond ρT = 1 it hardly falls any more, so larger ones count as that size.
"""

from __future__ import annotations

import numpy as np

_SIZES = np.geomspace(1, 0.005, 400)  # ρT
_STEEPEST = 30.0  # the fall from the highest site to its neighbour that is still believed
_POWER = -2 / 7  # of an instanton's map, which makes it a parabola


def height(size: np.ndarray) -> np.ndarray:
    """In units of T³, for these ρT."""
    strength = 2 * np.pi**2 * size**2
    at_0, by_2, by_4 = 1 + strength, 1 / 2 + strength / 6, 1 / 24 + strength / 120
    root = np.sqrt(at_0**2 - 1)
    return -120 * np.pi**2 * (by_4 / root - at_0 * by_2**2 / (2 * root**3))


def summit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The highest site of a periodic map, and the values before and after it along each axis."""
    top = np.array(np.unravel_index(values.argmax(), values.shape))
    steps = np.eye(values.ndim, dtype=int)
    below, above = (values[tuple(((top + n * steps) % values.shape).T)] for n in (-1, 1))
    return top, below, above


def measured_size(charge: np.ndarray, nt: int) -> float:
    """In lattice spacings. One that is falling through the lattice comes out as 1.6 to 2.5."""
    charge = charge / charge.sum()
    highest = charge.max()
    below, above = ((x / highest).clip(1 / _STEEPEST) ** _POWER for x in summit(charge)[1:])
    dip = (above - below) ** 2 / np.maximum(8 * (above + below - 2), np.finfo(float).tiny)
    between_sites = highest * (1 - dip.sum()) ** (1 / _POWER)
    logarithm = np.interp(np.log(between_sites * nt**3), np.log(height(_SIZES)), np.log(_SIZES))
    return float(nt * np.exp(logarithm))
