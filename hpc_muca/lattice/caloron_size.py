"""The radius ρ of a caloron, from the height of its charge density summed over time.

For Harrington and Shepard's solution that sum is −∇⁴ ∫dt ln Π / 16π². With u = 2πrT and
λ = 2π²ρ²T², the integral is arccosh(cosh u + λ sinh(u)/u)/T, up to a term that is pure gauge. The
height is therefore −120π²T³ times the coefficient of u⁴ in the arccosh. For ρT ≪ 1 it is an
instanton's, 15/(8πρ³). Beyond ρT = 1 it hardly falls any more, so larger ones count as that size.
"""

import numpy as np

_SIZES = np.geomspace(1, 0.005, 400)  # the values of ρT at which the height is tabulated
_STEEPEST = 30.0  # the largest ratio of the highest site to a neighbour that the fit accepts
_POWER = -2 / 7  # an instanton's time-summed charge density to this power is a parabola


def height(size: np.ndarray) -> np.ndarray:
    """Return the peak of the time-summed charge density, in units of T³, for these ρT."""
    strength = 2 * np.pi**2 * size**2
    # These are the coefficients of 1, u² and u⁴ in the argument of the arccosh.
    c0, c2, c4 = 1 + strength, 1 / 2 + strength / 6, 1 / 24 + strength / 120
    root = np.sqrt(c0**2 - 1)
    return np.asarray(-120 * np.pi**2 * (c4 / root - c0 * c2**2 / (2 * root**3)))


def summit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the highest site of a periodic map, and the values on either side along each axis."""
    top = np.array(np.unravel_index(values.argmax(), values.shape))
    steps = np.eye(values.ndim, dtype=int)
    below, above = (values[tuple(((top + n * steps) % values.shape).T)] for n in (-1, 1))
    return top, below, above


def measured_size(charge: np.ndarray, nt: int) -> float:
    """Return ρ in lattice spacings, from a spatial map of the charge summed over `nt` time slices.

    A parabola along each axis gives the height between the sites. A caloron that is falling through
    the lattice comes out as 1.6 to 2.5.
    """
    charge = charge / charge.sum()
    highest = charge.max()
    below, above = ((x / highest).clip(1 / _STEEPEST) ** _POWER for x in summit(charge)[1:])
    dip = (above - below) ** 2 / np.maximum(8 * (above + below - 2), np.finfo(float).tiny)
    between_sites = highest * (1 - dip.sum()) ** (1 / _POWER)
    logarithm = np.interp(np.log(between_sites * nt**3), np.log(height(_SIZES)), np.log(_SIZES))
    return float(nt * np.exp(logarithm))
