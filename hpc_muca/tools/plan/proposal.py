"""What a proposal for computing time needs: core-hours, disk space and the job's settings."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hpc_muca.jobs.extension import growths
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import Timings
from hpc_muca.parallel.memory import FIELD_BYTES, bytes_per_rank
from hpc_muca.parallel.split import Split

_CHECKPOINTS = 3  # the last two, and the one that is being written
_SAVED_FIELD_BYTES, _UPDATE_BYTES, _SHELL_BYTES = 576, 200, 36  # per site, update and shell
_SAFETY, _SHORTEST_JOB, _LONGEST_JOB = 2.0, 0.25, 24.0  # a factor on the time, and hours
_MEMORY_MARGIN = 1.3


@dataclass(frozen=True)
class Proposal:
    """For a reliable result at the asked error, by the configured method."""

    updates: int
    anchor_updates: int | None
    preparation_core_hours: float  # thermalisation, building and burn-in
    production_core_hours: float
    anchor_core_hours: float
    core_hours: float
    disk_gigabytes: float
    wall_hours: float
    jobs: int
    sbatch: str  # the options for the job script


def _disk(run: RunDescription, split: Split, updates: int) -> float:
    config, sectors = run.config, len(run.sectors)
    sites = math.prod(config.extents)
    made = updates * (len(run.sampling.couplings) if run.method.runs_at_rows else sectors)
    saved = made // config.save.every if config.save.every else 0
    shells = _SHELL_BYTES * max(config.extents[1:]) if run.chains.needs.measurements.shells else 0
    fields = _CHECKPOINTS * sectors * split.walkers * FIELD_BYTES + saved * _SAVED_FIELD_BYTES
    return fields * sites + made * (_UPDATE_BYTES + shells)


def with_anchor(run: RunDescription) -> list[RunDescription]:
    """Return the run, and after it its anchor if it has one."""
    return [run, run.anchor] if run.anchor else [run]


def job_options(ranks: int, wall_hours: float, memory: float) -> tuple[int, str]:
    """How many jobs it takes, and their options for sbatch. The memory is in bytes per rank."""
    limit = min(max(_SAFETY * wall_hours, _SHORTEST_JOB), _LONGEST_JOB)
    time = "{}:{:02}:00".format(*divmod(math.ceil(4 * limit) * 15, 60))
    megabytes = math.ceil(_MEMORY_MARGIN * memory / 1e8) * 100
    return math.ceil(
        wall_hours / limit
    ), f"--ntasks={ranks} --time={time} --mem-per-cpu={megabytes}M"


def proposal(
    run: RunDescription, timings: Timings, error: float, split: Split, seeds: int = 1
) -> Proposal:
    """With an anchor the error is that of χ itself, and the two runs share it at the least cost.

    The updates and the jobs are those of each seed, and the core-hours and the disk those of all.
    """
    runs = with_anchor(run)
    forecasts = [each.forecast(timings, error) for each in runs]
    lengths = [forecast.updates_for(error) for forecast in forecasts]
    if anchor := len(runs) > 1:
        variances = [f.variance / n for f, n in zip(forecasts, lengths, strict=True)]
        costs = [f.per_update * n for f, n in zip(forecasts, lengths, strict=True)]
        room = max(error**2 - forecasts[0].floor ** 2, variances[0])
        lengths = [math.ceil(n) for n in growths(variances, costs, room) * lengths]
    lengths = [math.ceil(n / seeds) for n in lengths]
    hours = [forecast.hours(n) for forecast, n in zip(forecasts, lengths, strict=True)]
    preparation = forecasts[0].hours(0)
    # Only one team prepares each sector, or else every walker has to do so for itself.
    serial = sum(forecast.hours(0) for forecast in forecasts)
    wall = serial / min(split.ranks, 2 * split.domains) + (sum(hours) - serial) / split.ranks
    disk = sum(_disk(each, split, n) for each, n in zip(runs, lengths, strict=True))
    return Proposal(
        lengths[0],
        lengths[1] if anchor else None,
        seeds * preparation,
        seeds * (hours[0] - preparation),
        seeds * sum(hours[1:]),
        seeds * sum(hours),
        seeds * disk / 1e9,
        wall,
        *job_options(split.ranks, wall, bytes_per_rank(run, split)),
    )
