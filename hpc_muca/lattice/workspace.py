"""A gauge field in motion: whole matrices with ghosts, a momentum and a force, in one precision.

    S = Σ over plaquettes of (1 − Re tr P / 3)        A = alg(sum of the link's six plaquettes)

Trajectories, the flow and measurements all load a `GaugeField` into a workspace and work on that
copy. Several chains share one workspace, and nothing of the lattice's size is allocated later.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hpc_muca.kernels import force, links, loops, rectangles
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.field import GaugeField
from hpc_muca.lattice.halo import Halo
from hpc_muca.lattice.layout import Layout
from hpc_muca.lattice.paths import CLOVER_STENCIL, STAPLE_STENCIL, leaf_table, rectangle_table


class FieldStrength(NamedTuple):
    """Q = −Σ tr(F01 F23 + F02 F31 + F03 F12) / 4π², and the mean of −½ Σ tr F_μν F_μν."""

    clover_charge: float
    improved_charge: float
    clover_energy: float


class Workspace:
    """Every method that returns a number is collective."""

    def __init__(self, domain: Domain, dtype: DTypeLike, lender: Workspace | None = None) -> None:
        """The momenta take no memory of their own if a workspace in double precision lends its."""
        self.layout = layout = Layout(domain, dtype)
        self.halo = Halo(layout, STAPLE_STENCIL)
        self._wide_halo = Halo(layout, CLOVER_STENCIL)
        self._leaves = leaf_table(self._wide_halo.steps)
        self._rectangles = rectangle_table(self._wide_halo.steps)
        # The system backs pages only once they are touched, so what is never used costs nothing.
        self.links = allocate(self._wide_halo.size, MATRIX, dtype)
        self._spare_links = allocate(self.halo.size, MATRIX, dtype)
        self.force = allocate(layout.link_count, ALGEBRA, dtype)
        self.momenta: np.ndarray = (
            lender.momenta.view(dtype)[: layout.link_count]
            if lender
            else allocate(layout.link_count, ALGEBRA, dtype)
        )
        self.force_sums = layout.new_sums(2)  # those that came with the last force
        self._matrix = allocate(2, MATRIX, dtype)
        self._path = allocate(1, MATRIX, dtype)
        self._clovers = allocate(loops.CLOVER_ELEMENTS, ALGEBRA, dtype)

    def load(self, field: GaugeField) -> None:
        links.expand(field.rows, self.links, self.layout.link_count)

    def store(self, field: GaugeField) -> None:
        links.compress(self.links, field.rows, self.layout.link_count)

    def action(self) -> float:
        halo, sums = self.halo, self.layout.new_sums()
        halo.exchange(self.links)
        force.plaquette_action(self.links, halo.centres, halo.slots, halo.steps, sums)
        return float(self.layout.total(sums)[0])

    def compute_force(self) -> np.ndarray:
        """Set `force` to A. Returns the shares of S and Σ|A|², for `layout.total`. Collective."""
        self.halo.exchange(self.links)
        return self.local_force()

    def local_force(self) -> np.ndarray:
        """`compute_force` with the ghosts as they are."""
        self.force_sums = self._staples(self.links)
        return self.force_sums

    def _staples(
        self, links: np.ndarray, smeared: np.ndarray | None = None, rho: float = 0.0
    ) -> np.ndarray:
        halo, sums = self.halo, self.layout.new_sums(2)
        tables = halo.centres, halo.slots, halo.steps, halo.fetches, self.layout.places
        force.staple_force(links, *tables, self.force, sums, self._matrix, smeared, rho)
        return sums

    def smear(self, rhos: Sequence[float], start: np.ndarray) -> list[np.ndarray]:
        """Set the links to those of `start`, whose ghosts are up to date, after stout steps.

        It returns the sums of `compute_force` before each step, and spoils `force`. Collective.
        """
        turns, sums, size = (self.links, self._spare_links), [], self.halo.size
        first = turns[len(rhos) % 2]  # the steps go to and fro, and must end in `links`
        if not rhos or start is turns[1 - len(rhos) % 2]:
            first[:size], start = start[:size], first
        for left, rho in zip(reversed(range(len(rhos))), rhos, strict=True):
            sums.append(self._staples(start, turns[left % 2], rho))
            start = turns[left % 2]
            if left:
                self.halo.exchange(start)
        return sums

    def add_rectangles(self, keep: float, weight: float) -> float:
        """force ← keep · force + weight · that of the 2×1 loops. Returns their action."""
        halo, sums = self._wide_halo, self.layout.new_sums()
        halo.exchange(self.links)
        tables, scratch = (halo.centres, halo.slots, self._rectangles), (self._matrix, self._path)
        rectangles.add_rectangles(self.links, *tables, self.force, keep, weight, sums, *scratch)
        return float(self.layout.total(sums)[0])

    def square_norm(self, field: np.ndarray) -> float:
        """Σ|X|² over the lattice, for `momenta` or `force`."""
        sums = self.layout.new_sums()
        links.square_norm(field, sums)
        return float(self.layout.total(sums)[0])

    def clover_sums(self) -> np.ndarray:
        """The shares of the numbers in `FieldStrength`, with the energy as a sum. Collective."""
        halo, sums = self._wide_halo, self.layout.new_sums(3)
        halo.exchange(self.links)
        fetches = self.halo.fetches  # the wide halo's own would gain little for their memory
        tables = halo.centres, halo.slots, self._leaves, fetches, self.layout.places
        loops.clover_sums(self.links, *tables, sums, self._matrix, self._clovers)
        return sums

    def field_strength(self) -> FieldStrength:
        clover, improved, energy = self.layout.total(self.clover_sums()).tolist()
        return FieldStrength(clover, improved, energy / self.layout.domain.volume)
