"""The closed paths of the action and of the field strength, as lists of links."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpc_muca.kernels.loops import PLANES
from hpc_muca.lattice.halo import Offset, Stencil


class Link(NamedTuple):
    offset: Offset
    direction: int
    backward: bool


def _path(legs: list[tuple[int, int, int]]) -> list[Link]:
    """From the origin, along legs that each have a direction, a sign and a length."""
    site, links = [0, 0, 0, 0], []
    for direction, sign, length in legs:
        for _ in range(length):
            before = tuple(site)
            site[direction] += sign
            links.append(Link(before if sign > 0 else tuple(site), direction, sign < 0))
    return links


def _leaves(mu: int, nu: int, a: int, b: int) -> list[list[Link]]:
    """The four a×b loops with a corner at the origin, all turning from μ to ν."""
    legs = [(mu, 1, a), (nu, 1, b), (mu, -1, a), (nu, -1, b)]
    return [_path(legs[first:] + legs[:first]) for first in range(4)]


# For each plane the squares and then the rectangles, in the order of `kernels.loops`.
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


def leaf_table(steps: np.ndarray, rectangles: bool = True) -> np.ndarray:
    """The `leaves` of `kernels.loops.clover_sums`, for a halo with these steps."""
    rows = [
        (steps @ link.offset + link.direction, link.backward, number if link is leaf[-1] else -1)
        for number, clover in enumerate(_CLOVERS)
        for leaf in clover
        for link in leaf
        if rectangles or len(leaf) == 4
    ]
    return np.array(rows, np.int64)


def _far_end(link: Link) -> Offset:
    ahead = not link.backward
    return tuple(x + (ahead and mu == link.direction) for mu, x in enumerate(link.offset))


def _plaquettes_from(mu: int) -> Iterator[tuple[list[Link], int, int]]:
    """The six that start with U_μ, each with the number of its plane and its orientation."""
    for number, plane in enumerate(PLANES):
        if mu in plane:
            nu, sign = (plane[1], 1) if plane[0] == mu else (plane[0], -1)
            yield _leaves(mu, nu, 1, 1)[0], number, sign
            yield _leaves(nu, mu, 1, 1)[1], number, -sign


SQUARE_STENCIL: Stencil = [
    *STAPLE_STENCIL,
    *(link[:2] for clover in _CLOVERS[::2] for leaf in clover for link in leaf),
]
CORNER_STENCIL: Stencil = [
    (_far_end(link), plane // 2)
    for mu in range(4)
    for loop, plane, _ in _plaquettes_from(mu)
    for link in loop
]


def staple_table(steps: np.ndarray) -> np.ndarray:
    """The `staples` of `kernels.gradient.charge_gradient`."""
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


def _rectangles_from(mu: int) -> Iterator[list[Link]]:
    """The eighteen that start with U_μ."""
    for nu, sign in itertools.product([nu for nu in range(4) if nu != mu], (1, -1)):
        out, back = (nu, sign, 1), (nu, -sign, 1)
        yield _path([(mu, 1, 1), out, out, (mu, -1, 1), back, back])
        yield _path([(mu, 1, 2), out, (mu, -1, 2), back])
        yield _path([(mu, 1, 1), out, (mu, -1, 2), back, (mu, 1, 1)])


def rectangle_table(steps: np.ndarray) -> np.ndarray:
    """The `staples` of `kernels.rectangles`. The clovers' stencil holds all their links."""
    rows = [
        [[(steps @ x.offset + x.direction, x.backward) for x in loop[1:]] for loop in loops]
        for loops in map(_rectangles_from, range(4))
    ]
    return np.array(rows, np.int64)
