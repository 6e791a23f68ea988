"""The MPI ranks of a job, and the collective calls by which they share values and failures.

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
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from hpc_muca.errors import Failure, InputError
from hpc_muca.lattice.domain import ALONE
from hpc_muca.parallel import launcher

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

T = TypeVar("T")
_SPIN_TIME = 5e-4  # the seconds for which a waiting rank polls before it begins to sleep
_LONGEST_SLEEP = 0.02  # the most seconds between two polls


def _wait(request: Request) -> None:
    """Wait for an MPI request. A long wait sleeps in steps of 1% of the time waited so far."""
    start = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if waited > _SPIN_TIME:
            time.sleep(min(waited / 100, _LONGEST_SLEEP))
        else:
            os.sched_yield()


class World:
    """A group of MPI ranks, whose root is rank 0. All calls but `library` are collective."""

    def __init__(self, comm: Intracomm) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        self.is_root = comm.rank == 0

    @classmethod
    def start(cls) -> World:
        """Initialise MPI, check that the library belongs to the launcher, and return all ranks.

        A single process runs without any MPI library.
        """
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
        """The names of the hosts, in the order of their first ranks."""
        return self.broadcast(list(dict.fromkeys(self.gather(socket.gethostname()))))

    @property
    def has_several_hosts(self) -> bool:
        """Whether the ranks are spread over more than one host."""
        return len(self.hosts) > 1

    @property
    def library(self) -> str:
        """The name and version of the MPI library in use. This is not collective."""
        if self.comm is ALONE:
            return "no MPI"
        from mpi4py import MPI

        name, version = MPI.get_vendor()
        return f"{name} {'.'.join(map(str, version))}"

    def broadcast(self, value: T) -> T:
        """Return rank 0's value on every rank. It must be possible to pickle it."""
        if self.size == 1:
            return value
        data = bytearray(pickle.dumps(value) if self.is_root else b"")
        size = np.array([len(data)])
        _wait(self.comm.Ibcast(size))
        data = data if self.is_root else bytearray(int(size[0]))
        _wait(self.comm.Ibcast(data))
        return value if self.is_root else pickle.loads(data)

    def gather(self, value: T) -> list[T]:
        """Return the values of all ranks on rank 0, in order, and an empty list elsewhere."""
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
        return cast(T, _result(self.broadcast(_attempt(function) if self.is_root else None)))

    def on_all(self, function: Callable[[], T]) -> list[T]:
        """Call the function on every rank, and return all the results on rank 0.

        The other ranks get an empty list. If several ranks fail, the first one's failure is raised.
        """
        attempts = self.gather(_attempt(function))
        failure = next((each for each in attempts if isinstance(each, Failure)), None)
        _result(self.broadcast(failure))  # raises it on every rank
        return [_result(attempt) for attempt in attempts]

    def first_of_each(self, kind: Hashable, function: Callable[[], object]) -> None:
        """Call the function on the first rank of each kind, to fill a cache, then on the rest."""
        kinds = self.gather(kind)
        is_first = self.rank in self.broadcast({kinds.index(each) for each in set(kinds)})
        self.on_all(lambda: function() if is_first else None)
        self.on_all(lambda: None if is_first else function())

    def teams(self, size: int) -> World:
        """Cut the ranks into teams of `size` consecutive ones, and return this rank's team.

        The last team is smaller if `size` does not divide the number of ranks.
        """
        if size == self.size:
            return self
        return World(cast("Intracomm", self.comm.Split(self.rank // size, self.rank)))

    def on_first_ranks(self, count: int, function: Callable[[World], T]) -> T:
        """Call the function on the first `count` ranks, and return rank 0's result on every rank.

        The function is given a `World` of those ranks. The others sleep meanwhile.
        """
        active = self.teams(count)
        attempt = _attempt(lambda: function(active)) if self.rank < count else None
        return cast(T, _result(self.broadcast(attempt)))


def _attempt(function: Callable[[], T]) -> T | Failure:
    """Return the function's result, or the failure that it raised, to be sent to other ranks.

    A function that returns a `Failure` is treated as if it had raised it.
    """
    try:
        return function()
    except Failure as failure:
        return failure


def _result(attempt: T | Failure) -> T:
    """Return the result of an attempt, or raise its failure."""
    if isinstance(attempt, Failure):
        raise attempt
    return attempt
