"""Sweeps over a workspace's links, in eight classes: four directions times two parities.

Links of one class share no plaquette. The classes go by global coordinates, so a sweep is the same
on any process grid and at any vector width. Where the lanes' cells differ in parity, every element
is visited for both parities with the other lanes masked, which takes twice as long.

Taking one class after the other would bring a large field in from memory eight times. So a large
cell is cut into tiles, and all eight classes are done in one tile before the next. A link is done
earlier than its tile where a link of a later class needs it. Every two links that share a plaquette
thus keep their order, and the result is the same to the last bit.
"""

from __future__ import annotations

import itertools
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from hpc_muca.kernels import sweep
from hpc_muca.kernels.su3 import MATRIX
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.halo import Exchange
from hpc_muca.lattice.layout import Layout
from hpc_muca.lattice.traversal import fetch_list
from hpc_muca.lattice.workspace import Workspace

_CLASSES = list(itertools.product(range(4), range(2)))  # direction and parity
TILE_BYTES = 2**21  # of links; with the layers around it, a tile fits into a core's share of L3
_FEWEST_TILES = 4  # a smaller cell stays whole, as every pass ends in an exchange of ghosts
_TIME_WEIGHT = 0.3  # time is cut late, as the links of a column in time lie together in memory


class _Pass(NamedTuple):
    """The links of one class in one tile."""

    direction: int
    visits: np.ndarray
    fetches: np.ndarray
    exchange: Exchange


def _staple_links(mu: int) -> list[tuple[np.ndarray, int]]:
    """The site and direction of each link of the six staples, in the order of the kernel."""
    links, unit = [], np.eye(4, dtype=int)
    for nu in range(4):
        if nu != mu:
            links += [(unit[mu], nu), (unit[nu], mu), (0 * unit[nu], nu)]
            links += [(unit[mu] - unit[nu], nu), (-unit[nu], mu), (-unit[nu], nu)]
    return links


def _tiles(layout: Layout) -> np.ndarray:
    """The number of the tile that each site of the cell lies in.

    The cell is halved again and again, so tiles that follow each other lie close at every scale.
    """
    numbers, counter = np.zeros(tuple(layout.cell), int), itertools.count()
    site_bytes = 4 * MATRIX * layout.lanes * layout.dtype.itemsize

    def cut(box: np.ndarray, largest: float) -> None:
        if box.size * site_bytes <= largest:
            box[...] = next(counter)
            return
        longest = np.argmax(np.multiply(box.shape, (_TIME_WEIGHT, 1, 1, 1)))
        for half in np.array_split(box, 2, axis=longest):
            cut(half, TILE_BYTES)

    cut(numbers, _FEWEST_TILES * TILE_BYTES)
    return numbers


def _turns(layout: Layout) -> list[np.ndarray]:
    """For each class and site of the cell, the tile in whose turn its link is updated.

    All cells of the lattice keep one schedule, so here the cell counts as periodic.
    """
    turns = [_tiles(layout) for _ in _CLASSES]
    for first, later in reversed(list(itertools.combinations(range(len(_CLASSES)), 2))):
        for offset, nu in _staple_links(_CLASSES[first][0]):
            if nu == _CLASSES[later][0]:
                beside = np.roll(turns[later], -offset, axis=range(4))
                np.minimum(turns[first], beside, out=turns[first])
    return [turn[tuple(layout.sites.T)] for turn in turns]


class Checkerboard:
    """The workspace's ghosts must be up to date before a sweep, and are so after it."""

    def __init__(self, work: Workspace) -> None:
        self._work, layout = work, work.layout
        self._site_tables = layout.places, *layout.global_links()
        self._scratch = allocate(sweep.SCRATCH_ELEMENTS, MATRIX, layout.dtype)
        self._masks = allocate(2, 1, layout.dtype)
        self._masks[:, 0] = layout.lane_origins.sum(axis=1) % 2 == np.arange(2)[:, None]
        turns = _turns(layout)
        self._passes = [
            self._plan(mu, parity, sites)
            for tile in range(turns[-1].max() + 1)
            for (mu, parity), turn in zip(_CLASSES, turns, strict=True)
            if len(sites := np.flatnonzero(turn == tile))
        ]

    def _plan(self, mu: int, parity: int, sites: np.ndarray) -> _Pass:
        halo, layout = self._work.halo, self._work.layout
        domain, links = layout.domain, 4 * sites + mu
        masks = ((layout.sites[sites] + domain.origin).sum(axis=1) + parity) % 2
        due = self._masks[masks].any(axis=(1, 2))
        offsets = [halo.steps @ offset + nu for offset, nu in _staple_links(mu)]
        staples = halo.slots[halo.centres[sites[due], None] + offsets]
        visits = np.column_stack([links[due], masks[due], staples]).astype(np.uint32)
        fetches = fetch_list(np.delete(visits, 1, axis=1), sweep.FETCHES_PER_LINK, run=1)
        ranks_differ = (np.array(domain.local) % 2).any()  # in the parity of their origins
        return _Pass(mu, visits, fetches, halo.exchange_of(links if ranks_differ else links[due]))

    def sweep(
        self,
        backward: bool,
        beta: float = 0.0,
        key: int = 0,
        update: int = 0,
        directions: Container[int] = range(4),
    ) -> np.ndarray:
        """A heatbath sweep at β, or without one an overrelaxation sweep. Collective.

        It returns the shares of S and Σ|A|², each link's taken as the sweep reached it.
        """
        links, order = self._work.links, -1 if backward else 1
        subgroups = np.array(sweep.SUBGROUPS[::order])
        sums = self._work.layout.new_sums(2)
        for direction, visits, fetches, exchange in self._passes[::order]:
            if direction in directions:
                tables = visits, fetches, self._masks, subgroups, *self._site_tables
                sweep.update_links(links, *tables, beta, key, update, sums, self._scratch)
                exchange(links)
        return sums
