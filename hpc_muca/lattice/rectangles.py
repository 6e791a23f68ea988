"""The memory and the halos for an action of plaquettes and rectangles, such as Symanzik's."""

import numpy as np

from hpc_muca.kernels import rectangles
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.halo import FieldKind, Halo
from hpc_muca.lattice.layout import Layout
from hpc_muca.lattice.paths import BEHIND_STENCIL, LONG_STENCIL, RECTANGLE_STENCIL

# These steer the prefetching, as in `traversal.fetch_list`. A site reads four times as many
# matrices as in the staple force, so the cache forgets them sooner.
_RUN, _REMEMBERED = 2, 20
# The links, the long links, and the four tables with which each kernel finds them.
_Operands = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Rectangles:
    """The rectangles of one workspace's links. Every method is collective.

    The methods overwrite the ghosts of the links that they are given.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # Both stencils reach two sites far, so that their halos have the same centres and steps.
        self._halo, self._long_halo = Halo(layout, RECTANGLE_STENCIL), Halo(layout, LONG_STENCIL)
        self._fetches, self._long_fetches = [
            halo.fetch_table(rectangles.FETCHES_PER_SITE, _RUN, _REMEMBERED)
            for halo in (self._halo, self._long_halo)
        ]
        self._long_links = allocate(self._long_halo.size, MATRIX, layout.dtype)
        self._force_halo = halo = Halo(layout, BEHIND_STENCIL, FieldKind(4, ALGEBRA))
        self._behind = halo.element_at[halo.centres[:, None] - halo.steps + np.arange(4)].ravel()
        self._handed_on = allocate(halo.size, ALGEBRA, layout.dtype)
        self._total = allocate(2, MATRIX, layout.dtype)

    def _operands(self, links: np.ndarray) -> _Operands:
        """Make the long links, fill all ghosts, and return the first arguments of the kernels."""
        halo, long_links = self._halo, self._long_links
        halo.exchange(links)
        rectangles.join_links(links, halo.centres, halo.element_at, halo.steps, long_links)
        self._long_halo.exchange(long_links)
        long_at = self._long_halo.element_at
        return links, long_links, halo.centres, halo.element_at, long_at, halo.steps

    def action(self, links: np.ndarray) -> float:
        """Return the sum of 1 − Re tr R / 3 over all rectangles R."""
        sums = self._layout.new_sums()
        rectangles.rectangle_action(*self._operands(links), sums)
        return float(self._layout.total(sums)[0])

    def force(self, links: np.ndarray, c0: float, c1: float, force: np.ndarray) -> float:
        """Store the force of c0 times the plaquettes plus c1 times the rectangles in `force`.

        Return that action, which is a by-product.
        """
        sums, handed_on = self._layout.new_sums(), self._handed_on
        rectangles.improved_force(
            *self._operands(links),
            self._fetches,
            self._long_fetches,
            c0,
            c1,
            force,
            handed_on,
            sums,
            self._total,
        )
        self._force_halo.exchange(handed_on)
        rectangles.add_handed_on(force, handed_on, self._behind)
        return float(self._layout.total(sums)[0])
