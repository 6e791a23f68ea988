"""Sweeps over a workspace's links, in eight classes: four directions times two parities.

Links of one class share no plaquette. The classes go by global coordinates, so a sweep is the same
on any process grid and at any vector width. Where the lanes' cells differ in parity, every element
is visited for both parities with the other lanes masked, which takes twice as long.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from hpc_muca.kernels import sweep
from hpc_muca.kernels.su3 import MATRIX
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.halo import Exchange
from hpc_muca.lattice.traversal import fetch_list
from hpc_muca.lattice.workspace import Workspace


class _LinkClass(NamedTuple):
    visits: np.ndarray
    fetches: np.ndarray
    exchange: Exchange


def _staple_offsets(steps: np.ndarray, mu: int) -> list[int]:
    """Where the links of the six staples lie in `slots`, in the order that the kernel takes."""
    offsets = []
    for nu in range(4):
        if nu != mu:
            offsets += [steps[mu] + nu, steps[nu] + mu, nu]
            offsets += [steps[mu] - steps[nu] + nu, mu - steps[nu], nu - steps[nu]]
    return offsets


class Checkerboard:
    """The workspace's ghosts must be up to date before a sweep, and are so after it."""

    def __init__(self, work: Workspace) -> None:
        self._work, layout = work, work.layout
        self._global_links = layout.global_links()
        self._scratch = allocate(sweep.SCRATCH_ELEMENTS, MATRIX, layout.dtype)
        self._masks = allocate(2, 1, layout.dtype)
        self._masks[:, 0] = layout.lane_origins.sum(axis=1) % 2 == np.arange(2)[:, None]
        self._classes = [self._plan(*pair) for pair in itertools.product(range(4), range(2))]

    def _plan(self, mu: int, parity: int) -> _LinkClass:
        halo, layout = self._work.halo, self._work.layout
        domain, links = layout.domain, 4 * np.arange(len(layout.sites)) + mu
        masks = ((layout.sites + domain.origin).sum(axis=1) + parity) % 2
        sites = np.flatnonzero(self._masks[masks].any(axis=(1, 2)))
        staples = halo.slots[halo.centres[sites, None] + _staple_offsets(halo.steps, mu)]
        visits = np.column_stack([links[sites], masks[sites], staples]).astype(np.uint32)
        fetches = fetch_list(np.delete(visits, 1, axis=1), halo.size, sweep.FETCHES_PER_LINK)
        ranks_differ = (np.array(domain.local) % 2).any()  # in the parity of their origins
        return _LinkClass(
            visits, fetches, halo.exchange_of(links if ranks_differ else links[sites])
        )

    def sweep(self, backward: bool, beta: float = 0.0, key: int = 0, update: int = 0) -> np.ndarray:
        """A heatbath sweep at β, or without one an overrelaxation sweep. Collective.

        The latter returns the lanes' shares of Σ|A|², for `layout.total`.
        """
        links, order = self._work.links, -1 if backward else 1
        subgroups = np.array(sweep.SUBGROUPS[::order])
        sums = self._work.layout.new_sums()
        for visits, fetches, exchange in self._classes[::order]:
            tables = visits, fetches, self._masks, subgroups, *self._global_links
            sweep.update_links(links, *tables, beta, key, update, sums, self._scratch)
            exchange(links)
        return sums
