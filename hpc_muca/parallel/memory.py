"""Refusing a lattice that cannot fit, before any of it is allocated."""

from __future__ import annotations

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
_PROGRAM_BYTES, FIELD_BYTES = 270e6, 384


def method_bytes(run: RunDescription) -> int:
    """Return the bytes per site that the theory and the method add, in this run or in its anchor."""
    return (run.anchor or run).sampling.bytes_per_site + run.theory.costs.bytes_per_site


def bytes_per_rank(run: RunDescription, split: Split) -> float:
    """Forecast the memory of each rank, from measurements."""
    config = run.config
    per_site, spare_links = (2990, 400) if config.update.precision == "mixed" else (2730, 800)
    per_site += spare_links * (config.topology.flow_integrator == "euler")
    per_site += method_bytes(run) - FIELD_BYTES * split.side_by_side
    return _PROGRAM_BYTES + per_site * math.prod(config.extents) / split.domains


def _control_group_limits() -> list[int]:
    """Those of this process's control group and its parents, which SLURM and containers set."""
    limits = []
    try:
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            root, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            if controllers in ("", "memory"):
                for folder in (Path(group), *Path(group).parents):
                    file = Path("/sys/fs/cgroup", root, str(folder).lstrip("/"), name)
                    if file.exists() and (text := file.read_text().strip()).isdigit():
                        limits.append(int(text))
    except (OSError, ValueError):
        pass
    return limits


def check_memory(
    world: World, lattice: Sequence[int], domains: float, source: str, more: int = 0
) -> None:
    """With so many `more` bytes per site. Collective."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    nodes = world.gather((socket.gethostname(), min([physical, *_control_group_limits()])))
    own = world.gather(resource.getrlimit(resource.RLIMIT_AS)[0])
    each = (BYTES_PER_SITE + more) * math.prod(lattice) / domains

    def check() -> None:
        for limit in (limit for limit in own if 0 <= limit < each):
            raise InputError(
                f"{source}: lattice: {list(lattice)} needs at least {each / 1e9:.1f} GB per rank, "
                f"and ulimit -v allows {limit / 1e9:.1f} GB. Raise that, or use more ranks."
            )
        for (host, limit), ranks in Counter(nodes).items():
            needed = ranks * each
            if needed > limit:
                raise InputError(
                    f"{source}: lattice: {list(lattice)} needs at least {needed / 1e9:.1f} GB on "
                    f"{host}, which allows {limit / 1e9:.1f} GB. "
                    "Use more nodes or a smaller lattice."
                )

    world.on_root(check)
