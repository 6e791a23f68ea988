"""Sharing the error of a continuum limit between the lattices of a study, at the least cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpc_muca.config.anchor_box import is_box_effect_known
from hpc_muca.config.request import Request
from hpc_muca.errors import InputError
from hpc_muca.jobs.extension import cheapest_growth_factors
from hpc_muca.methods.forecast import Forecast
from hpc_muca.schema.study import NT_LIMIT, Label
from hpc_muca.statistics.notices import Notice
from hpc_muca.study.continuum import lattice_warnings
from hpc_muca.study.extrapolation import limit_weights
from hpc_muca.study.volumes import leverage
from hpc_muca.tools.plan.jobs import Jobs, Site, choose_jobs, obstacle
from hpc_muca.tools.plan.plan import as_configured, checked_splits, plan_warnings
from hpc_muca.tools.plan.proposal import Proposal, aimed_at, forecasts_of, proposal, works_for
from hpc_muca.tools.plan.timings import measure_timings

_USUAL_ERROR = 0.5  # the statistical error of the continuum limit, unless --error gives another
_SECOND_VOLUME_SHARE = 0.5  # what the noise of a second volume may add, in units of that error


@dataclass(frozen=True)
class LatticePlan:
    """The forecast for one lattice of a study."""

    lattice: Sequence[int]
    beta_min: float
    beta_max: float
    flow_time: float
    method: str
    estimator: str
    error: float  # the statistical error that the lattice is to reach, with all its seeds
    proposal: Proposal


@dataclass(frozen=True)
class StudyPlan:
    """All that the command `plan` reports for a study."""

    quantity: str  # the name of what is extrapolated to the continuum
    target_error: float  # the statistical error of that limit
    seeds: int  # the number of runs on each lattice
    lattices: Sequence[LatticePlan]
    core_hours: float  # the cost of reaching the target error
    configured_core_hours: float  # the cost of the study exactly as it is configured
    disk_gigabytes: float
    jobs: Jobs
    sbatch: str  # the options for the job script, with one task of an array for each run
    # The job script's RUNS, as Nt:seed, if the usual indices of 100 × seed + Nt will not do.
    runs: Sequence[str] | None
    obstacle: str | None  # why no reasonable job finishes the study, and what would
    warnings: Sequence[Notice]


def shared_errors(nts: Sequence[int], prices: Sequence[float], error: float) -> np.ndarray:
    """Return the lattices' errors that give the continuum limit this error at the least cost.

    A lattice costs its price divided by the square of its error. The lattices enter the limit with
    the weights of a fit with equal errors. The optimal weights would leave hardly any time for the
    lattices in the middle, which alone can test the straight line in 1/Nt².
    """
    weights = limit_weights(np.array(nts), np.ones(len(nts)))
    loose = 10 * error / abs(weights)  # a start from which every lattice must grow
    variances = (weights * loose) ** 2
    factors = cheapest_growth_factors(variances.tolist(), (prices / loose**2).tolist(), error**2)
    return np.asarray(loose / np.sqrt(factors))


def _price(forecasts: Sequence[Forecast]) -> float:
    """Return core-seconds × error² for a run and its anchor, if they share the error at best."""
    return sum(math.sqrt(each.variance * each.per_update) for each in forecasts) ** 2


def _array(labels: Sequence[Label], seeds: range, site: Site) -> tuple[str, Sequence[str] | None]:
    """Return the indices of the job array, and the list of runs if they only count through it."""
    runs = [(nt, seed) for seed in seeds for nt in labels]
    if len(runs) > site.largest_array:
        raise InputError(
            f"the study has {len(runs)} runs, and an array at most {site.largest_array} tasks. "
            "Give fewer study.seeds, or a larger --largest-array if the site allows it."
        )
    indices = [nt + NT_LIMIT * seed for nt, seed in runs if isinstance(nt, int)]
    if len(indices) == len(runs) and max(indices) < site.largest_array:
        return ",".join(map(str, indices)), None
    return f"0-{len(runs) - 1}", [f"{nt}:{seed}" for nt, seed in runs]


def plan_study(
    labelled: Mapping[Label, Request],
    seeds: range,
    error: float | None,
    ranks: int | None,
    site: Site,
) -> StudyPlan:
    """Time this machine, and forecast what it takes to reach this error in the continuum limit.

    There is one request for each lattice. A second volume comes last. All tasks of a job array have
    the same number of ranks.
    """
    error = error or _USUAL_ERROR
    labels, requests = [*labelled], [*labelled.values()]
    for request in requests:
        checked_splits(request, ranks)
    # Any target of the runs themselves stays in force, and their anchors' boxes must allow it too.
    runs = aimed_at(requests, min(error, requests[0].config.production.target_error or error))
    nts = [label for label in labels if isinstance(label, int)]  # those of the limit
    indices, listed_runs = _array(labels, seeds, site)
    timings = [measure_timings(run, (run.anchor or run).sampling.smearing) for run in runs]
    forecasts = [forecasts_of(*each, error) for each in zip(runs, timings, strict=True)]
    errors = shared_errors(nts, [*map(_price, forecasts[: len(nts)])], error).tolist()
    for second in (run.config.extents for run in runs[len(nts) :]):
        first = runs[nts.index(second[0])].config.extents
        errors.append(_SECOND_VOLUME_SHARE * error / leverage(first, second))
    works = [works_for(*each, len(seeds)) for each in zip(runs, timings, errors, strict=True)]
    jobs = choose_jobs(works, site, ranks)
    is_absolute = runs[0].anchor or runs[0].method.runs_at_rows
    measures_volume = len(runs) > len(nts) and all(
        is_box_effect_known(run, run.anchor.config.range.min) for run in runs if run.anchor
    )
    warnings = lattice_warnings(
        [run.config.extents for run in runs[: len(nts)]], () if measures_volume else ("volume",)
    )
    plans = []
    for n, run in enumerate(runs):
        config = run.config
        plans.append(
            LatticePlan(
                lattice=config.extents,
                beta_min=config.range.min,
                beta_max=config.range.max,
                flow_time=config.topology.flow_time,
                method=config.method,
                estimator=config.estimator,
                error=errors[n],
                proposal=proposal(works[n], jobs, len(seeds)),
            )
        )
        notices = plan_warnings(requests[n])
        warnings += [notice.with_prefix(f"Nt = {labels[n]}: ") for notice in notices]
    return StudyPlan(
        quantity="ln χ" if is_absolute else "ln χ(T)/χ(T₀)",
        target_error=error,
        seeds=len(seeds),
        lattices=plans,
        core_hours=sum(each.proposal.core_hours for each in plans),
        configured_core_hours=sum(
            len(seeds) * as_configured(request.run, times, error).core_hours
            for request, times in zip(requests, timings, strict=True)
        ),
        disk_gigabytes=sum(each.proposal.disk_gigabytes for each in plans),
        jobs=jobs,
        sbatch=" ".join([f"--array={indices}", *jobs.options]),
        runs=listed_runs,
        obstacle=obstacle(works, site, jobs, error),
        warnings=warnings,
    )
