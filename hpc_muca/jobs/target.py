"""The error at which a run ends, and the forecast of what it costs to get there."""

import math

from hpc_muca.methods.cost import RATIO_FALL, usual_timings
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import (
    ANCHORED_ERROR,
    DEFAULT_ERROR,
    LENGTH_MARGIN,
    Forecast,
    Timings,
)

# Below this share of a ratio, the local estimator's error falls only slowly. Across a wide range
# the default target is therefore no smaller.
_LOCAL_SHARE = 0.03


def _least_default(run: RunDescription) -> float:
    """Return the error below which the default target does not go, however small it usually is."""
    span = run.config.range
    return (
        round(_LOCAL_SHARE * RATIO_FALL * (span.max - span.min), 2)
        if run.estimator.usual_error
        else 0.0
    )


def target_error(run: RunDescription) -> float | None:
    """Return the error that a run must reach, or None if it just makes `production.updates`."""
    production = run.config.production
    if production.target_error or production.updates:
        return production.target_error
    if run.anchor:
        return round(max(ANCHORED_ERROR, math.hypot(DEFAULT_ERROR, _least_default(run))), 2)
    return max(DEFAULT_ERROR, _least_default(run))


def configured_forecast(run: RunDescription, timings: Timings) -> tuple[Forecast, int]:
    """Return the forecast of the run as it is configured, and the updates that it will make."""
    best = run.forecast(timings, math.inf)
    updates = run.config.production.updates or 1
    target = target_error(run)
    # The error decides which estimators are allowed, as their bias must be small beside it.
    forecast = run.forecast(timings, min(target or math.inf, math.sqrt(best.variance / updates)))
    if target and (needed := forecast.updates_for(target)) > updates:
        updates = math.ceil(LENGTH_MARGIN * needed)  # as when the run extends itself
    return forecast, updates


def _cost_forecast(run: RunDescription) -> str:
    """Return a line with the forecast cost of a run and its anchor on a typical machine."""
    forecast, updates = configured_forecast(run, usual_timings(run))
    hours = forecast.hours(updates)
    if run.anchor:
        of_anchor = run.anchor_forecast(usual_timings(run), DEFAULT_ERROR)
        hours += of_anchor.hours(of_anchor.updates_for(DEFAULT_ERROR))
    amount = f"{hours:,.0f}" if hours >= 10 else f"{hours:.2g}"
    return (
        f"a rough forecast is {updates:,} updates and {amount} core-hours in all; "
        "hpc-muca plan times this machine for a better one"
    )


def length_announcement(run: RunDescription) -> list[str]:
    """Return the lines that tell the user when a run without a fixed length will end."""
    if not (target := target_error(run)):
        return []
    goal = "the run goes on until its errors are reliable"
    quicker = "--set production.updates=1000, whose errors may be unreliable"
    if run.config.topology.constrained:
        goal += f" and at most {target:g} in ln χ"
        quicker = f"--set production.target_error={2 * target:g}, or {quicker}"
    lines = [goal, _cost_forecast(run)] if run.config.lattice else [goal]
    return [*lines, f"for a quicker, rougher result, add {quicker}"]
