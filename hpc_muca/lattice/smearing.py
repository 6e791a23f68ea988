"""Q′, the clover charge after a few stout steps U ← exp(−ρA) U, and its gradient.

The gradient G goes back through each step as G ← G − ρ ∂A, where ∂A is the derivative of the force
along Λ = Σ (ρ ad A)ᵏ G / (k + 1)!. It is taken as a finite difference, at a third of the cost of
the exact one. HMC stays exact, since the Metropolis step sees only Q′.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hpc_muca.kernels import gradient, loops
from hpc_muca.kernels.links import kick_and_move
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice import paths
from hpc_muca.lattice.halo import FieldKind, Halo
from hpc_muca.lattice.workspace import Workspace

RHO = 0.12  # the steps are unstable above 1/8
_NUDGE = {4: 2.0**-4, 8: 2.0**-18}  # by the bytes of a real; they balance rounding and curvature


class Smearing:
    """It works on a copy of the links of `source`. Every method is collective."""

    def __init__(self, source: Workspace, steps: int) -> None:
        layout = source.layout
        self._source, self._count, self._dtype = source, layout.link_count, layout.dtype
        self._work = Workspace(layout.domain, layout.dtype)
        self._halo = Halo(layout, paths.SQUARE_STENCIL)
        self._corners = Halo(layout, paths.CORNER_STENCIL, FieldKind(4, ALGEBRA))
        self._leaves = paths.leaf_table(self._halo.steps, rectangles=False)
        self._staples = paths.staple_table(self._halo.steps)
        self._strengths = [allocate(self._corners.size, ALGEBRA, layout.dtype) for _ in range(2)]
        self._scratch = [allocate(n, MATRIX, layout.dtype) for n in (2, 1)]
        self._clovers = allocate(loops.CLOVER_ELEMENTS, ALGEBRA, layout.dtype)
        self._steps = steps
        self.gradient = allocate(self._count, ALGEBRA, layout.dtype)

    @cached_property
    def _levels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The links before each step, and their force."""
        return [
            (allocate(self._count, MATRIX, self._dtype), np.empty_like(self.gradient))
            for _ in range(self._steps)
        ]

    def charge(self, keep: bool = False) -> float:
        """Q′. `differentiate` can follow only if the levels were kept."""
        work, halo = self._work, self._halo
        links = work.links[: self._count]
        np.copyto(links, self._source.links[: self._count])
        for level in range(self._steps):
            work.compute_force()
            if keep:
                for kept, now in zip(self._levels[level], (links, work.force), strict=True):
                    np.copyto(kept, now)
            self._move(work.force, -RHO)
        halo.exchange(work.links)
        sums, tables = work.layout.new_sums(), (halo.centres, halo.slots, self._leaves)
        gradient.field_strengths(
            work.links, *tables, *self._strengths, sums, self._scratch[1], self._clovers
        )
        return float(work.layout.total(sums)[0])

    def _move(self, direction: np.ndarray, step: float) -> None:
        kick_and_move(self._work.links, direction, direction, None, 1.0, 0.0, step)

    def differentiate(self) -> None:
        """Set `gradient` to that of the last `charge`."""
        work, halo, nudge = self._work, self._halo, _NUDGE[self._dtype.itemsize]
        for strengths in self._strengths:
            self._corners.exchange(strengths)
        marks = *self._strengths, self._corners.slots, self._staples
        gradient.charge_gradient(
            work.links, halo.centres, halo.slots, *marks, self.gradient, *self._scratch
        )
        for links, force in reversed(self._levels):
            gradient.transport(work.momenta, self.gradient, force, RHO)
            np.copyto(work.links[: self._count], links)
            self._move(work.momenta, nudge)
            work.compute_force()
            work.force -= force
            kick_and_move(work.links, self.gradient, work.force, None, 1.0, -RHO / nudge, 0.0)
