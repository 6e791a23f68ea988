"""Stout steps U ← exp(−ρA) U in all four directions, and the way of a gradient back through them.

A gradient G, for which δf = Σ tr G†X under U ← exp(X) U, goes back through a step as G ← G − ρ ∂A,
where ∂A is the derivative of the force along Λ = Σ (ρ ad A)ᵏ G / (k + 1)!. It is taken as a finite
difference, which costs less than the exact one. It is still a fixed function of the links, so HMC
stays exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpc_muca.kernels.gradient import transport
from hpc_muca.kernels.links import kick_and_move
from hpc_muca.kernels.su3 import MATRIX
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.workspace import Workspace

# By the bytes of a real. They balance rounding and curvature.
_ONE_SIDED_NUDGE = {4: 2.0**-4, 8: 2.0**-18}  # for a gradient as small as that of the charge
_LARGEST_NUDGE = {4: 2.0**-6, 8: 2.0**-16}  # of any link, in a central difference


class Stout:
    """It smears a copy of the links of `source`, in `work`. Every method is collective."""

    def __init__(self, source: Workspace, rhos: Sequence[float]) -> None:
        self._source, self._layout, self._rhos = source, source.layout, rhos
        self.work = Workspace(source.layout.domain, source.layout.dtype)
        self._links = self.work.links[: source.layout.link_count]

    @cached_property
    def _levels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The links before each step, and their force. The first are the source's own."""
        count, dtype = len(self._links), self._layout.dtype
        later = (allocate(count, MATRIX, dtype) for _ in self._rhos[1:])
        return [(x, np.empty_like(self.work.force)) for x in (self._source.links[:count], *later)]

    def smear(self, keep: bool = False, has_ghosts: bool = False) -> None:
        """A gradient can go back only if the levels were kept. `has_ghosts` is of the source."""
        work, links, source = self.work, self._links, self._source
        if not keep:
            if not has_ghosts:
                source.halo.exchange(source.links)
            work.smear(self._rhos, source.links)
            return
        np.copyto(links, source.links[: len(links)])
        for level, rho in zip(self._levels, self._rhos, strict=False):
            work.compute_force()
            for kept, now in zip(level, (links, work.force), strict=True):
                np.copyto(kept, now)
            self._move(work.force, -rho)

    def _move(self, direction: np.ndarray, step: float) -> None:
        kick_and_move(self.work.links, direction, direction, None, 1.0, 0.0, step)

    def _central_nudge(self) -> float:
        used = self.work.momenta[..., : self._layout.active_lanes]
        largest = self._layout.domain.shares(np.array([used.max(), -used.min()], float)).max()
        return _LARGEST_NUDGE[self._layout.dtype.itemsize] / max(largest, 1e-30)

    def pull_back(self, gradient: np.ndarray, central: bool) -> None:
        """From the smeared links to the source's. A central difference takes twice as long."""
        work = self.work
        for (links, force), rho in zip(self._levels[::-1], self._rhos[::-1], strict=True):
            transport(work.momenta, gradient, force, rho)
            if central:
                nudges = [sign * size for size in [self._central_nudge()] for sign in (1, -1)]
            else:
                nudges = [_ONE_SIDED_NUDGE[self._layout.dtype.itemsize]]
            for nudge in nudges:
                np.copyto(self._links, links)
                self._move(work.momenta, nudge)
                work.compute_force()
                work.force -= force
                kick = -rho / nudge / len(nudges)
                kick_and_move(work.links, gradient, work.force, None, 1.0, kick, 0.0)
