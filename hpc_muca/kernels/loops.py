"""Products of links along paths: the clover field strengths, the charge and Polyakov lines."""

import math
from functools import reduce
from operator import add

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.links import fetch
from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import inlined, kernel

PLANES = ((0, 1), (2, 3), (0, 2), (3, 1), (0, 3), (1, 2))  # each is followed by its dual
CLOVER_ELEMENTS = 2 * len(PLANES)  # each plane has a clover of squares and one of rectangles
CHARGE_FACTOR = 1 / (4 * math.pi**2)  # Q is this times Σ tr F†F̃ over the pairs of dual planes


def _step(path: Field, i: Scalar, links: Field, link: Scalar, backward: bool, count: int) -> None:
    """Multiply the first `count` rows of element `i` of `path` by a link, or by its adjoint."""
    for rows in su3.in_turn(path, count):
        left = su3.rows_of(path.read(i, MATRIX), rows)
        su3.write_rows(path, i, rows, su3.product(left, links.read(link, MATRIX), backward))


@operation
def _begin(path: Field, i: Scalar, links: Field, link: Scalar) -> None:
    path.write(i, links.read(link, MATRIX))


@operation
def _begin_backward(path: Field, i: Scalar, links: Field, link: Scalar) -> None:
    path.write(i, su3.rows_of(links.read(link, MATRIX), range(3), adjoint=True))


@operation
def _extend(path: Field, i: Scalar, links: Field, link: Scalar) -> None:
    _step(path, i, links, link, backward=False, count=3)


@operation
def _extend_backward(path: Field, i: Scalar, links: Field, link: Scalar) -> None:
    _step(path, i, links, link, backward=True, count=3)


@operation
def _extend_leaf(path: Field, links: Field, link: Scalar) -> None:
    """Extend a leaf of a clover by a link. It is in SU(3), so two of its rows are enough."""
    _step(path, 0, links, link, backward=False, count=2)


@operation
def _extend_leaf_backward(path: Field, links: Field, link: Scalar) -> None:
    _step(path, 0, links, link, backward=True, count=2)


@operation
def _add_leaf(clovers: Field, i: Scalar, path: Field) -> None:
    """Add a quarter of alg(leaf) to element `i` of `clovers`, from two rows of the leaf."""
    leaf = su3.algebra_part(su3.with_third_row(path.read(0, MATRIX)))
    pairs = zip(clovers.read(i, ALGEBRA), leaf, strict=True)
    clovers.write(i, [total + x * 0.25 for total, x in pairs])


@operation
def _add_densities(sums: Field, spatial_site: Scalar, clovers: Field) -> None:
    """Add one site's densities to `sums`, and clear its clovers for the next site."""
    plain = [list(clovers.read(2 * plane, ALGEBRA)) for plane in range(len(PLANES))]
    improved = [
        [
            square * (5 / 3) - rectangle * (1 / 6)
            for square, rectangle in zip(squares, clovers.read(2 * plane + 1, ALGEBRA), strict=True)
        ]
        for plane, squares in enumerate(plain)
    ]
    charges = [
        reduce(add, map(su3.inner, strength[::2], strength[1::2])) * CHARGE_FACTOR
        for strength in (plain, improved)
    ]
    sums.accumulate(spatial_site, [*charges, reduce(add, map(su3.inner, plain, plain))])
    clovers.write(0, [plain[0][0].filled(0.0)] * (ALGEBRA * CLOVER_ELEMENTS))


@kernel
def walk(
    path: np.ndarray, i: int, links: np.ndarray, link: int, backward: int, fresh: bool
) -> None:
    """Multiply element `i` of `path` from the right by a link, or by its adjoint if `backward`.

    If `fresh`, the path begins with that factor instead.
    """
    if fresh and backward:
        _begin_backward(path, i, links, link)
    elif fresh:
        _begin(path, i, links, link)
    elif backward:
        _extend_backward(path, i, links, link)
    else:
        _extend(path, i, links, link)


@inlined
def walk_rows(path: np.ndarray, links: np.ndarray, link: int, backward: int, fresh: bool) -> None:
    """Do what `walk` does, for only the first two rows of element 0 of `path`."""
    if fresh and backward:
        _begin_backward(path, 0, links, link)
    elif fresh:
        _begin(path, 0, links, link)
    elif backward:
        _extend_leaf_backward(path, links, link)
    else:
        _extend_leaf(path, links, link)


@kernel
def add_clovers(
    links: np.ndarray,
    x: int,
    element_at: np.ndarray,
    leaves: np.ndarray,
    fetches: np.ndarray,
    path: np.ndarray,
    clovers: np.ndarray,
) -> None:
    """Add the leaves of the site at position `x` to `clovers`. `clover_sums` explains the tables.

    After each leaf it prefetches one of the links in `fetches`, while they last.
    """
    fresh, fetched = True, 0
    for k in range(len(leaves)):
        walk_rows(path, links, element_at[x + leaves[k, 0]], leaves[k, 1], fresh)
        fresh = leaves[k, 2] >= 0
        if fresh:
            _add_leaf(clovers, leaves[k, 2], path)
            if fetched < len(fetches):
                fetch(links, fetches[fetched])
                fetched += 1


@kernel
def clover_sums(
    links: np.ndarray,
    centres: np.ndarray,
    element_at: np.ndarray,
    leaves: np.ndarray,
    fetches: np.ndarray,
    spatial_sites: np.ndarray,
    sums: np.ndarray,
    path: np.ndarray,
    clovers: np.ndarray,
) -> None:
    """Add each lane's clover charge, improved charge and clover energy to `sums`, by spatial site.

    `leaves` has a row per link of every leaf: the link's offset from the site in `element_at`,
    whether it is walked backward, and the element of `clovers` that the leaf joins if this link
    closes it, else −1. `clovers` must be zero on entry.
    """
    for site in range(len(centres)):
        add_clovers(links, centres[site], element_at, leaves, fetches[site], path, clovers)
        _add_densities(sums, spatial_sites[site], clovers)


@kernel
def line_products(links: np.ndarray, lines: np.ndarray, products: np.ndarray) -> None:
    """Store in `products` the product of the links in each row of `lines`, from left to right."""
    for i in range(lines.shape[0]):
        _begin(products, i, links, lines[i, 0])
        for k in range(1, lines.shape[1]):
            _extend(products, i, links, lines[i, k])
