"""Comparing the methods by their forecast cost, for `method: auto` and for the command `plan`."""

from collections.abc import Collection, Sequence

from hpc_muca.config.defaults import HOT, is_hot
from hpc_muca.estimators.whole_box import PlainEstimator
from hpc_muca.methods.charge.method import CHARGE
from hpc_muca.methods.cost import usual_timings
from hpc_muca.methods.description import Method, RunDescription
from hpc_muca.methods.forecast import DEFAULT_ERROR
from hpc_muca.methods.slope.method import SLOPE

# A forecast is good to a factor of about two, so a method must gain more to displace the usual one.
# The charge method must gain far more, as it gives χ only at its couplings and not as a curve. It
# is a last resort, for runs in which no estimator takes the noise out of the other two.
_LEAST_GAIN, _LEAST_GAIN_OF_CHARGE = 3, 10


def why_not(method: Method, run: RunDescription, given: Collection[str]) -> str | None:
    """Return why `auto` would never take this method in place of the run's, if there is a reason.

    `given` holds the keys that the user has set.
    """
    config, span = run.config, run.config.range
    if method is run.method:
        return None
    for key in given:
        if run.method.reads(key) and not method.reads(key):
            return f"{key} is given"
    if method is SLOPE and not is_hot(config, run.theory):
        return f"the range may reach below {HOT:g} Tc, where the slope can change quickly"
    if method is CHARGE and (config.anchor or "estimator" in given):
        return f"{'an anchor' if config.anchor else 'an estimator'} is given"
    if method is CHARGE and run.estimator.name != PlainEstimator.name:
        return "it gives no curve, and its forecast is too hopeful in a wide box"
    if method is CHARGE and span.report and span.origin not in span.report:
        return "it would not run at the reference"
    return None


def far_cheaper_method(
    run: RunDescription, alternatives: Sequence[RunDescription], given: Collection[str]
) -> Method | None:
    """Return the method that should replace the run's own, if the forecasts leave no doubt.

    They rest on counts of operations and not on a clock, so the choice is the same everywhere.
    """
    error = run.config.production.target_error or DEFAULT_ERROR

    def handicapped_hours(other: RunDescription) -> float:
        forecast = other.forecast(usual_timings(other), error)
        gain = _LEAST_GAIN_OF_CHARGE if other.method is CHARGE else _LEAST_GAIN
        return forecast.hours(forecast.updates_for(error)) * (1 if other is run else gain)

    allowed = [other for other in alternatives if not why_not(other.method, run, given)]
    best = min(allowed, key=handicapped_hours).method
    return None if best is run.method else best
