"""The memory and the halos for an action of plaquettes and rectangles, such as Symanzik's."""

import itertools
from typing import NamedTuple

import numpy as np

from hpc_muca.kernels import rectangles
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX, TWO_ROWS
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.halo import Exchange, FieldKind, Halo, Offset
from hpc_muca.lattice.layout import Layout

_UNIT = np.eye(4, dtype=int)
_HERE = 0 * _UNIT[0]
_PLAQUETTES = FieldKind(2, TWO_ROWS, is_links=True)  # the two stored forms of each plaquette
_AFTER_A, _BEFORE_D = range(2)
# The most sites in a stack of sheets: so few that it stays in the L2 cache, or else so many that
# its messages to other ranks cost little.
_SMALL_STACK, _LARGE_STACK = 48, 1024
_LONGEST_PREFETCH = 256  # the most sites by which the second pass prefetches links ahead


def _stencil(*elements: tuple[np.ndarray, int]) -> list[tuple[Offset, int]]:
    return [(tuple(offset.tolist()), which) for offset, which in elements]


def _links_of(mu: int, nu: int) -> list[tuple[Offset, int]]:
    """Return the links a, b, c and d of `kernels.rectangles` in this plane."""
    return _stencil((_HERE, mu), (_UNIT[mu], nu), (_UNIT[nu], mu), (_HERE, nu))


def _plaquettes_of(mu: int, nu: int) -> list[tuple[Offset, int]]:
    """Return the stored plaquettes that one plaquette uses, in the order of the kernels' table."""
    return _stencil(
        (_HERE, _AFTER_A),
        (_HERE, _BEFORE_D),
        (-_UNIT[nu], _BEFORE_D),
        (-_UNIT[mu], _AFTER_A),
        (_UNIT[mu], _BEFORE_D),
        (_UNIT[nu], _AFTER_A),
    )


class _Plane(NamedTuple):
    """What the kernels need to work on the plaquettes of one plane."""

    stacks: list[np.ndarray]  # their table `sites`, for each stack of sheets
    exchange: Exchange  # the exchange of a stack's stored plaquettes
    size: int  # the number of elements that those are spread over, with their ghosts


def _plane(link_halo: Halo, mu: int, nu: int) -> _Plane:
    """Plan the work in one plane, which goes through stacks of parallel sheets in turn.

    A plaquette needs only neighbours in its own sheet. So all stacks store their plaquettes in the
    place of the first stack's, and the second pass over a stack finds everything in the cache.
    """
    layout = link_halo.layout
    halo = Halo(layout, _plaquettes_of(mu, nu), _PLAQUETTES)
    across = [axis for axis in range(4) if axis not in (mu, nu)]
    order = np.lexsort(layout.sites.T[[nu, mu, *across[::-1]]])
    sheets = int(layout.cell[across].prod())
    most = _LARGE_STACK if layout.domain.cut[[mu, nu]].any() else _SMALL_STACK
    counts = (count for count in range(1, sheets) if sheets % count == 0)
    stacks = order.reshape(next((n for n in counts if len(order) <= n * most), sheets), -1)
    prefetched = np.roll(stacks, -min(stacks.shape[1], _LONGEST_PREFETCH))
    links = link_halo.elements(_links_of(mu, nu))
    plaquettes = halo.elements(_plaquettes_of(mu, nu))[stacks[0]]
    tables = (
        np.column_stack([links[own], plaquettes, layout.spatial_sites[own], links[later, 1:3]])
        for own, later in zip(stacks, prefetched, strict=True)
    )
    return _Plane(
        [np.pad(x, ((0, rectangles.AHEAD), (0, 0)), mode="edge").astype(np.uint32) for x in tables],
        halo.exchange_of(plaquettes[:, [_AFTER_A, _BEFORE_D]]),
        halo.size,
    )


class Rectangles:
    """The plaquettes and rectangles of one workspace's links."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        planes = list(itertools.combinations(range(4), 2))
        self._halo = Halo(layout, [link for plane in planes for link in _links_of(*plane)])
        self._return_force = self._halo.exchange.transposed(FieldKind(4, ALGEBRA))
        self._planes = [_plane(self._halo, *plane) for plane in planes]
        self._plaquettes = allocate(max(each.size for each in self._planes), MATRIX, layout.dtype)
        self._scratch = allocate(rectangles.SCRATCH_ELEMENTS, MATRIX, layout.dtype)
        self._terms = allocate(rectangles.SCRATCH_ELEMENTS, ALGEBRA, layout.dtype)

    def force(self, links: np.ndarray, c0: float, c1: float, force: np.ndarray) -> np.ndarray:
        """Store the force of c0 times the plaquettes plus c1 times the rectangles in `force`.

        Return the partial sums of that action. Both fields need room for ghosts, which are
        overwritten. This is collective.
        """
        sums, plaquettes, scratch = self._layout.new_sums(), self._plaquettes, self._scratch
        self._halo.exchange(links)
        force[: self._halo.size] = 0
        for stacks, exchange, _ in self._planes:
            for sites in stacks:
                rectangles.store_plaquettes(links, sites, plaquettes, scratch)
                exchange(plaquettes)
                rectangles.add_plane(
                    links, plaquettes, sites, c0, c1, force, sums, scratch, self._terms
                )
        self._return_force(force)
        return sums
