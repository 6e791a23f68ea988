"""A working copy of a gauge field in one precision: whole matrices, ghosts, momenta and a force.

    S = Σ over plaquettes of (1 − Re tr P / 3)        A = alg(sum of the link's six plaquettes)

Trajectories, the flow and measurements all load a `GaugeField` into a workspace and work on that
copy. Several chains share one workspace.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from hpc_muca.kernels import force, links, loops
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.field import GaugeField
from hpc_muca.lattice.halo import Halo
from hpc_muca.lattice.layout import Layout
from hpc_muca.lattice.paths import CLOVER_STENCIL, PLAQUETTE_STENCIL, STAPLE_STENCIL, leaf_table
from hpc_muca.lattice.rectangles import Rectangles
from hpc_muca.lattice.traversal import fetch_list


class FieldStrength(NamedTuple):
    """What is measured of the field strength F.

    The charge is Q = −Σ tr(F01 F23 + F02 F31 + F03 F12) / 4π², with F from the clovers of squares,
    or improved by those of rectangles. The energy is the mean of −½ Σ tr F_μν F_μν over the sites.
    """

    clover_charge: float
    improved_charge: float
    clover_energy: float


class Workspace:
    """The arrays in which one domain's links are worked on, and the kernels that act on them.

    Every method is collective, except `load`, `store` and `local_force`.
    """

    def __init__(self, domain: Domain, dtype: DTypeLike, lender: Self | None = None) -> None:
        """Allocate the arrays. The momenta share the memory of those of a `lender`, if any.

        The lender must be in double precision.
        """
        self.layout = layout = Layout(domain, dtype)
        self.halo = Halo(layout, STAPLE_STENCIL)
        self._wide_halo = Halo(layout, CLOVER_STENCIL)
        self._leaves = leaf_table(self._wide_halo.steps)
        # The system backs pages only once they are touched, so what is never used costs nothing.
        self.links = allocate(self._wide_halo.size, MATRIX, dtype)
        self._spare_links = allocate(self.halo.size, MATRIX, dtype)
        self.force_with_ghosts = allocate(self.halo.size, ALGEBRA, dtype)
        self.force = self.force_with_ghosts[: layout.link_count]
        self.momenta: np.ndarray = (
            lender.momenta.view(dtype)[: layout.link_count]
            if lender
            else allocate(layout.link_count, ALGEBRA, dtype)
        )
        self.force_sums = layout.new_sums(2)  # the partial sums of S and Σ|A|² from the last force
        self._matrix = allocate(2, MATRIX, dtype)
        self._clovers = allocate(loops.CLOVER_ELEMENTS, ALGEBRA, dtype)

    def load(self, field: GaugeField) -> None:
        """Set the links from a stored field. The ghosts are not brought up to date."""
        links.expand(field.rows, self.links, self.layout.link_count)

    def store(self, field: GaugeField) -> None:
        """Store the links in `field`, projected onto SU(3)."""
        links.compress(self.links, field.rows, self.layout.link_count)

    @cached_property
    def _action_fetches(self) -> np.ndarray:
        """The links that each site prefetches, as the action is summed."""
        return fetch_list(self.halo.elements(PLAQUETTE_STENCIL), force.FETCHES_PER_ACTION)

    def action(self) -> float:
        """Return the Wilson action S, without the factor β."""
        halo = self.halo
        sums = self.layout.new_sums()
        halo.exchange(self.links)
        force.plaquette_action(
            self.links, halo.centres, halo.element_at, halo.steps, self._action_fetches, sums
        )
        return float(self.layout.total(sums)[0])

    def compute_force(self) -> np.ndarray:
        """Store the staple force A in `force`, and return the partial sums of S and Σ|A|².

        `layout.total` adds them up.
        """
        self.halo.exchange(self.links)
        return self.local_force()

    def local_force(self) -> np.ndarray:
        """Do what `compute_force` does, but take the ghosts as they are."""
        self.force_sums = self._staples(self.links)
        return self.force_sums

    def _staples(
        self, links: np.ndarray, smeared: np.ndarray | None = None, rho: float = 0.0
    ) -> np.ndarray:
        """Run `force.staple_force` on these links, and return the partial sums of S and Σ|A|²."""
        halo = self.halo
        sums = self.layout.new_sums(2)
        force.staple_force(
            links,
            halo.centres,
            halo.element_at,
            halo.steps,
            halo.fetches,
            self.layout.spatial_sites,
            self.force,
            sums,
            self._matrix,
            smeared,
            rho,
        )
        return sums

    def smear(self, rhos: Sequence[float], start: np.ndarray) -> list[np.ndarray]:
        """Set the links to those of `start` after one stout step for each of the `rhos`.

        The ghosts of `start` must be up to date. Return the partial sums of S and Σ|A|² before each
        step. This overwrites `force`.
        """
        # The steps write to the two arrays in turn, and the last step must write to `links`.
        target, other = self.links, self._spare_links
        if len(rhos) % 2 == 0:
            target, other = other, target
        if not rhos or start is target:
            other[: self.halo.size] = start[: self.halo.size]
            start = other
        sums = []
        for step, rho in enumerate(rhos):
            if step > 0:
                self.halo.exchange(start)
            sums.append(self._staples(start, target, rho))
            start = target
            target, other = other, target
        return sums

    @cached_property
    def _rectangles(self) -> Rectangles:
        """The memory for the rectangles of an improved action, which is allocated on first use."""
        return Rectangles(self.layout)

    def compute_improved_force(self, c0: float, c1: float) -> np.ndarray:
        """Store the force of c0 times the plaquettes plus c1 times the rectangles in `force`.

        Return the partial sums of that action.
        """
        return self._rectangles.force(self.links, c0, c1, self.force_with_ghosts)

    def square_norm(self, field: np.ndarray) -> float:
        """Return Σ|X|² over the lattice, where X is `momenta` or `force`."""
        sums = self.layout.new_sums()
        links.square_norm(field, sums)
        return float(self.layout.total(sums)[0])

    def clover_sums(self) -> np.ndarray:
        """Return the partial sums of the numbers in `FieldStrength`, with the energy as a sum."""
        halo = self._wide_halo
        sums = self.layout.new_sums(3)
        halo.exchange(self.links)
        fetches = self.halo.fetches  # the wide halo's own would gain little for their memory
        loops.clover_sums(
            self.links,
            halo.centres,
            halo.element_at,
            self._leaves,
            fetches,
            self.layout.spatial_sites,
            sums,
            self._matrix,
            self._clovers,
        )
        return sums

    def field_strength(self) -> FieldStrength:
        clover, improved, energy = self.layout.total(self.clover_sums()).tolist()
        return FieldStrength(clover, improved, energy / self.layout.domain.volume)
