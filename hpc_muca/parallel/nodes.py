"""What the nodes of a job must have in common: a vector width, and the run's directory."""

from __future__ import annotations

import contextlib
import os
import socket
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.parallel.world import World

_PATIENCE = 5.0  # seconds for a new file to show on every node
_MOST_NAMED = 4


def named(hosts: list[str]) -> str:
    return ", ".join(hosts) if len(hosts) <= _MOST_NAMED else f"{hosts[0]} to {hosts[-1]}"


def agree_on_vectors(world: World) -> int:
    """The narrowest width, in bits, which sets the size of the halos. Call it before any kernel."""
    from hpc_muca.kernels.cpu import WIDTH_VARIABLE, vector_bits

    bits = world.broadcast(min(world.on_all(vector_bits), default=0))
    os.environ[WIDTH_VARIABLE] = str(bits)
    return bits


def compile_once(world: World, function: Callable[[], object]) -> None:
    """Each kind of CPU has its own cache of kernels, which only one rank may fill."""
    from hpc_muca.kernels.cache import keep_quiet
    from hpc_muca.kernels.cpu import KIND

    if not world.is_root:
        keep_quiet()
    world.first_of_each(KIND, function)


def check_shared(world: World, directory: Path) -> None:
    """Refuse a directory that some node does not see as rank 0 does. It need not exist yet."""
    if not world.has_nodes:
        return

    def lay() -> Path | None:
        place = next(path for path in (directory, *directory.absolute().parents) if path.exists())
        with contextlib.suppress(OSError):  # that it cannot be written is reported later
            (probe := place / f".probe-{uuid.uuid4().hex}").touch()
            return probe
        return None

    def blind_host() -> str | None:
        deadline = time.monotonic() + _PATIENCE
        while probe and not os.access(probe, os.F_OK):
            if time.monotonic() > deadline:
                return socket.gethostname()
            time.sleep(0.2)
        return None

    probe = world.on_root(lay)
    blind = world.broadcast(sorted(set(filter(None, world.on_all(blind_host)))))
    if probe and world.is_root:
        probe.unlink()
    if blind:
        raise InputError(
            f"{directory} is not shared: {named(blind)} cannot see what {world.hosts[0]} writes "
            "there. Choose an --output on a file system that all nodes mount."
        )
