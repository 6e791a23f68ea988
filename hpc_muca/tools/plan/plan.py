"""The command `plan`, which forecasts a run's memory, ranks and core-hours under each method.

An error is always that of ln χ, or of its change across the range.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hpc_muca.config.advice import advice
from hpc_muca.config.method_choice import why_not
from hpc_muca.config.request import Request
from hpc_muca.config.resolving import alternatives
from hpc_muca.errors import InputError
from hpc_muca.jobs.target import configured_forecast
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import Timings
from hpc_muca.parallel.memory import bytes_per_rank
from hpc_muca.parallel.split import Split, busy_splits, choose_split
from hpc_muca.run.beginning import first_record
from hpc_muca.schema.values import expand_home
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage.gauge_files import FieldChoice
from hpc_muca.tools.plan.jobs import Site, choose_jobs, obstacle
from hpc_muca.tools.plan.proposal import Proposal, aimed_at, proposal, statistical_error, works_for
from hpc_muca.tools.plan.timings import measure_timings

_USUAL_ERROR = 0.1  # the error to plan for, if neither --error nor the configuration gives one
_MOST_RANKS = 1024  # the limit up to which numbers of ranks are suggested
_HOT = 1.5  # the T/Tc from which the scaling laws of the forecast hold
_TRIED_WITH_QUARKS = 6 * 16**3  # the most sites on which the charge method has run with quarks
_TIME_A_SHORT_RUN = (
    "For a better figure, make a short run with --set production.updates=1000, and read its cost "
    "from hpc-muca status."
)


@dataclass(frozen=True)
class MethodCost:
    """What one method needs for a reliable result with the target error."""

    method: str
    updates: int  # the value of `production.updates`
    core_hours: float
    not_automatic: str | None  # why `method: auto` would not take it, however cheap it is


@dataclass(frozen=True)
class AsConfigured:
    """The forecast for the run exactly as it is configured, whatever the target error."""

    method: str
    updates: int
    error: float
    reliable: bool  # whether the run is long enough for its error to be trusted
    core_hours: float  # the total, including the anchor's run


@dataclass(frozen=True)
class RankCount:
    """How the run would use one number of ranks."""

    ranks: int
    split: str  # the division into domains, sectors and walkers, in words
    idle: int  # the number of ranks that would have no work
    gigabytes_per_rank: float


@dataclass(frozen=True)
class Plan:
    """All that the command reports for a single run."""

    lattice: Sequence[int]
    has_sectors: bool  # without them, a run gives no χ and has no error to aim for
    target_error: float
    methods: Sequence[MethodCost]
    as_configured: AsConfigured
    proposal: Proposal
    obstacle: str | None  # why no reasonable job carries out that proposal, and what would
    ranks: Sequence[RankCount]
    warnings: Sequence[Notice]


def _method_cost(
    other: RunDescription, request: Request, timings: Timings, error: float
) -> MethodCost:
    forecast = other.forecast(timings, error)
    updates = forecast.updates_for(error)
    reason = why_not(other.method, request.run, request.given)
    return MethodCost(other.method.name, updates, forecast.hours(updates), reason)


def as_configured(run: RunDescription, timings: Timings, error: float) -> AsConfigured:
    """Forecast the run with the length or target of its own keys. Only an anchor uses `error`."""
    forecast, updates = configured_forecast(run, timings)
    hours = forecast.hours(updates)
    if anchor := run.anchor:
        hours += run.anchor_forecast(timings, error).hours(anchor.config.production.updates or 0)
    is_reliable = updates >= forecast.fewest
    return AsConfigured(run.method.name, updates, forecast.error(updates), is_reliable, hours)


def _is_untried_charge_run(run: RunDescription) -> bool:
    """Return whether a run has the charge method, on more sites than were tried with quarks."""
    has_bias = run.method.reads("charge.steering")
    return has_bias and math.prod(run.config.extents) > _TRIED_WITH_QUARKS


def plan_warnings(request: Request) -> list[Notice]:
    """Return the reasons to doubt a run's forecast, and the advice on its keys."""
    notices = []
    if (request.run.theory.temperature(request.config.range.min) or 0) < _HOT:
        text = (
            f"the range begins below {_HOT} Tc, where the chains are slower than the forecast "
            "assumes, by up to ten times."
        )
        notices.append(Notice(Code.NEAR_TC, text, _TIME_A_SHORT_RUN))
    if request.config.quarks and not request.run.theory.observables.has_lifted_quarks:
        text = (
            "the quarks are sampled at their own masses, without quarks.lifted_mass. Light quarks "
            "then need more integration steps than the forecast assumes."
        )
        notices.append(Notice(Code.ROUGH_FORECAST, text, _TIME_A_SHORT_RUN))
    if request.config.quarks and any(map(_is_untried_charge_run, request.run.with_anchor)):
        text = (
            "with quarks, the charge method's cost has been measured only up to 6×16³. On this "
            "lattice its chains may change their sector far more rarely than the forecast assumes."
        )
        remedy = (
            "Before the whole work, make a run with method: charge at the anchor's temperature, "
            "and read from its log how many updates a round trip takes."
        )
        notices.append(Notice(Code.ROUGH_FORECAST, text, remedy))
    return notices + advice(request.run, request.given)


def checked_splits(request: Request, ranks: int | None) -> dict[int, Split]:
    """Check a request as its run would, and return how that run would split its ranks.

    The result has some numbers of ranks that leave none idle, and `ranks` if that is given.
    """
    run, config = request.run, request.config
    first_record(request, lambda _: None)  # this refuses a `weight.reuse` that does not fit
    if not config.lattice:
        raise InputError(
            f"{request.source}: model: there is no plan for {config.model}. Just run it."
        )
    for sector, path in enumerate(config.start.paths):
        if path:
            FieldChoice(expand_home(path), config.lattice, sector).open()
    try:
        asked = {ranks: choose_split(run, ranks)} if ranks else {}
        return dict(sorted((asked | busy_splits(run, _MOST_RANKS)).items()))
    except InputError as problem:
        raise InputError(f"{request.source}: {problem}") from None


def _gigabytes_per_rank(run: RunDescription, ranks: int) -> float:
    return max(bytes_per_rank(each, choose_split(each, ranks)) for each in run.with_anchor) / 1e9


def plan_run(request: Request, error: float | None, ranks: int | None, site: Site) -> Plan:
    """Time this machine, and forecast what it takes to reach this error at this site."""
    run = request.run
    splits = checked_splits(request, ranks)
    error = error or run.config.production.target_error or _USUAL_ERROR
    (aimed,) = aimed_at([request], error)
    statistical = statistical_error(aimed, error)
    others = alternatives(run)
    # Only the charge method's smearing has any steps, so the maximum is that one.
    timings = measure_timings(run, max(other.sampling.smearing for other in others))
    works = works_for(aimed, timings, statistical)
    jobs = choose_jobs([works], site, ranks)
    splits[jobs.ranks] = choose_split(run, jobs.ranks)
    return Plan(
        lattice=run.config.extents,
        has_sectors=run.config.topology.constrained,
        target_error=error,
        methods=[_method_cost(other, request, timings, error) for other in others],
        as_configured=as_configured(run, timings, error),
        proposal=proposal(works, jobs),
        obstacle=obstacle([works], site, jobs, error),
        ranks=[
            RankCount(count, str(split), count - split.ranks, _gigabytes_per_rank(aimed, count))
            for count, split in sorted(splits.items())
        ],
        warnings=plan_warnings(request),
    )
