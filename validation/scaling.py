"""How the cost per link of a trajectory (OMF2, 8 steps) depends on ranks, halos and volume.

    mpirun -n 2 python validation/scaling.py

Each comparison alternates its two sides in one run, and takes the best time of each.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from mpi4py import MPI

from hpc_muca.lattice.domain import Domain, choose_grid
from hpc_muca.parallel.world import World
from hpc_muca.tools.bench.subjects import Specimen
from hpc_muca.tools.bench.timing import best_time

PAPER, SHARE = (10, 32, 32, 36), (10, 8, 8, 9)
LATENCY, GLOBAL_SUM, BANDWIDTH = 2e-6, 30e-6, 1e9  # assumed: seconds, seconds, bytes/s per rank
WORLD, ALONE = World(MPI.COMM_WORLD), World(MPI.COMM_SELF)


def compare(world: World, title: str, first: Domain, second: Domain, rounds: int) -> None:
    for precision in ("mixed", "double"):
        works: list[tuple[Callable[[], object], int]] = []
        for domain in (first, second):
            specimen = Specimen(domain, precision == "mixed", heating=2)
            work = specimen.subjects()[f"trajectory_{precision}"].work
            works.append((work, 4 * math.prod(domain.local)))
        times = [[1e9 * best_time(world, w) / links for w, links in works] for _ in range(rounds)]
        a, b = map(min, zip(*times, strict=True))
        if world.is_root:
            print(f"{title}, {precision}: {a:.0f} and {b:.0f} ns per link; ratio {a / b:.2f}")


def alone() -> None:
    halos = Domain(SHARE, ALONE.comm, through_mpi=(1, 2, 3))
    compare(ALONE, "10×8×8×9 with halos, and 8⁴", halos, Domain((8,) * 4, ALONE.comm), 20)
    large = Domain(PAPER, ALONE.comm), Domain((16,) * 4, ALONE.comm)
    compare(ALONE, "10×32²×36, and 16⁴", *large, 6)
    for ranks in (64, 128, 256, 512, 1024):
        grid = choose_grid(PAPER, ranks)
        local = [extent // n for extent, n in zip(PAPER, grid, strict=True)]
        cut = [mu for mu, n in enumerate(grid) if n > 1]
        specimen = Specimen(Domain(local, ALONE.comm, through_mpi=cut), mixed=True, heating=2)
        work = specimen.subjects()["trajectory_mixed"].work
        seconds = min(best_time(ALONE, work) for _ in range(10))
        sizes = [
            4 * (part.stop - part.start)
            for part in specimen.engine.fast.halo.exchange.messages.values()
        ]
        # 17 forces, then the action in double precision, and two sums of momenta. Nothing overlaps.
        network = 18 * len(sizes) * LATENCY + 19 * sum(sizes) / BANDWIDTH + 20 * GLOBAL_SUM
        print(
            f"{math.prod(grid)} ranks, {local} each: {1e3 * seconds:.2f} ms per mixed trajectory; "
            f"{len(sizes)} messages and {sum(sizes) / 1e3:.0f} kB per force; "
            f"forecast on a network {1e3 * (seconds + network):.1f} ms"
        )


shared = Domain(PAPER, WORLD.comm)
compare(
    WORLD, "two independent halves, and two ranks", Domain(shared.local, ALONE.comm), shared, 15
)
WORLD.on_root(alone)
