"""Sharing out the ranks: domains × sectors side by side × walkers.

A team is the ranks that hold one lattice. It holds a walker of one sector, if the sectors run side
by side, and otherwise a walker of each. Teams are consecutive ranks, and so tend to share a node.
The slots of Q = 0 count from the first team and those of |Q| = 1 from the last, so that the first
walkers of both can always work at the same time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hpc_muca.errors import InputError
from hpc_muca.lattice.domain import choose_grid, usable_rank_counts
from hpc_muca.methods.description import RunDescription
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.schema.config import Config

_SMALLEST_DOMAIN = 4096  # sites; below it, halos cost more than further walkers waste
_MOST_LANES = 16  # the split is the same on every CPU
_BUSY = 0.85  # a split may leave the other ranks idle for the sake of fewer, longer chains


@dataclass(frozen=True)
class Split:
    grid: tuple[int, ...]
    side_by_side: bool
    walkers: int
    chains: tuple[int, ...] = SECTORS  # the sectors that have any

    @property
    def domains(self) -> int:
        return math.prod(self.grid)

    @property
    def teams(self) -> int:
        return (1 + self.side_by_side) * self.walkers

    @property
    def ranks(self) -> int:
        return self.domains * self.teams

    def slots(self, rank: int) -> dict[int, int]:
        """Of the walkers that this rank's team holds, by sector."""
        team = rank // self.domains
        places = team, self.teams - 1 - team
        return {sector: places[sector] for sector in self.chains if places[sector] < self.walkers}

    def __str__(self) -> str:
        domains = f"{counted(self.domains, 'domain')} ({'×'.join(map(str, self.grid))})"
        walkers = counted(self.walkers, "walker")
        if self.chains != SECTORS:
            return f"{domains}, {walkers} in |Q| = 1"
        order = "side by side" if self.side_by_side else "in turn"
        return f"{domains}, the sectors {order}, {walkers} per sector"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _efficient_counts(lattice: Sequence[int], ranks: int) -> list[int]:
    """Those whose domains are large enough, and can be halved for as many lanes as the lattice."""
    sites = math.prod(lattice)
    counts = usable_rank_counts(lattice, min(max(sites // _SMALLEST_DOMAIN, 1), ranks))
    return [n for n in counts if sites // n % math.gcd(sites, _MOST_LANES) == 0]


def _domain_counts(config: Config, ranks: int) -> list[int]:
    grid = config.parallel.grid
    if not config.lattice:
        if grid and math.prod(grid) > 1:
            raise InputError("parallel.grid: this model has no lattice to cut. Remove it.")
        return [1]
    if not grid:
        counts = usable_rank_counts if config.parallel.walkers else _efficient_counts
        return counts(config.lattice, ranks)
    if any(extent % n for n, extent in zip(grid, config.lattice, strict=True)):
        raise InputError(
            f"parallel.grid: {grid} does not divide the lattice {config.lattice}. "
            "Give a divisor of each extent, or leave the grid out."
        )
    return [math.prod(grid)]


def _best(run: RunDescription, counts: list[int], ranks: int) -> tuple[int, int, int] | None:
    """Domains, sector groups and walkers: busy enough, with few walkers, then as busy as can be."""
    config, wanted = run.config, run.config.parallel
    order = wanted.sectors if run.sectors == SECTORS else "in_turn"
    if run.chains.holds_sectors and not (order or wanted.walkers):
        order = "in_turn"  # the sectors differ in cost, so side by side one would end early

    def candidates() -> Iterator[tuple[int, int, int]]:
        for domains in counts:
            for groups in {None: (1, 2), "in_turn": (1,), "side_by_side": (2,)}[order]:
                walkers = wanted.walkers or ranks // (domains * groups)
                if 0 < domains * groups * walkers <= ranks:
                    yield domains, groups, walkers

    def merit(option: tuple[int, int, int]) -> tuple[float, int, int, bool, int]:
        domains, groups, walkers = option
        used = math.prod(option)
        small = bool(config.lattice) and math.prod(config.extents) < domains * _SMALLEST_DOMAIN
        return (
            -min(used / ranks, _BUSY),
            walkers,
            -used,
            small and domains > 1 and groups == 1,
            groups,
        )

    return min(candidates(), key=merit, default=None)


def choose_split(run: RunDescription, ranks: int) -> Split:
    config = run.config
    counts = _domain_counts(config, ranks)
    best = _best(run, counts, ranks)
    if best is None:
        wanted = config.parallel
        given = ", ".join(f"parallel.{k}" for k, v in wanted.model_dump().items() if v)
        needed = counts[0] * (1 + (wanted.sectors == "side_by_side")) * (wanted.walkers or 1)
        raise InputError(
            f"{given}: this split needs {needed} ranks, but the job has {ranks}. "
            "Start more ranks, or leave the split to the program."
        )
    domains, groups, walkers = best
    grid = config.parallel.grid or choose_grid(config.lattice or (1, 1, 1, 1), domains)
    return Split(tuple(grid), groups == 2, walkers, run.sectors)


def busy_splits(run: RunDescription, ranks: int) -> dict[int, Split]:
    """By rank counts that leave none idle, about a factor of two apart, up to a second walker."""
    config = run.config
    domains = usable_rank_counts(config.extents, ranks)
    most = 0 if config.parallel.walkers else max(_domain_counts(config, ranks))
    found: dict[int, Split] = {}
    for count in sorted({*domains, *(2 * n for n in domains)}):
        if count < 2 * max(found, default=0):
            continue
        try:
            split = choose_split(run, count)
        except InputError:  # the configuration fixes a split that needs more
            continue
        if split.ranks == count and (split.walkers == 1 or count > most):
            found[count] = split
            if split.walkers > 1:
                break
    return found


def idle_report(run: RunDescription, split: Split, ranks: int) -> str | None:
    """How many ranks idle, and the nearest rank counts at which none would."""
    if split.ranks == ranks:
        return None
    counts = _domain_counts(run.config, 2 * ranks)

    def nearest(numbers: range) -> list[int]:
        full = (n for n in numbers if math.prod(_best(run, counts, n) or [0]) == n)
        return [n for n in [next(full, None)] if n]

    better = nearest(range(ranks - 1, 0, -1)) + nearest(range(ranks + 1, 2 * ranks + 1))
    return (
        f"{ranks - split.ranks} of the {ranks} ranks will be idle; "
        f"with {' or '.join(map(str, better))} none would be"
    )
