"""A gauge field in motion: whole matrices with ghosts, a momentum and a force, in one precision.

    S = Σ over plaquettes of (1 − Re tr P / 3)        A = alg(sum of the link's six plaquettes)

Trajectories, the flow and measurements all load a `GaugeField` into a workspace and work on that
copy. Several chains share one workspace, and nothing of the lattice's size is allocated later.
"""

from __future__ import annotations

from functools import cached_property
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
from hpc_muca.lattice.traversal import fetch_list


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

    @cached_property
    def _fetches(self) -> np.ndarray:
        return fetch_list(self.halo.reads(), force.FETCHES_PER_SITE, run=8)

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
        tables = self.halo.centres, self.halo.slots, self.halo.steps, self._fetches
        sums = self.force_sums = self.layout.new_sums(2)
        force.staple_force(self.links, *tables, self.layout.places, self.force, sums, self._matrix)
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
        tables = halo.centres, halo.slots, self._leaves, self.layout.places
        loops.clover_sums(self.links, *tables, sums, self._matrix, self._clovers)
        return sums

    def field_strength(self) -> FieldStrength:
        clover, improved, energy = self.layout.total(self.clover_sums()).tolist()
        return FieldStrength(clover, improved, energy / self.layout.domain.volume)
