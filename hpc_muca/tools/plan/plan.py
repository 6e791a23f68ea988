"""Forecasting a run's memory, ranks and core-hours, under its own method and the others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hpc_muca.config.advice import advice
from hpc_muca.config.request import Request
from hpc_muca.config.resolving import charge_run, resolve
from hpc_muca.errors import InputError
from hpc_muca.jobs.target import configured_forecast
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import Forecast, Timings
from hpc_muca.methods.registry import METHODS
from hpc_muca.parallel.memory import bytes_per_rank
from hpc_muca.parallel.split import Split, busy_splits, choose_split
from hpc_muca.run.beginning import first_record
from hpc_muca.schema.values import expand_home
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage.gauge_files import FieldChoice
from hpc_muca.tools.plan.proposal import Proposal, proposal, with_anchor
from hpc_muca.tools.plan.timings import measure_timings

_USUAL_ERROR = 0.1
_MOST_RANKS = 1024
_HOT = 1.5  # Tc
_COMPARED_ALIKE = ("estimator", "update.", "topology.", "thermalisation.", "local.")


@dataclass(frozen=True)
class MethodCost:
    method: str
    updates: int
    core_hours: float


@dataclass(frozen=True)
class AsConfigured:
    method: str
    updates: int
    error: float
    reliable: bool
    core_hours: float


@dataclass(frozen=True)
class RankCount:
    ranks: int
    split: str
    idle: int
    gigabytes_per_rank: float


@dataclass(frozen=True)
class Plan:
    lattice: Sequence[int]
    target_error: float
    methods: Sequence[MethodCost]
    as_configured: AsConfigured
    proposal: Proposal
    ranks: Sequence[RankCount]
    warnings: Sequence[Notice]


def _splits(run: RunDescription, ranks: int | None) -> dict[int, Split]:
    asked = {ranks: choose_split(run, ranks)} if ranks else {}
    return dict(sorted((asked | busy_splits(run, _MOST_RANKS)).items()))


def _alternatives(own: RunDescription) -> Iterator[RunDescription]:
    """Yield the run itself, and each other method with its own defaults if it could run here."""
    config, span = own.config, own.config.range
    for method in METHODS.values():
        if method is METHODS[config.method]:
            yield own
        elif method.runs_at_rows:
            yield charge_run(config, [span.min, span.max], config.production.updates)
        elif span.min < span.max and config.topology.constrained:
            keys = {"method": method.name, "beta.min": span.min, "beta.max": span.max}
            if not own.method.runs_at_rows:  # the two ratio methods are compared on equal terms
                keys |= {k: v for k, v in config.flat.items() if k.startswith(_COMPARED_ALIKE)}
            yield resolve(config.physics | keys)


def as_configured(run: RunDescription, timings: Timings, error: float) -> AsConfigured:
    forecast, updates = configured_forecast(run, timings)
    hours = forecast.hours(updates) + sum(
        anchor.forecast(timings, error).hours(anchor.config.production.updates or 0)
        for anchor in with_anchor(run)[1:]
    )
    is_reliable = updates >= forecast.fewest
    return AsConfigured(run.method.name, updates, forecast.error(updates), is_reliable, hours)


def cautions(request: Request, own: Forecast, error: float) -> list[Notice]:
    config, found = request.config, []
    if (request.run.theory.temperature(config.range.min) or 0) < _HOT:
        text = f"below {_HOT} Tc the chains are slower than these laws say, by up to ten times."
        found.append(Notice(Code.NEAR_TC, text))
    if config.quarks:
        text = (
            "with quarks these laws are those of pure glue, and give only an order of magnitude. "
            "Light quarks need more steps than they assume: time a short run."
        )
        found.append(Notice(Code.ROUGH_FORECAST, text))
    if not own.reaches(error):
        text = (
            f"the local estimator's systematic error is about {own.floor:.2g} across this range, "
            f"so its forecasts are for an error of {own.error(own.updates_for(error)):.2g}."
        )
        found.append(Notice(Code.OUT_OF_REACH, text))
    return found + advice(request.run, request.given)


def checked(request: Request, ranks: int | None) -> tuple[RunDescription, dict[int, Split]]:
    """As far as a run checks its request, with the splits of some rank counts."""
    run, config = request.run, first_record(request, lambda _: None).config
    if not config.lattice:
        raise InputError(
            f"{request.source}: model: there is no plan for {config.model}. Just run it."
        )
    for sector, path in enumerate(config.start.paths):
        if path:
            FieldChoice(expand_home(path), config.lattice, sector).open()
    try:
        return run, _splits(run, ranks)
    except InputError as problem:
        raise InputError(f"{request.source}: {problem}") from None


def usual_ranks(splits: Mapping[int, Split]) -> int:
    """The most that need no further walkers."""
    return min(splits, key=lambda count: (splits[count].walkers, -splits[count].ranks))


def plan(request: Request, error: float | None, ranks: int | None) -> Plan:
    own, splits = checked(request, ranks)
    config = own.config
    error = error or config.production.target_error or _USUAL_ERROR
    runs = list(_alternatives(own))
    timings = measure_timings(own, max(run.sampling.smearing for run in runs))
    costs = []
    for run in runs:
        forecast = run.forecast(timings, error)
        needed = forecast.updates_for(error)
        costs.append(MethodCost(run.method.name, needed, forecast.hours(needed)))
    return Plan(
        config.extents,
        error,
        costs,
        as_configured(own, timings, error),
        proposal(own, timings, error, splits[ranks or usual_ranks(splits)]),
        [
            RankCount(count, str(split), count - split.ranks, bytes_per_rank(own, split) / 1e9)
            for count, split in splits.items()
        ],
        cautions(request, configured_forecast(own, timings)[0], error),
    )
