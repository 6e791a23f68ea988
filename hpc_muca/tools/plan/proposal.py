"""What a proposal for computing time needs: core-hours, disk space and the job's settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_muca.config.anchor_box import MOST_OF_BOX, usual_aspect
from hpc_muca.config.request import Request
from hpc_muca.config.resolving import describe
from hpc_muca.errors import InputError
from hpc_muca.jobs.extension import cheapest_growth_factors
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import Forecast, Timings
from hpc_muca.parallel.memory import FIELD_BYTES
from hpc_muca.parallel.split import Split, choose_split
from hpc_muca.physics.box import box_error
from hpc_muca.tools.plan.jobs import Jobs, Work

_CHECKPOINTS = 3  # the checkpoints on disk are the last two, and the one that is being written
_SAVED_FIELD_BYTES = 576  # the size of a saved gauge field, per site
_UPDATE_BYTES, _SHELL_BYTES = 200, 36  # what one update stores, and what each shell adds to that


@dataclass(frozen=True)
class Proposal:
    """What the configured method needs for a reliable result with the target error."""

    updates: int  # the value of `production.updates`
    anchor_updates: int | None  # the value of `anchor.updates`, if an anchor must be run
    anchor_aspect: float | None  # the value of `anchor.aspect`, if that must be set
    preparation_core_hours: float  # for thermalisation, building the weight and the burn-in
    production_core_hours: float
    anchor_core_hours: float
    core_hours: float  # the sum of those three
    disk_gigabytes: float
    ranks: int
    nodes: int | None  # if the cores per node are known
    wall_hours: float
    jobs: int  # the number of successive jobs that the wall time needs
    sbatch: str  # the options for the job script


def _disk_bytes(work: Work, split: Split) -> float:
    """Estimate the size of the checkpoints, saved fields and samples of a run of this length."""
    run, updates = work.run, work.updates
    config, sectors = run.config, len(run.sectors)
    sites = math.prod(config.extents)
    made = updates * (len(run.sampling.couplings) if run.method.runs_at_rows else sectors)
    saved = made // config.save.every if config.save.every else 0
    shells = (
        _SHELL_BYTES * max(config.extents[1:])
        if run.chain_settings.needs.measurements.shells
        else 0
    )
    fields = _CHECKPOINTS * sectors * split.walkers * FIELD_BYTES + saved * _SAVED_FIELD_BYTES
    return fields * sites + made * (_UPDATE_BYTES + shells)


def aimed_at(requests: Sequence[Request], error: float) -> list[RunDescription]:
    """Return the runs with their anchors in boxes that suit this error, unless the user has chosen.

    The runs are one alone or those of a study, which all have the same `anchor.aspect`.
    """
    runs = [request.run for request in requests]
    if any("anchor.aspect" in set(each.given) - set(each.automatic) for each in requests):
        return runs
    anchored = [run for run in runs if run.anchor]
    narrow = [usual_aspect(run.config, run.theory, error) for run in anchored]
    if not any(narrow) and not any(map(_anchor_aspect, anchored)):
        return runs  # every anchor has its run's own box, and is to keep it
    aspect = max(each or _whole_aspect(run) for each, run in zip(narrow, anchored, strict=True))
    return [
        describe(run.config.with_keys({"anchor.aspect": aspect})) if run.anchor else run
        for run in runs
    ]


def _whole_aspect(run: RunDescription) -> int:
    """Return a value of `anchor.aspect` that gives the anchor the run's own box."""
    nt, *space = run.config.extents
    return math.ceil(max(space) / nt)


def _anchor_aspect(run: RunDescription) -> float | None:
    return run.config.anchor.aspect if run.config.anchor else None


def forecasts_of(run: RunDescription, timings: Timings, error: float) -> list[Forecast]:
    """Return the forecast of the run, and after it that of its anchor if it has one."""
    own = run.forecast(timings, error)
    return [own, run.anchor_forecast(timings, error)] if run.anchor else [own]


def statistical_error(run: RunDescription, error: float) -> float:
    """Return what the anchor's box leaves of an error of ln χ, or refuse if it leaves nothing."""
    of_box = box_error(run.anchor.config.extents, run.config.extents) if run.anchor else 0.0
    if of_box > MOST_OF_BOX * error:
        raise InputError(
            f"anchor.aspect: so narrow a box gives an error of {of_box:.2g} by itself, and the "
            f"target is {error:g}. Remove the key, or plan for a larger --error."
        )
    return math.sqrt(error**2 - of_box**2)


def works_for(run: RunDescription, timings: Timings, error: float, seeds: int = 1) -> list[Work]:
    """Return the run and any anchor, at the lengths with which so many seeds reach this error.

    With an anchor, the error is that of ln χ itself, and the two runs share it at the least cost.
    """
    runs = run.with_anchor
    forecasts = forecasts_of(run, timings, error)
    errors = np.array([error])
    if run.anchor:
        lengths = [forecast.updates_for(error) for forecast in forecasts]
        variances = np.array([f.error(n) ** 2 for f, n in zip(forecasts, lengths, strict=True)])
        costs = [f.per_update * n for f, n in zip(forecasts, lengths, strict=True)]
        errors = np.sqrt(variances / cheapest_growth_factors(variances.tolist(), costs, error**2))
    return [
        Work(each, forecast, math.ceil(forecast.updates_for(share) / seeds))
        for each, forecast, share in zip(runs, forecasts, errors.tolist(), strict=True)
    ]


def proposal(works: Sequence[Work], jobs: Jobs, seeds: int = 1) -> Proposal:
    """Return what so many seeds of a run and its anchor take on the ranks of these jobs.

    The updates, the wall time and the jobs are those of each seed. The core-hours and the disk
    space are those of all seeds.
    """
    own, *anchors = works
    preparation = own.forecast.hours(0)
    splits = [choose_split(work.run, jobs.ranks) for work in works]
    wall_hours = sum(map(Work.wall_hours, works, splits))
    return Proposal(
        updates=own.updates,
        anchor_updates=anchors[0].updates if anchors else None,
        anchor_aspect=_anchor_aspect(own.run),
        preparation_core_hours=seeds * preparation,
        production_core_hours=seeds * (own.core_hours - preparation),
        anchor_core_hours=seeds * sum(anchor.core_hours for anchor in anchors),
        core_hours=seeds * sum(work.core_hours for work in works),
        disk_gigabytes=seeds * sum(map(_disk_bytes, works, splits)) / 1e9,
        ranks=jobs.ranks,
        nodes=jobs.nodes,
        wall_hours=wall_hours,
        jobs=math.ceil(jobs.count * wall_hours / jobs.wall_hours),
        sbatch=" ".join(jobs.options),
    )
