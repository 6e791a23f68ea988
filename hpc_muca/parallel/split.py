"""How the ranks of a job are shared out: domains × sectors side by side × walkers.

A team is the ranks that hold one lattice, each with one domain of it. It holds a walker of one
sector if the sectors run side by side, and otherwise a walker of each. A team consists of
consecutive ranks, which tend to share a host.

A slot is the index of a walker within its sector. The slots of Q = 0 count from the first team and
those of |Q| = 1 from the last, so that the first walkers of both can always work at the same time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hpc_muca.errors import InputError
from hpc_muca.lattice.domain import choose_grid, usable_rank_counts
from hpc_muca.methods.description import RunDescription
from hpc_muca.phrases import counted, crossed
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.schema.config import Config

_SMALLEST_DOMAIN = 4096  # in sites; below it, halos cost more than further walkers waste
_MOST_LANES = 16  # in the widest vectors of any CPU, so that the split is the same on all
_BUSY = 0.85  # the share of ranks that must work; the rest may idle for fewer, longer chains


@dataclass(frozen=True)
class Split:
    """One way to share out the ranks. Those beyond `ranks` are idle."""

    grid: tuple[int, ...]  # the number of domains along t, x, y and z
    side_by_side: bool  # whether each sector has teams of its own
    walkers: int  # per sector
    sectors_run: tuple[int, ...] = SECTORS  # the sectors in which chains run

    @property
    def domains(self) -> int:
        return math.prod(self.grid)

    @property
    def teams(self) -> int:
        return 2 * self.walkers if self.side_by_side else self.walkers

    @property
    def ranks(self) -> int:
        return self.domains * self.teams

    def slots(self, rank: int) -> dict[int, int]:
        """Return the slots of the walkers that this rank's team holds, by sector."""
        team = rank // self.domains
        slots = team, self.teams - 1 - team
        return {
            sector: slots[sector] for sector in self.sectors_run if slots[sector] < self.walkers
        }

    def __str__(self) -> str:
        domains = f"{counted(self.domains, 'domain')} ({crossed(self.grid)})"
        walkers = counted(self.walkers, "walker")
        if self.sectors_run != SECTORS:
            return f"{domains}, {walkers} in |Q| = 1"
        order = "side by side" if self.side_by_side else "in turn"
        return f"{domains}, the sectors {order}, {walkers} per sector"


def _efficient_counts(lattice: Sequence[int], ranks: int) -> list[int]:
    """Return the numbers of domains, up to `ranks`, into which the lattice is cut efficiently.

    Each domain must be large enough, and must fill as many vector lanes as the whole lattice would.
    """
    sites = math.prod(lattice)
    counts = usable_rank_counts(lattice, min(max(sites // _SMALLEST_DOMAIN, 1), ranks))
    return [n for n in counts if sites // n % math.gcd(sites, _MOST_LANES) == 0]


def _domain_counts(config: Config, ranks: int) -> list[int]:
    """Return the numbers of domains that the configuration allows on this many ranks."""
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
    """Return the best numbers of domains, sector groups and walkers, or None if nothing fits.

    `counts` lists the allowed numbers of domains. There are two groups if the sectors run side by
    side. The best split keeps enough ranks busy, then has the fewest walkers, then uses the most
    ranks.
    """
    config, wanted = run.config, run.config.parallel
    order = wanted.sectors if run.sectors == SECTORS else "in_turn"
    if run.chain_settings.keeps_sectors and not (order or wanted.walkers):
        order = "in_turn"  # the sectors differ in cost, so side by side one would end early

    options = [
        (domains, groups, wanted.walkers or ranks // (domains * groups))
        for domains in counts
        for groups in {None: (1, 2), "in_turn": (1,), "side_by_side": (2,)}[order]
    ]

    def merit(option: tuple[int, int, int]) -> tuple[float, int, int, bool, int]:
        domains, groups, walkers = option
        used = math.prod(option)
        has_small_domains = (
            bool(config.lattice) and math.prod(config.extents) < domains * _SMALLEST_DOMAIN
        )
        return (
            -min(used / ranks, _BUSY),
            walkers,
            -used,
            has_small_domains and domains > 1 and groups == 1,
            groups,
        )

    return min((each for each in options if 0 < math.prod(each) <= ranks), key=merit, default=None)


def choose_split(run: RunDescription, ranks: int) -> Split:
    """Return the best split that the configuration allows, or raise `InputError` if none fits."""
    config = run.config
    counts = _domain_counts(config, ranks)
    best = _best(run, counts, ranks)
    if best is None:
        wanted = config.parallel
        given = ", ".join(f"parallel.{key}" for key, value in wanted.model_dump().items() if value)
        needed = counts[0] * (2 if wanted.sectors == "side_by_side" else 1) * (wanted.walkers or 1)
        raise InputError(
            f"{given}: this split needs {needed} ranks, but the job has {ranks}. "
            "Start more ranks, or leave the split to the program."
        )
    domains, groups, walkers = best
    grid = config.parallel.grid or choose_grid(config.lattice or (1, 1, 1, 1), domains)
    return Split(tuple(grid), groups == 2, walkers, run.sectors)


def busy_splits(run: RunDescription, ranks: int) -> dict[int, Split]:
    """Return some splits that leave no rank idle, by their numbers of ranks.

    These numbers are at least a factor of two apart, and end with the first that has several
    walkers. `ranks` limits the number of domains.
    """
    config = run.config
    domains = usable_rank_counts(config.extents, ranks)
    most_domains = 0 if config.parallel.walkers else max(_domain_counts(config, ranks))
    splits: dict[int, Split] = {}
    for count in sorted({*domains, *(2 * n for n in domains)}):
        if count < 2 * max(splits, default=0):
            continue
        try:
            split = choose_split(run, count)
        except InputError:  # the configuration fixes a split that needs more
            continue
        if split.ranks == count and (split.walkers == 1 or count > most_domains):
            splits[count] = split
            if split.walkers > 1:
                break
    return splits


def idle_report(run: RunDescription, split: Split, ranks: int) -> str | None:
    """Return a line that says how many ranks are idle, and with which numbers none would be."""
    if split.ranks == ranks:
        return None
    counts = _domain_counts(run.config, 2 * ranks)

    def fills(number: int) -> bool:
        return math.prod(_best(run, counts, number) or [0]) == number

    below = next(filter(fills, range(ranks - 1, 0, -1)), None)
    above = next(filter(fills, range(ranks + 1, 2 * ranks + 1)), None)
    return (
        f"{ranks - split.ranks} of the {ranks} ranks will be idle; "
        f"with {' or '.join(str(number) for number in (below, above) if number)} none would be"
    )
