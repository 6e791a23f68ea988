"""The closed paths of the action and of the field strength, as lists of links."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpc_muca.kernels.loops import PLANES
from hpc_muca.lattice.halo import Offset, Stencil


class Link(NamedTuple):
    """A step of a path: the link U_direction at the site `offset`, or its adjoint if backward."""

    offset: Offset
    direction: int
    backward: bool


def _path(legs: list[tuple[int, int, int]]) -> list[Link]:
    """Return the path from the origin along legs, each with a direction, a sign and a length."""
    site = [0, 0, 0, 0]
    links = []
    for direction, sign, length in legs:
        for _ in range(length):
            before = tuple(site)
            site[direction] += sign
            links.append(Link(before if sign > 0 else tuple(site), direction, sign < 0))
    return links


def _leaves(mu: int, nu: int, a: int, b: int) -> list[list[Link]]:
    """Return the four a×b loops with a corner at the origin, all turning from μ to ν."""
    legs = [(mu, 1, a), (nu, 1, b), (mu, -1, a), (nu, -1, b)]
    return [_path(legs[first:] + legs[:first]) for first in range(4)]


# Each plane has a clover of squares and then one of rectangles, in the order of `kernels.loops`.
_CLOVERS = [
    [leaf for shape in shapes for leaf in _leaves(*plane, *shape)]
    for plane in PLANES
    for shapes in ([(1, 1)], [(2, 1), (1, 2)])
]

CLOVER_STENCIL: Stencil = [link[:2] for clover in _CLOVERS for leaf in clover for link in leaf]

# The first and the last leaf are the two plaquettes of a plane that contain the link U_μ.
STAPLE_STENCIL: Stencil = [
    link[:2]
    for plane in itertools.permutations(range(4), 2)
    for leaf in _leaves(*plane, 1, 1)[::3]
    for link in leaf
]
# These are the links of the six plaquettes that have their first corner at a site.
PLAQUETTE_STENCIL: Stencil = sorted(
    {link[:2] for plane in PLANES for link in _leaves(*plane, 1, 1)[0]}
)


def leaf_table(steps: np.ndarray, rectangles: bool = True) -> np.ndarray:
    """Return the table `leaves` of `kernels.loops.clover_sums`, for a halo with these steps."""
    rows = [
        (steps @ link.offset + link.direction, link.backward, number if link is leaf[-1] else -1)
        for number, clover in enumerate(_CLOVERS)
        for leaf in clover
        for link in leaf
        if rectangles or len(leaf) == 4
    ]
    return np.array(rows, np.int64)


def _far_end(link: Link) -> Offset:
    """Return the site that a path reaches by this step."""
    if link.backward:
        return link.offset
    return tuple(x + 1 if mu == link.direction else x for mu, x in enumerate(link.offset))


def _plaquettes_from(mu: int) -> Iterator[tuple[list[Link], int, int]]:
    """Yield the six plaquettes that start with U_μ, with their plane's number and orientation."""
    for number, plane in enumerate(PLANES):
        if mu in plane:
            nu, sign = (plane[1], 1) if plane[0] == mu else (plane[0], -1)
            yield _leaves(mu, nu, 1, 1)[0], number, sign
            yield _leaves(nu, mu, 1, 1)[1], number, -sign


# These are the links that the charge without rectangles and its gradient read.
SQUARE_STENCIL: Stencil = [
    *STAPLE_STENCIL,
    *(link[:2] for clover in _CLOVERS[::2] for leaf in clover for link in leaf),
]
# These are the field strengths that the gradient reads, at the corners of each link's plaquettes.
CORNER_STENCIL: Stencil = [
    (_far_end(link), plane // 2)
    for mu in range(4)
    for loop, plane, _ in _plaquettes_from(mu)
    for link in loop
]


def staple_table(steps: np.ndarray) -> np.ndarray:
    """Return the table `staples` of `kernels.gradient.charge_gradient`."""
    rows = [
        (
            steps @ link.offset + link.direction,
            link.backward,
            steps @ _far_end(link) + plane // 2,
            1 - plane % 2,
            sign,
        )
        for mu in range(4)
        for loop, plane, sign in _plaquettes_from(mu)
        for link in loop
    ]
    return np.array(rows, np.int64).reshape(4, 6, 4, -1)
