"""How one domain's sites are spread over the lanes of a vector.

The domain is halved again and again into equal cells, one per lane, so that an element of a
field holds the same site of every cell. Single precision has twice the lanes, and takes one more
halving than double precision. When the extents allow too few halvings, the spare lanes repeat
the others and are left out of all sums.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from hpc_muca.kernels.target import lane_count
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.traversal import site_order

# These are the measured relative costs of a ghost: of reading it in the force, of copying it from
# another lane, and of sending it from another rank.
_READING, _COPYING, _SENDING = 1, 2, 3


def _cell(local: Sequence[int], halvings: Sequence[int]) -> np.ndarray:
    """Return the extents of a domain after these halvings. They need not be whole numbers."""
    return np.array([extent / 2 ** halvings.count(mu) for mu, extent in enumerate(local)])


def _choose_halvings(domain: Domain) -> tuple[int, ...]:
    """Return the directions to halve in turn: as many as possible, with the cheapest ghosts.

    Cells with even extents are preferred, because a sweep can work in all lanes at once only if
    they agree in parity.
    """
    most = lane_count(np.float32).bit_length() - 1

    def surface(halvings: Sequence[int]) -> float:
        cell = _cell(domain.local, halvings)
        halved = np.isin(range(4), halvings)
        costs = _READING * (halved | domain.cut) + _COPYING * halved + _SENDING * domain.cut
        return float((costs / cell).sum())

    candidates = (
        halvings
        for count in range(most + 1)
        for halvings in itertools.product((3, 2, 1, 0), repeat=count)
        if not (_cell(domain.local, halvings) % 1).any()
    )

    def cost(halvings: tuple[int, ...]) -> tuple[int, bool, float]:
        odd = bool((_cell(domain.local, halvings)[list(halvings)] % 2).any())
        return -len(halvings), odd, round(surface(halvings) + surface(halvings[: most - 1]), 12)

    return min(candidates, key=cost)


class Layout:
    """The cells and the order of sites for one precision.

    The site `sites[n]` of lane l lies at `sites[n] + lane_origins[l]` in the domain.
    `spatial_sites[n]` numbers its position in space within the cell.
    """

    def __init__(self, domain: Domain, dtype: DTypeLike) -> None:
        self.domain = domain
        self.dtype = np.dtype(dtype)
        self.lanes = lane_count(dtype)
        finest = _choose_halvings(domain)
        halvings = finest[: self.lanes.bit_length() - 1]
        self.cell = _cell(domain.local, halvings).astype(int)
        self.periodic = (self.cell == domain.local) & ~domain.cut  # directions without ghosts
        self.active_lanes = 2 ** len(halvings)
        self.lane_origins = np.zeros((self.lanes, 4), int)
        for bit, mu in enumerate(halvings):
            extent = int(_cell(domain.local, halvings[: bit + 1])[mu])
            self.lane_origins[:, mu] += (np.arange(self.lanes) >> bit & 1) * extent
        # Double precision lists the two halves of its cell in turn, each in the order of the
        # single-precision cell. Converting between the two then needs no table.
        self.fine_cell = fine_cell = _cell(domain.local, finest).astype(int)
        self.sites = site_order(fine_cell)
        if len(finest) > len(halvings):
            self.sites = np.concatenate([self.sites, self.sites + (self.cell - fine_cell)])
        self.site_numbers = np.empty(tuple(self.cell), int)
        self.site_numbers[tuple(self.sites.T)] = np.arange(len(self.sites))
        self.link_count = 4 * len(self.sites)
        self.spatial_sites = np.ravel_multi_index(tuple(self.sites[:, 1:].T), tuple(self.cell[1:]))

    def lane_at(self, origin: np.ndarray) -> int:
        """Return the first lane whose cell starts at `origin`. Spare lanes repeat cells."""
        return int(np.flatnonzero((self.lane_origins == origin).all(axis=1))[0])

    def new_sums(self, count: int = 1) -> np.ndarray:
        """Return zeros in which a kernel adds up `count` sums, by spatial site and by lane."""
        return np.zeros((self.cell[1:].prod(), count, self.lanes))

    def total(self, sums: np.ndarray) -> np.ndarray:
        """Return each of the sums, added over sites, lanes and ranks. This is collective."""
        return self.domain.total(sums.sum(axis=0)[:, : self.active_lanes].sum(axis=1))

    def maps(self, sums: np.ndarray) -> np.ndarray:
        """Return each of the sums as a map, which is indexed by x, y and z in the domain."""
        cell = self.cell[1:]
        maps = np.zeros((sums.shape[1], *self.domain.local[1:]))
        for lane, origin in enumerate(self.lane_origins[: self.active_lanes, 1:]):
            box = slice(None), *map(slice, origin, origin + cell)
            maps[box] += sums[..., lane].T.reshape(-1, *cell)
        return maps

    def whole_map(self, own: np.ndarray) -> np.ndarray:
        """Return the spatial map of the whole lattice, from each rank's `own` map of its domain.

        The maps of domains that differ only in time are added. This is collective.
        """
        domain = self.domain
        parts: np.ndarray = domain.from_all_ranks(own).reshape(*domain.grid, *own.shape).sum(axis=0)
        return parts.transpose(0, 3, 1, 4, 2, 5).reshape(domain.lattice[1:])

    def global_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a number per site and one per lane, whose sum is the global number of U_0."""
        strides = 4 * np.cumprod([1, *self.domain.lattice[:0:-1]])[::-1]
        return (self.sites + self.domain.origin) @ strides, self.lane_origins @ strides

    def _cells_at(self, time: int, lanes: int) -> list[tuple[int, np.ndarray, tuple[slice, ...]]]:
        """Return the lane, its sites and their box, for each lane that meets a time slice.

        Only the first `lanes` lanes are considered.
        """
        return [
            (
                lane,
                self.site_numbers[time - origin[0]],
                tuple(slice(origin[mu], origin[mu] + self.cell[mu]) for mu in (1, 2, 3)),
            )
            for lane, origin in enumerate(self.lane_origins[:lanes])
            if 0 <= time - origin[0] < self.cell[0]
        ]

    def read_slice(self, field: np.ndarray, time: int) -> np.ndarray:
        """Return one time slice of the domain as a plain array, indexed by x, y, z, μ and real."""
        by_site = field[: self.link_count].reshape(-1, 4, *field.shape[1:])
        values = np.empty((*self.domain.local[1:], 4, field.shape[1]), field.dtype)
        for lane, sites, box in self._cells_at(time, self.active_lanes):
            values[box] = by_site[..., lane][sites]
        return values

    def write_slice(self, field: np.ndarray, time: int, values: np.ndarray) -> None:
        """Set one time slice of the domain from a plain array like that of `read_slice`."""
        by_site = field[: self.link_count].reshape(-1, 4, *field.shape[1:])
        for lane, sites, box in self._cells_at(time, self.lanes):
            by_site[..., lane][sites] = values[box]
