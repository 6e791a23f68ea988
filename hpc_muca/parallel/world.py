"""The ranks of a job, and how they come to agree.

A `Failure` on any rank is raised on all of them, so that they leave together. Ranks that wait
here sleep instead of spinning, which lets many of them share a few cores.
"""

from __future__ import annotations

import os
import pickle
import socket
import time
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from hpc_muca.errors import Failure, InputError
from hpc_muca.lattice.domain import ALONE
from hpc_muca.parallel import launcher

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

T = TypeVar("T")
_SPIN, _LONGEST_NAP = 5e-4, 0.02  # seconds


def _wait(request: Request) -> None:
    start = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if waited > _SPIN:
            time.sleep(min(waited / 100, _LONGEST_NAP))
        else:
            os.sched_yield()


class World:
    """A communicator. Every method is collective."""

    def __init__(self, comm: Intracomm) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        self.is_root = comm.rank == 0

    @classmethod
    def start(cls) -> World:
        """Initialise MPI, and make sure that it belongs to the launcher. One process needs none."""
        if launcher.is_inherited():
            return cls(ALONE)
        try:
            import mpi4py

            mpi4py.rc(initialize=False, finalize=True)
            from mpi4py import MPI
        except (ImportError, RuntimeError, OSError):
            if launcher.tasks() == 1:
                return cls(ALONE)
            raise InputError(
                "mpi4py finds no MPI library. On a cluster, load its MPI module; elsewhere, run "
                "pip install mpich."
            ) from None
        library = MPI.get_vendor()[0]
        launcher.check_library(library)
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)  # the lock's heartbeat is a thread
        launcher.check_size(MPI.COMM_WORLD.size, library)
        return cls(MPI.COMM_WORLD)

    @cached_property
    def hosts(self) -> list[str]:
        """The nodes' names, in the order of their first ranks."""
        return self.broadcast(list(dict.fromkeys(self.gather(socket.gethostname()))))

    @property
    def has_nodes(self) -> bool:
        return len(self.hosts) > 1

    @property
    def library(self) -> str:
        """The MPI in use. This alone is not collective."""
        if self.comm is ALONE:
            return "no MPI"
        from mpi4py import MPI

        name, version = MPI.get_vendor()
        return f"{name} {'.'.join(map(str, version))}"

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        if self.size == 1:
            return value
        data = bytearray(pickle.dumps(value) if self.is_root else b"")
        size = np.array([len(data)])
        _wait(self.comm.Ibcast(size))
        data = data or bytearray(int(size[0]))
        _wait(self.comm.Ibcast(data))
        return value if self.is_root else pickle.loads(data)

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and nothing elsewhere."""
        if self.size == 1:
            return [value]
        data = pickle.dumps(value)
        size, sizes = np.array([len(data)]), np.zeros(self.size, int)
        _wait(self.comm.Igather(size, sizes))
        whole = np.empty(sizes.sum(), np.uint8)
        _wait(self.comm.Igatherv(np.frombuffer(data, np.uint8), (whole, sizes.tolist())))
        parts = np.split(whole, np.cumsum(sizes)[:-1]) if self.is_root else []
        return [pickle.loads(part.tobytes()) for part in parts]

    def on_root(self, function: Callable[[], T]) -> T:
        """Call the function on rank 0, and return its result on every rank."""
        return _result(self.broadcast(_attempt(function) if self.is_root else (None, None)))

    def on_all(self, function: Callable[[], T]) -> list[T]:
        """Call the function on every rank, and return all the results on rank 0."""
        attempts = self.gather(_attempt(function))
        if failure := self.broadcast(next((f for _, f in attempts if f), None)):
            raise failure
        return [result for result, _ in attempts]

    def first_of_each(self, kind: Hashable, function: Callable[[], object]) -> None:
        """Call the function on the first rank of each kind, to fill a cache, then on the rest."""
        kinds = self.gather(kind)
        is_first = self.rank in self.broadcast({kinds.index(each) for each in set(kinds)})
        self.on_all(lambda: function() if is_first else None)
        self.on_all(lambda: None if is_first else function())

    def teams(self, size: int) -> World:
        """This rank's share of the world, cut into runs of `size` ranks and a remainder."""
        if size == self.size:
            return self
        return World(cast("Intracomm", self.comm.Split(self.rank // size, self.rank)))

    def with_first(self, count: int, function: Callable[[World], T]) -> T:
        """Call the function on the first `count` ranks while the others sleep."""
        active = self.teams(count)
        attempt = _attempt(lambda: function(active)) if self.rank < count else (None, None)
        return _result(self.broadcast(attempt))


def _attempt(function: Callable[[], Any]) -> tuple[Any, Failure | None]:
    try:
        return function(), None
    except Failure as failure:
        return None, failure


def _result(attempt: tuple[Any, Failure | None]) -> Any:
    if attempt[1]:
        raise attempt[1]
    return attempt[0]
