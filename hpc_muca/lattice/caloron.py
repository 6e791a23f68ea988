"""A smooth field of charge ±1 on any periodic lattice, from which to start a |Q| = 1 chain.

It is Harrington and Shepard's caloron in an SU(2) subgroup, A_μ = η^a_μν ∂_ν ln Π · iσ^a / 2 with

    Π = 1 + (π ρ² / Nt r) sinh(2π r / Nt) / (cosh(2π r / Nt) − cos(2π t / Nt)).

The distance is made periodic, r² = Σ (N/π)² sin²(π x / N), so the field has no seam. That spoils
self-duality a little but not the charge, which comes from the pole of Π alone. For Nt ≫ ρ the field
is an instanton. The pole sits in the middle of a hypercube, away from every link.
"""

from collections.abc import Sequence

import numpy as np

from hpc_muca.lattice.domain import Box

_PIECES = 6  # a link is a product of this many exponentials: the potential turns fast at the pole


def _t_hooft_symbol() -> np.ndarray:
    eta = np.zeros((3, 4, 4))
    for a in range(3):
        eta[a, a + 1, 0] = eta[a, (a + 1) % 3 + 1, (a + 2) % 3 + 1] = 1
    return eta - eta.transpose(0, 2, 1)


def _log_gradient(x: list[np.ndarray], lattice: Sequence[int], size: float) -> np.ndarray:
    """Return ∂_ν ln Π, with ν as the last axis, at the displacements `x` from the pole."""
    k = 2 * np.pi / lattice[0]
    space = list(zip(x[1:], lattice[1:], strict=True))
    r = np.sqrt(sum((n / np.pi * np.sin(np.pi * y / n)) ** 2 for y, n in space))
    decay = np.exp(-k * r)  # written with this, nothing overflows in a wide box
    denominator = 1 + decay**2 - 2 * decay * np.cos(k * x[0])
    excess = k * size**2 / (2 * r) * (1 - decay**2) / denominator  # Π − 1
    by_time = -2 * k * decay * np.sin(k * x[0]) / denominator
    by_r = k * ((1 + decay**2) / (1 - decay**2) - (1 - decay**2) / denominator) - 1 / r
    by_space = [by_r * n / (2 * np.pi * r) * np.sin(2 * np.pi * y / n) for y, n in space]
    log_slopes = np.stack([by_time, *by_space], axis=-1)  # the derivatives of ln(Π − 1)
    return np.asarray(log_slopes * (excess / (1 + excess))[..., None])


def caloron_links(lattice: Sequence[int], size: float, box: Box) -> np.ndarray:
    """Return two rows of each link in a box, for a caloron of radius `size` lattice spacings."""
    sites = [x - (n - 1) / 2 for x, n in zip(np.ogrid[box], lattice, strict=True)]
    shape = np.broadcast_shapes(*(x.shape for x in sites))
    eta = _t_hooft_symbol()
    links = np.zeros((*shape, 4, 2, 3), complex)
    for mu in range(4):
        a, b = np.ones(shape, complex), np.zeros(shape, complex)  # the first row, in SU(2)
        for piece in range(_PIECES):
            x = [y + (piece + 0.5) / _PIECES if nu == mu else y for nu, y in enumerate(sites)]
            v = _log_gradient(x, lattice, size) @ eta[:, mu].T / (2 * _PIECES)
            angle = np.linalg.norm(v, axis=-1)
            v *= np.sinc(angle / np.pi)[..., None]
            c, d = np.cos(angle) + 1j * v[..., 2], v[..., 1] + 1j * v[..., 0]
            a, b = a * c - b * d.conj(), a * d + b * c.conj()
        links[..., mu, 0, 0], links[..., mu, 0, 1] = a, b
        links[..., mu, 1, 0], links[..., mu, 1, 1] = -b.conj(), a.conj()
    return links
