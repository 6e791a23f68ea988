"""The benchmark, which times each piece of work in turn for several rounds and keeps its best time.

A machine's speed drifts, so only figures from one run can be compared with each other.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from llvmlite import binding

from hpc_muca.errors import InputError
from hpc_muca.kernels.target import VECTOR_BITS
from hpc_muca.lattice.domain import Domain
from hpc_muca.parallel.hosts import compile_once
from hpc_muca.parallel.memory import check_memory
from hpc_muca.parallel.world import World
from hpc_muca.theories.yang_mills.system import exercise_kernels
from hpc_muca.tools.bench.openqcd import time_openqcd
from hpc_muca.tools.bench.quarks import quark_subjects
from hpc_muca.tools.bench.subjects import Specimen, peak_subject

_ROUNDS = 5
_SECONDS_PER_TIMING = 0.05  # short work is repeated for this long in each round


@dataclass(frozen=True)
class Benchmark:
    """The results of the benchmark. Unless noted, a mapping has the names of the work as keys."""

    lattice: Sequence[int]
    grid: Sequence[int]  # the number of ranks along each direction
    cpu: str
    vector_bits: int  # the width of the SIMD vectors that the kernels use
    compilation_seconds: float  # the time to compile the kernels, or to load them from the cache
    peak_multiply_adds_per_ns: Mapping[str, float]  # one core's limit, in "double" and "single"
    ns_per_link: Mapping[str, float]  # the best time, divided by the links of one rank
    fraction_of_peak: Mapping[str, float]  # the speed of the arithmetic, as a share of that limit
    openqcd_ns_per_link: Mapping[str, float] | None = None  # None unless openQCD was timed
    times_as_fast_as_openqcd: Mapping[str, float] | None = None  # openQCD's time divided by ours


def best_time(world: World, work: Callable[[], object]) -> float:
    """Repeat the work, and return the fewest seconds that the slowest rank took. Collective."""
    best, spent = math.inf, 0.0
    while spent < _SECONDS_PER_TIMING:
        if world.size > 1:
            world.comm.Barrier()
        start = time.perf_counter()
        work()
        seconds = max(world.broadcast(world.gather(time.perf_counter() - start)))
        best, spent = min(best, seconds), spent + seconds
    return best


def benchmark(world: World, lattice: Sequence[int], openqcd: Path | None) -> Benchmark:
    """Time the production code on this lattice, and also openQCD's `ym1` if its path is given.

    Times are per link of one rank, so on several ranks they include the cost of communication.
    Collective.
    """
    if openqcd and world.size > 1:
        raise InputError("--openqcd compares one core with one core. Run it without mpirun.")
    check_memory(world, lattice, world.size / 3, "bench")  # for both precisions and the quarks
    domain = Domain(lattice, world.comm)
    # openQCD runs first, so that a wrong program is refused before the kernels are compiled.
    openqcd_runs = [time_openqcd(openqcd, lattice)] if openqcd else []
    start = time.perf_counter()
    for mixed in (True, False):
        compile_once(world, partial(exercise_kernels, mixed))
    compilation_seconds = time.perf_counter() - start

    specimen = Specimen(domain, mixed=True)
    subjects = Specimen(domain, mixed=False, twin=specimen).subjects() | specimen.subjects()
    subjects |= quark_subjects(specimen)
    peak_work = {np.dtype(dtype): peak_subject(dtype) for dtype in (np.float64, np.float32)}
    world.on_root(lambda: [work() for work, _ in peak_work.values()])  # one rank compiles first
    links = 4 * math.prod(domain.local)
    ns_per_link = dict.fromkeys(subjects, math.inf)
    peaks = dict.fromkeys(peak_work, 0.0)  # the most multiply-adds per ns in each precision
    for _ in range(_ROUNDS):
        for name, subject in subjects.items():
            subject.prepare()
            seconds = best_time(world, subject.work) / subject.pieces()
            ns_per_link[name] = min(ns_per_link[name], 1e9 * seconds / links)
        for dtype, (work, multiply_adds) in peak_work.items():
            peaks[dtype] = max(peaks[dtype], 1e-9 * multiply_adds / best_time(world, work))
        if openqcd:
            openqcd_runs.append(time_openqcd(openqcd, lattice))

    openqcd_ns = speedups = None
    if openqcd:
        openqcd_ns = {name: min(run[name] for run in openqcd_runs) for name in openqcd_runs[0]}
        speedups = {
            name: openqcd_ns[prefix] / ns_per_link[name]
            for prefix in openqcd_ns
            for name in ns_per_link
            if name.startswith(prefix)
        }
    return Benchmark(
        lattice=lattice,
        grid=domain.grid,
        cpu=binding.get_host_cpu_name(),
        vector_bits=VECTOR_BITS,
        compilation_seconds=compilation_seconds,
        peak_multiply_adds_per_ns={
            "double": peaks[np.dtype(np.float64)],
            "single": peaks[np.dtype(np.float32)],
        },
        ns_per_link=ns_per_link,
        fraction_of_peak={
            name: subject.multiply_adds / ns_per_link[name] / peaks[subject.dtype]
            for name, subject in subjects.items()
            if subject.multiply_adds
        },
        openqcd_ns_per_link=openqcd_ns,
        times_as_fast_as_openqcd=speedups,
    )
