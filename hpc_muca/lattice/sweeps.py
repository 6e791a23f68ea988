"""Sweeps over a workspace's links, in passes with an exchange of ghosts after each.

A small cell is swept in eight classes: four directions times two parities. Links of one class share
no plaquette. The classes go by global coordinates, so such a sweep is the same on any process grid
and at any vector width. Where the lanes' cells differ in parity, every element is visited for both
parities with the other lanes masked, which takes twice as long. Such a cell counts as large sooner.

That order would bring a large cell in from memory eight times. So a large one is swept site by
site, in all cells of the lattice at once. Two links can share a plaquette across the cells' border
only if just one of them lies on the far face of its cell. So the sites of each pass lie on the same
far faces, and need no ghosts of each other. Any order of the links keeps the distribution, but this
one depends on the cell.
"""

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

SMALL_BYTES = 2**23  # the largest size of a rank's links that is taken to stay in its caches
_MASKED_SHARE = 4  # where lanes must be masked, a cell is small only up to that size over this
_ALL_LANES = 2  # the row of the masks that follows those of the two parities


class _Pass(NamedTuple):
    """A part of a sweep that needs no exchange of ghosts until its end."""

    directions: set[int]  # the directions of its links
    link_updates: np.ndarray  # the table of that name in `sweep.update_links`
    fetches: np.ndarray  # the links that each link's update prefetches
    exchange: Exchange  # the exchange that follows the pass


_BothWays = tuple[list[_Pass], list[_Pass]]  # the passes of a forward and of a backward sweep


def _link_updates(halo: Halo, mu: int, masks: np.ndarray | int) -> np.ndarray:
    """Return the row of `link_updates` in `sweep.update_links` for the link U_μ of each site."""
    steps = halo.steps
    offsets = []
    for nu in range(4):
        if nu != mu:
            offsets += [steps[mu] + nu, steps[nu] + mu, nu]
            offsets += [steps[mu] - steps[nu] + nu, mu - steps[nu], nu - steps[nu]]
    link_and_mask = np.broadcast_arrays(halo.element_at[halo.centres + mu], masks)
    return np.column_stack(
        [*link_and_mask, halo.element_at[halo.centres[:, None] + offsets]]
    ).astype(np.uint32)


def _fetches(link_updates: np.ndarray, together: int, run: int) -> np.ndarray:
    """Return the links that each link's update prefetches.

    The links come in groups of `together`, and `run` groups are prefetched at a time.
    """
    reads = np.delete(link_updates, 1, axis=1).reshape(len(link_updates) // together, -1)
    return fetch_list(reads, together * sweep.FETCHES_PER_LINK, run).reshape(len(link_updates), -1)


def _by_classes(halo: Halo, masks: np.ndarray) -> _BothWays:
    """Return the passes for a small cell: one for each direction and parity."""
    layout = halo.layout
    passes = []
    ranks_differ = (np.array(layout.domain.local) % 2).any()  # in the parity of their origins
    for mu, parity in itertools.product(range(4), range(2)):
        every = _link_updates(
            halo, mu, ((layout.sites + layout.domain.origin).sum(axis=1) + parity) % 2
        )
        due = every[masks[every[:, 1]].any(axis=(1, 2))]
        exchange = halo.exchange_of((every if ranks_differ else due)[:, 0])
        passes.append(_Pass({mu}, due, _fetches(due, 1, run=1), exchange))
    return passes, passes[::-1]


def _by_sites(halo: Halo) -> _BothWays:
    """Return the passes for a large cell: one for each set of far faces that a site can lie on."""
    layout = halo.layout
    forward: list[_Pass] = []
    backward: list[_Pass] = []
    every = np.stack([_link_updates(halo, mu, _ALL_LANES) for mu in range(4)], axis=1)
    faces = ((layout.sites == layout.cell - 1) & ~layout.periodic) @ 2 ** np.arange(4)
    for face in np.unique(faces):
        link_updates = np.concatenate(every[faces == face])
        exchange = halo.exchange_of(link_updates[:, 0])
        for passes, due in ((forward, link_updates), (backward, link_updates[::-1].copy())):
            passes.append(_Pass({0, 1, 2, 3}, due, _fetches(due, 4, RUN), exchange))
    return forward, backward[::-1]


class Sweeps:
    """Heatbath and overrelaxation sweeps of a workspace's links.

    The workspace's ghosts must be up to date before a sweep, and are so after it.
    """

    def __init__(self, work: Workspace) -> None:
        self._work = work
        layout = work.layout
        self._site_links, self._lane_links = layout.global_links()
        self._scratch = allocate(sweep.SCRATCH_ELEMENTS, MATRIX, layout.dtype)
        self._masks = allocate(_ALL_LANES + 1, 1, layout.dtype)
        self._masks[:_ALL_LANES, 0] = layout.lane_origins.sum(axis=1) % 2 == np.arange(2)[:, None]
        self._masks[_ALL_LANES] = 1
        lanes_differ = self._masks[1].any()  # in their parity
        limit = SMALL_BYTES // _MASKED_SHARE if lanes_differ else SMALL_BYTES
        # In a cell of extent 1, an element shares plaquettes with its own other lanes.
        is_large = work.links[: layout.link_count].nbytes > limit and layout.cell.min() > 1
        self._forward, self._backward = (
            _by_sites(work.halo) if is_large else _by_classes(work.halo, self._masks)
        )

    def sweep(
        self,
        backward: bool,
        beta: float = 0.0,
        key: int = 0,
        update: int = 0,
        directions: Iterable[int] = range(4),
    ) -> np.ndarray:
        """Make a heatbath sweep at β, or an overrelaxation sweep if β is 0. This is collective.

        `key` and `update` choose the random numbers, and only links in the `directions` change.
        Return the partial sums of S and Σ|A|², each link's taken as the sweep reached it.
        """
        work = self._work
        chosen = set(directions)
        is_chosen = np.array([mu in chosen for mu in range(4)])
        subgroups = np.array(sweep.SUBGROUPS[:: -1 if backward else 1])
        sums = work.layout.new_sums(2)
        for covered, link_updates, fetches, exchange in (
            self._backward if backward else self._forward
        ):
            if covered & chosen:
                sweep.update_links(
                    work.links,
                    link_updates,
                    fetches,
                    self._masks,
                    is_chosen,
                    subgroups,
                    work.layout.spatial_sites,
                    self._site_links,
                    self._lane_links,
                    beta,
                    key,
                    update,
                    sums,
                    self._scratch,
                )
                exchange(work.links)
        return sums
