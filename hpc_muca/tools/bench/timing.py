"""The benchmark. Everything is timed in turn, round after round, and the best time counts.

A machine's speed drifts, so only figures from one run can be compared with each other.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from llvmlite import binding

from hpc_muca.errors import InputError
from hpc_muca.kernels.target import VECTOR_BITS
from hpc_muca.lattice.domain import Domain
from hpc_muca.parallel.memory import check_memory
from hpc_muca.parallel.nodes import compile_once
from hpc_muca.parallel.world import World
from hpc_muca.theories.yang_mills.system import exercise_kernels
from hpc_muca.tools.bench.openqcd import time_openqcd
from hpc_muca.tools.bench.quarks import quark_subjects
from hpc_muca.tools.bench.subjects import Specimen, peak_subject

_ROUNDS = 5
_PATIENCE = 0.05  # seconds for which to repeat short work in each round


@dataclass(frozen=True)
class Benchmark:
    lattice: Sequence[int]
    grid: Sequence[int]
    cpu: str
    vector_bits: int
    compilation_seconds: float
    peak_multiply_adds_per_ns: Mapping[str, float]
    ns_per_link: Mapping[str, float]
    fraction_of_peak: Mapping[str, float]
    openqcd_ns_per_link: Mapping[str, float] | None = None
    times_as_fast_as_openqcd: Mapping[str, float] | None = None


def best_time(world: World, work: Callable[[], object]) -> float:
    """The shortest time of the slowest rank, over a few repeats. Collective."""
    best, spent = math.inf, 0.0
    while spent < _PATIENCE:
        if world.size > 1:
            world.comm.Barrier()
        start = time.perf_counter()
        work()
        seconds = max(world.broadcast(world.gather(time.perf_counter() - start)))
        best, spent = min(best, seconds), spent + seconds
    return best


def benchmark(world: World, lattice: Sequence[int], openqcd: Path | None) -> Benchmark:
    """Times are per link of one rank, so on more ranks they include the cost of sharing."""
    if openqcd and world.size > 1:
        raise InputError("--openqcd compares one core with one core. Run it without mpirun.")
    check_memory(world, lattice, world.size / 3, "bench")  # for both precisions and the quarks
    domain = Domain(lattice, world.comm)
    theirs = [time_openqcd(openqcd, lattice)] if openqcd else []
    start = time.perf_counter()
    for mixed in (True, False):
        compile_once(world, partial(exercise_kernels, mixed))
    compilation = time.perf_counter() - start

    first = Specimen(domain, mixed=True)
    subjects = Specimen(domain, mixed=False, twin=first).subjects() | first.subjects()
    subjects |= quark_subjects(first)
    limits = {np.dtype(dtype): peak_subject(dtype) for dtype in (np.float64, np.float32)}
    world.on_root(lambda: [work() for work, _ in limits.values()])  # one rank compiles first
    links = 4 * math.prod(domain.local)
    ours, peaks = dict.fromkeys(subjects, math.inf), dict.fromkeys(limits, 0.0)
    for _ in range(_ROUNDS):
        for name, subject in subjects.items():
            subject.prepare()
            seconds = best_time(world, subject.work) / subject.pieces()
            ours[name] = min(ours[name], 1e9 * seconds / links)
        for dtype, (work, count) in limits.items():
            peaks[dtype] = max(peaks[dtype], 1e-9 * count / best_time(world, work))
        theirs += [time_openqcd(openqcd, lattice)] if openqcd else []

    result = Benchmark(
        lattice,
        domain.grid,
        binding.get_host_cpu_name(),
        VECTOR_BITS,
        compilation,
        {"double": peaks[np.dtype("f8")], "single": peaks[np.dtype("f4")]},
        ours,
        {
            name: subject.multiply_adds / ours[name] / peaks[subject.dtype]
            for name, subject in subjects.items()
            if subject.multiply_adds
        },
    )
    if not theirs:
        return result
    best = {name: min(run[name] for run in theirs) for name in theirs[0]}
    ratios = {
        name: best[work] / ours[name] for work in best for name in ours if name.startswith(work)
    }
    return replace(result, openqcd_ns_per_link=best, times_as_fast_as_openqcd=ratios)
