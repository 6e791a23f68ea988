"""Cutting the lattice into equal domains, one per rank. Direction 0 is time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from hpc_muca.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")
Extents = tuple[int, ...]
Box = tuple[slice, ...]  # a block of sites, as an index into the whole lattice
# This stands for a communicator of one rank, which needs no more of MPI than these two numbers.
ALONE = cast("Intracomm", SimpleNamespace(rank=0, size=1))


def _grids(lattice: Sequence[int], most: int) -> list[Extents]:
    """Return every process grid that divides the lattice into at most `most` equal domains."""
    grids: list[Extents] = [()]
    for extent in lattice:
        divisors = [n for n in range(1, min(extent, most) + 1) if extent % n == 0]
        grids = [(*grid, n) for grid in grids for n in divisors if math.prod(grid) * n <= most]
    return grids


def usable_rank_counts(lattice: Sequence[int], most: int) -> list[int]:
    """Return every number of equal domains, up to `most`, that the lattice can be cut into."""
    return sorted({math.prod(grid) for grid in _grids(lattice, most)})


def choose_grid(lattice: Sequence[int], ranks: int) -> Extents:
    """Return the grid with the most domains, up to `ranks`, and of those with the least surface.

    Among equals it prefers the one whose domains have the fewest odd extents.
    """

    def cost(grid: Extents) -> tuple[int, float, int, Extents]:
        surface = sum(n / extent for n, extent in zip(grid, lattice, strict=True) if n > 1)
        odd = sum(extent // n % 2 for n, extent in zip(grid, lattice, strict=True))
        return -math.prod(grid), round(surface, 12), odd, grid

    return min(_grids(lattice, ranks), key=cost)


def check_grid(lattice: Sequence[int], grid: Sequence[int], ranks: int) -> None:
    """Raise `InputError` unless the grid divides the lattice and has one domain per rank."""
    if any(extent % n for n, extent in zip(grid, lattice, strict=True)):
        raise InputError(
            f"the grid {list(grid)} does not divide the lattice {list(lattice)}. "
            "Give a divisor of each extent, or leave the grid out."
        )
    if math.prod(grid) != ranks:
        raise InputError(
            f"the grid {list(grid)} needs {math.prod(grid)} ranks, but there are {ranks}. "
            "Change either, or leave the grid out."
        )


class Domain:
    """This rank's share of the lattice. Ranks fill the grid in C order.

    `through_mpi` lists directions whose halos go through MPI even where a rank is its own
    neighbour, so that one process can test and time the messages of a large run.
    """

    def __init__(
        self,
        lattice: Sequence[int],
        comm: Intracomm,
        grid: Sequence[int] | None = None,
        through_mpi: Sequence[int] = (),
    ) -> None:
        self.comm = comm
        self.lattice = tuple(lattice)
        self.grid = tuple(grid or choose_grid(lattice, comm.size))
        check_grid(self.lattice, self.grid, comm.size)
        self.volume = math.prod(self.lattice)
        self.local = tuple(extent // n for extent, n in zip(self.lattice, self.grid, strict=True))
        self.position = np.array(np.unravel_index(comm.rank, self.grid))
        self.origin = self.position * self.local
        # This says, for each direction, whether its halo goes through MPI.
        self.cut = np.array([n > 1 or mu in through_mpi for mu, n in enumerate(self.grid)])

    @property
    def box(self) -> Box:
        """The sites of this domain, as an index into the whole lattice."""
        pairs = zip(self.origin.tolist(), self.local, strict=True)
        return tuple(slice(start, start + extent) for start, extent in pairs)

    def neighbour(self, offset: Sequence[int] | np.ndarray) -> int:
        """Return the rank whose domain lies `offset` domains away."""
        return int(np.ravel_multi_index(tuple(self.position + offset), self.grid, mode="wrap"))

    def from_all_ranks(self, values: np.ndarray) -> np.ndarray:
        """Return every rank's values, stacked in the order of the ranks. This is collective."""
        if self.comm.size == 1:
            return values[None]
        from_all_ranks = np.empty((self.comm.size, *values.shape), values.dtype)
        self.comm.Allgather(values, from_all_ranks)
        return from_all_ranks

    def from_first(self, value: T) -> T:
        """Return the first rank's value on every rank. This is collective.

        The ranks need it to agree on an eigendecomposition, which hosts may round differently.
        """
        return value if self.comm.size == 1 else self.comm.bcast(value)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of the values over the ranks. This is collective.

        MPI may reduce in any order. Adding in rank order gives every rank, and every repetition
        of a run, the same bits, on which the ranks' common decisions and exact restarts rest.
        """
        return values if self.comm.size == 1 else self.from_all_ranks(values).sum(axis=0)
