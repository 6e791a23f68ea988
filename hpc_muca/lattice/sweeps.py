"""Sweeps over a workspace's links, in passes with an exchange of ghosts after each.

A small cell is swept in eight classes: four directions times two parities. Links of one class share
no plaquette. The classes go by global coordinates, so such a sweep is the same on any process grid
and at any vector width. Where the lanes' cells differ in parity, every element is visited for both
parities with the other lanes masked, which takes twice as long.

That order would bring a large cell in from memory eight times. So a large one is swept site by
site, in all cells of the lattice at once. Two links can share a plaquette across the cells' border
only if just one of them lies on the far face of its cell. So the sites of each pass lie on the same
far faces, and need no ghosts of each other. Any order of the links keeps the distribution, but this
one depends on the cell.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpc_muca.kernels import sweep
from hpc_muca.kernels.su3 import MATRIX
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.halo import Exchange, Halo
from hpc_muca.lattice.traversal import RUN, fetch_list
from hpc_muca.lattice.workspace import Workspace

SMALL_BYTES = 2**23  # of the links of a rank that stay in its caches
_ALL_LANES = 2  # the row of the masks that follows those of the two parities


class _Pass(NamedTuple):
    directions: set[int]
    visits: np.ndarray
    fetches: np.ndarray
    exchange: Exchange


_BothWays = tuple[list[_Pass], list[_Pass]]  # forward and backward


def _visits(halo: Halo, mu: int, masks: np.ndarray | int) -> np.ndarray:
    """For this link of each site, the row that `sweep.update_links` describes."""
    offsets, steps = [], halo.steps
    for nu in range(4):
        if nu != mu:
            offsets += [steps[mu] + nu, steps[nu] + mu, nu]
            offsets += [steps[mu] - steps[nu] + nu, mu - steps[nu], nu - steps[nu]]
    own = np.broadcast_arrays(halo.slots[halo.centres + mu], masks)
    return np.column_stack([*own, halo.slots[halo.centres[:, None] + offsets]]).astype(np.uint32)


def _fetches(visits: np.ndarray, together: int, run: int) -> np.ndarray:
    """For visits that come in groups of so many."""
    reads = np.delete(visits, 1, axis=1).reshape(len(visits) // together, -1)
    return fetch_list(reads, together * sweep.FETCHES_PER_LINK, run).reshape(len(visits), -1)


def _by_classes(halo: Halo, masks: np.ndarray) -> _BothWays:
    layout, passes = halo.layout, []
    ranks_differ = (np.array(layout.domain.local) % 2).any()  # in the parity of their origins
    for mu, parity in itertools.product(range(4), range(2)):
        every = _visits(halo, mu, ((layout.sites + layout.domain.origin).sum(axis=1) + parity) % 2)
        due = every[masks[every[:, 1]].any(axis=(1, 2))]
        exchange = halo.exchange_of((every if ranks_differ else due)[:, 0])
        passes.append(_Pass({mu}, due, _fetches(due, 1, run=1), exchange))
    return passes, passes[::-1]


def _by_sites(halo: Halo) -> _BothWays:
    layout = halo.layout
    forward: list[_Pass] = []
    backward: list[_Pass] = []
    every = np.stack([_visits(halo, mu, _ALL_LANES) for mu in range(4)], axis=1)
    faces = ((layout.sites == layout.cell - 1) & ~layout.periodic) @ 2 ** np.arange(4)
    for face in np.unique(faces):
        visits = np.concatenate(every[faces == face])
        exchange = halo.exchange_of(visits[:, 0])
        for passes, due in ((forward, visits), (backward, visits[::-1].copy())):
            passes.append(_Pass({0, 1, 2, 3}, due, _fetches(due, 4, RUN), exchange))
    return forward, backward[::-1]


class Sweeps:
    """The workspace's ghosts must be up to date before a sweep, and are so after it."""

    def __init__(self, work: Workspace) -> None:
        self._work, layout = work, work.layout
        self._site_tables = layout.places, *layout.global_links()
        self._scratch = allocate(sweep.SCRATCH_ELEMENTS, MATRIX, layout.dtype)
        self._masks = allocate(_ALL_LANES + 1, 1, layout.dtype)
        self._masks[:_ALL_LANES, 0] = layout.lane_origins.sum(axis=1) % 2 == np.arange(2)[:, None]
        self._masks[_ALL_LANES] = 1
        # In a cell of extent 1, an element shares plaquettes with its own other lanes.
        is_large = work.links[: layout.link_count].nbytes > SMALL_BYTES and layout.cell.min() > 1
        self._passes = _by_sites(work.halo) if is_large else _by_classes(work.halo, self._masks)

    def sweep(
        self,
        backward: bool,
        beta: float = 0.0,
        key: int = 0,
        update: int = 0,
        directions: Iterable[int] = range(4),
    ) -> np.ndarray:
        """A heatbath sweep at β, or without one an overrelaxation sweep. Collective.

        It returns the shares of S and Σ|A|², each link's taken as the sweep reached it.
        """
        links, chosen = self._work.links, set(directions)
        subgroups = np.array(sweep.SUBGROUPS[:: -1 if backward else 1])
        sums = self._work.layout.new_sums(2)
        for own, visits, fetches, exchange in self._passes[backward]:
            if own & chosen:
                due = slice(None) if own <= chosen else np.isin(visits[:, 0] % 4, [*chosen])
                tables = visits[due], fetches[due], self._masks, subgroups, *self._site_tables
                sweep.update_links(links, *tables, beta, key, update, sums, self._scratch)
                exchange(links)
        return sums
