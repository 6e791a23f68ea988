"""Products of links along paths: the clover field strengths, the charge and Polyakov lines."""

from __future__ import annotations

import math

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import kernel

PLANES = ((0, 1), (2, 3), (0, 2), (3, 1), (0, 3), (1, 2))  # each is followed by its dual
CLOVER_ELEMENTS = 2 * len(PLANES)  # per plane: the squares, and the rectangles
CHARGE_FACTOR = 1 / (4 * math.pi**2)


@operation
def _begin(path: Field, i: Scalar, links: Field, link: Scalar) -> None:
    path.write(i, links.read(link, MATRIX))


@operation
def _begin_backward(path: Field, i: Scalar, links: Field, link: Scalar) -> None:
    path.write(i, su3.adjoint(links.read(link, MATRIX)))


@operation
def _extend(path: Field, i: Scalar, links: Field, link: Scalar) -> None:
    path.write(i, su3.product(path.read(i, MATRIX), links.read(link, MATRIX)))


@operation
def _extend_backward(path: Field, i: Scalar, links: Field, link: Scalar) -> None:
    path.write(i, su3.product(path.read(i, MATRIX), links.read(link, MATRIX), adjoint_b=True))


@operation
def _add_leaf(clovers: Field, i: Scalar, path: Field) -> None:
    pairs = zip(clovers.read(i, ALGEBRA), su3.algebra_part(path.read(0, MATRIX)), strict=True)
    clovers.write(i, [total + leaf * 0.25 for total, leaf in pairs])


@operation
def _add_densities(sums: Field, clovers: Field) -> None:
    """Add up one site's densities, and clear its clovers for the next."""
    plain = [list(clovers.read(2 * plane, ALGEBRA)) for plane in range(len(PLANES))]
    improved = [
        [
            s * (5 / 3) - r * (1 / 6)
            for s, r in zip(f, clovers.read(2 * i + 1, ALGEBRA), strict=True)
        ]
        for i, f in enumerate(plain)
    ]
    for row, strength in enumerate((plain, improved)):
        for field, dual in zip(strength[::2], strength[1::2], strict=True):
            sums.accumulate(row, su3.inner(field, dual) * CHARGE_FACTOR)
    for field in plain:
        sums.accumulate(2, su3.inner(field, field))
    clovers.write(0, [plain[0][0].filled(0.0)] * (ALGEBRA * CLOVER_ELEMENTS))


@kernel
def walk(
    path: np.ndarray, i: int, links: np.ndarray, link: int, backward: int, fresh: bool
) -> None:
    """Multiply element `i` of `path` by a link from the right, or begin it afresh with that."""
    if fresh and backward:
        _begin_backward(path, i, links, link)
    elif fresh:
        _begin(path, i, links, link)
    elif backward:
        _extend_backward(path, i, links, link)
    else:
        _extend(path, i, links, link)


@kernel
def add_clovers(
    links: np.ndarray,
    x: int,
    slots: np.ndarray,
    leaves: np.ndarray,
    path: np.ndarray,
    clovers: np.ndarray,
) -> None:
    """Those of one site."""
    fresh = True
    for k in range(len(leaves)):
        walk(path, 0, links, slots[x + leaves[k, 0]], leaves[k, 1], fresh)
        fresh = leaves[k, 2] >= 0
        if fresh:
            _add_leaf(clovers, leaves[k, 2], path)


@kernel
def clover_sums(
    links: np.ndarray,
    centres: np.ndarray,
    slots: np.ndarray,
    leaves: np.ndarray,
    sums: np.ndarray,
    path: np.ndarray,
    clovers: np.ndarray,
) -> None:
    """Add each lane's clover charge, improved charge and clover energy to the rows of `sums`.

    `leaves` has a row per link of every leaf: the link's offset from the site in `slots`, whether
    it is walked backward, and the element of `clovers` that the leaf joins if this link closes it,
    else −1. `clovers` must be zero on entry.
    """
    for x in centres:
        add_clovers(links, x, slots, leaves, path, clovers)
        _add_densities(sums, clovers)


@kernel
def line_products(links: np.ndarray, lines: np.ndarray, products: np.ndarray) -> None:
    """Multiply the links listed in each row of `lines`, from left to right."""
    for i in range(lines.shape[0]):
        _begin(products, i, links, lines[i, 0])
        for k in range(1, lines.shape[1]):
            _extend(products, i, links, lines[i, k])
