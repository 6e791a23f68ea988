"""What the hosts of a job must share: a vector width, compiled kernels and the run's directory."""

import contextlib
import os
import socket
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.parallel.world import World

_PATIENCE = 5.0  # the seconds that a new file may take to appear on every host
_MOST_NAMED = 4  # the most hosts that a message lists one by one


def named(hosts: list[str]) -> str:
    """Return the hosts' names for a message. Of many, only the first and the last are named."""
    return ", ".join(hosts) if len(hosts) <= _MOST_NAMED else f"{hosts[0]} to {hosts[-1]}"


def agree_on_vector_width(world: World) -> int:
    """Make all ranks use the narrowest SIMD width among them, and return it in bits. Collective.

    The width sets the size of the halos, so it must be the same everywhere. Call this before any
    kernel is imported.
    """
    from hpc_muca.kernels.cpu import WIDTH_VARIABLE, vector_bits

    bits = world.broadcast(min(world.on_all(vector_bits), default=0))
    os.environ[WIDTH_VARIABLE] = str(bits)
    return bits


def compile_once(world: World, function: Callable[[], object]) -> None:
    """Call a function that compiles kernels, first on one rank of each kind of CPU. Collective.

    Each kind of CPU has its own cache of kernels, which only one rank may fill. The other ranks
    call the function afterwards, and so load the kernels from that cache.
    """
    from hpc_muca.kernels.cache import keep_quiet
    from hpc_muca.kernels.cpu import KIND

    if not world.is_root:
        keep_quiet()
    world.first_of_each(KIND, function)


def check_shared(world: World, directory: Path) -> None:
    """Refuse a directory that some host does not see as rank 0 does. Collective.

    The directory need not exist yet. Its nearest parent that does exist is then tested.
    """
    if not world.has_several_hosts:
        return

    def create_probe() -> Path | None:
        folder = next(path for path in (directory, *directory.absolute().parents) if path.exists())
        with contextlib.suppress(OSError):  # a directory that cannot be written is reported later
            (probe := folder / f".probe-{uuid.uuid4().hex}").touch()
            return probe
        return None

    def blind_host() -> str | None:
        """Return the name of this host if the probe does not appear on it in time."""
        deadline = time.monotonic() + _PATIENCE
        while probe and not os.access(probe, os.F_OK):
            if time.monotonic() > deadline:
                return socket.gethostname()
            time.sleep(0.2)
        return None

    probe = world.on_root(create_probe)
    blind = world.broadcast(sorted(set(filter(None, world.on_all(blind_host)))))
    if probe and world.is_root:
        probe.unlink()
    if blind:
        raise InputError(
            f"{directory} is not shared: {named(blind)} cannot see what {world.hosts[0]} writes "
            "there. Choose an --output on a file system that all nodes mount."
        )
