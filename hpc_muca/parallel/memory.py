"""Forecasting the memory of a run, and refusing a lattice that cannot fit."""

import contextlib
import math
import os
import resource
import socket
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.methods.description import RunDescription
from hpc_muca.parallel.split import Split
from hpc_muca.parallel.world import World

BYTES_PER_SITE = 2500  # a little under what large domains need, so nothing that fits is refused
_PROGRAM_BYTES = 270e6  # what each rank needs without any lattice
FIELD_BYTES = 384  # per site of a stored field: two rows of four links, in double precision


def method_bytes(run: RunDescription) -> int:
    """Return the bytes per site that the theory and the method add."""
    return run.sampling.bytes_per_site + run.theory.costs.bytes_per_site


def bytes_per_rank(run: RunDescription, split: Split) -> float:
    """Forecast the bytes that each rank needs, from the measured use per site."""
    config = run.config
    per_site, spare_links = (2990, 400) if config.update.precision == "mixed" else (2730, 800)
    if config.topology.flow_integrator == "euler":
        per_site += spare_links
    per_site += method_bytes(run) - (FIELD_BYTES if split.side_by_side else 0)
    return _PROGRAM_BYTES + per_site * math.prod(config.extents) / split.domains


def _control_group_limits() -> list[int]:
    """Return the limits, in bytes, of this process's control group and of its parents.

    SLURM and containers set these.
    """
    limits = []
    with contextlib.suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            root, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            if controllers in ("", "memory"):
                for folder in (Path(group), *Path(group).parents):
                    file = Path("/sys/fs/cgroup", root, str(folder).lstrip("/"), name)
                    if file.exists() and (text := file.read_text().strip()).isdigit():
                        limits.append(int(text))
    return limits


def check_memory(
    world: World, lattice: Sequence[int], domains: float, source: str, more: int = 0
) -> None:
    """Raise `InputError` if a rank or a host lacks the memory for its domains. Collective.

    `more` is the bytes per site beyond `BYTES_PER_SITE`, and `source` names the input in the
    message.
    """
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    hosts = world.gather((socket.gethostname(), min([physical, *_control_group_limits()])))
    ulimits = world.gather(resource.getrlimit(resource.RLIMIT_AS)[0])
    per_rank = (BYTES_PER_SITE + more) * math.prod(lattice) / domains

    def check() -> None:
        if too_low := [limit for limit in ulimits if 0 <= limit < per_rank]:  # no limit is −1
            raise InputError(
                f"{source}: lattice: {list(lattice)} needs at least {per_rank / 1e9:.1f} GB per "
                f"rank, and ulimit -v allows {too_low[0] / 1e9:.1f} GB. "
                "Raise that, or use more ranks."
            )
        for (host, limit), ranks in Counter(hosts).items():
            if (needed := ranks * per_rank) > limit:
                raise InputError(
                    f"{source}: lattice: {list(lattice)} needs at least {needed / 1e9:.1f} GB on "
                    f"{host}, which allows {limit / 1e9:.1f} GB. "
                    "Use more nodes or a smaller lattice."
                )

    world.on_root(check)
