"""Sharing the error of a continuum limit between the lattices of a study, at the least cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_muca.config.request import Request
from hpc_muca.jobs.extension import growths
from hpc_muca.methods.forecast import Forecast
from hpc_muca.parallel.memory import bytes_per_rank
from hpc_muca.schema.study import NT_LIMIT
from hpc_muca.statistics.notices import Notice
from hpc_muca.study.continuum import lattice_warnings
from hpc_muca.study.extrapolation import limit_weights
from hpc_muca.tools.plan.plan import as_configured, cautions, checked, usual_ranks
from hpc_muca.tools.plan.proposal import Proposal, job_options, proposal, with_anchor
from hpc_muca.tools.plan.timings import measure_timings

_USUAL_ERROR = 0.5


@dataclass(frozen=True)
class LatticePlan:
    lattice: Sequence[int]
    beta_min: float
    beta_max: float
    flow_time: float
    method: str
    estimator: str
    error: float  # the statistical one that it is to reach, with all its seeds
    proposal: Proposal


@dataclass(frozen=True)
class StudyPlan:
    quantity: str
    target_error: float
    seeds: int
    lattices: Sequence[LatticePlan]
    core_hours: float
    configured_core_hours: float
    disk_gigabytes: float
    sbatch: str
    warnings: Sequence[Notice]


def shared_errors(nts: Sequence[int], prices: Sequence[float], error: float) -> np.ndarray:
    """Each lattice's error, where it costs its price over the square of that.

    The weights are those of equal errors. The best ones would starve the lattices in the middle,
    which alone can test the line.
    """
    weights = limit_weights(np.array(nts), np.ones(len(nts)))
    loose = 10 * error / abs(weights)  # a start from which every lattice must grow
    variances = (weights * loose) ** 2
    return loose / np.sqrt(growths(variances.tolist(), (prices / loose**2).tolist(), error**2))


def _price(forecasts: Sequence[Forecast]) -> float:
    """Core-seconds × error², of a run and its anchor."""
    return sum(math.sqrt(each.variance * each.per_update) for each in forecasts) ** 2


def plan_study(
    requests: Sequence[Request], seeds: range, error: float | None, ranks: int | None
) -> StudyPlan:
    """All tasks of an array have one rank count, which by default suits the smallest lattice."""
    error = error or _USUAL_ERROR
    ranks = ranks or min(usual_ranks(checked(request, None)[1]) for request in requests)
    runs, splits = zip(*(checked(request, ranks) for request in requests), strict=True)
    timings = [measure_timings(run, with_anchor(run)[-1].sampling.smearing) for run in runs]
    forecasts = [
        [part.forecast(times, error) for part in with_anchor(run)]
        for run, times in zip(runs, timings, strict=True)
    ]
    extents = [run.config.extents for run in runs]
    errors = shared_errors([nt for nt, *_ in extents], [*map(_price, forecasts)], error).tolist()
    rows, hours, memory, warnings = [], 0.0, 0.0, lattice_warnings(extents)
    for n, (run, times, (own, *_)) in enumerate(zip(runs, timings, forecasts, strict=True)):
        config, total = run.config, math.hypot(errors[n], own.floor)
        span, split = config.range, splits[n][ranks]
        needed = proposal(run, times, total, split, len(seeds))
        how = config.topology.flow_time, config.method, config.estimator
        rows.append(LatticePlan(extents[n], span.min, span.max, *how, errors[n], needed))
        hours += len(seeds) * as_configured(run, times, error).core_hours
        memory = max(memory, bytes_per_rank(run, split))
        notices = cautions(requests[n], own, total)
        warnings += [notice.within(f"Nt = {extents[n][0]}: ") for notice in notices]
    tasks = ",".join(str(nt + NT_LIMIT * seed) for seed in seeds for nt, *_ in extents)
    options = job_options(ranks, max(row.proposal.wall_hours for row in rows), memory)[1]
    is_absolute = len(forecasts[0]) > 1 or runs[0].method.runs_at_rows
    return StudyPlan(
        "ln χ" if is_absolute else "ln χ(T)/χ(T₀)",
        error,
        len(seeds),
        rows,
        sum(row.proposal.core_hours for row in rows),
        hours,
        sum(row.proposal.disk_gigabytes for row in rows),
        f"--array={tasks} {options}",
        warnings,
    )
