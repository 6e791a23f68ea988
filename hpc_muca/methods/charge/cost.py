"""The charge method's cost model, for ln(Z1/Z0) at each of its couplings."""

from typing import NamedTuple

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.methods.charge.sampler import biased_update_cost, free_block_length
from hpc_muca.methods.cost import usual_trajectory
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import Forecast, Timings
from hpc_muca.sampling.builder import BUILDING_TRIPS
from hpc_muca.statistics.reliability import FEWEST_ROUND_TRIPS


class _RoundTripModel(NamedTuple):
    """What a round trip between the sectors takes and gives."""

    error: float  # the error of ln(Z1/Z0) from a single round trip
    # Its molecular-dynamics time at Nt = 6, where an update by the heatbath counts as 1.
    time: float
    growth: float  # the power of Nt with which that time grows
    warming: float = 0.0  # the power of T with which it grows above `_COLD`


_COLD = 2.7  # the T/Tc up to which a model's time holds as it is


_BY_SWEEPS = _RoundTripModel(error=1.4, time=220.0, growth=1.0)
_BY_FORCE = _RoundTripModel(error=1.6, time=350.0, growth=3.0)
# Lifted quarks were measured at the physical point, at 420 and 1,200 MeV. The growth is assumed.
_WITH_LIFTED_QUARKS = _RoundTripModel(error=1.9, time=47.0, growth=3.0, warming=2.2)


def charge_forecast(run: RunDescription, timings: Timings, error: float) -> Forecast:
    """Forecast the cost of a run. It has no systematic error, so the `error` does not matter."""
    config = run.config
    algorithm: Hmc | Heatbath
    if config.charge.steering == "sweeps":
        model = _BY_SWEEPS
        algorithm = Heatbath(config.update.overrelaxation)
        plain = timings.heatbath
    else:
        model = _WITH_LIFTED_QUARKS if run.theory.observables.has_lifted_quarks else _BY_FORCE
        algorithm = usual_trajectory(run)
        plain = timings.per_cost * algorithm.cost
    measurement = timings.bias_force / costs.BIAS_FORCE * run.sampling.smearing.cost
    update = biased_update_cost(run, algorithm, plain, measurement)
    update += timings.check / free_block_length(run, algorithm, sector=0)
    time_per_update = algorithm.length if isinstance(algorithm, Hmc) else 1.0
    trip = model.time / time_per_update * (config.extents[0] / 6) ** model.growth
    hottest = run.theory.temperature(max(run.sampling.couplings)) or _COLD
    trip *= max(hottest / _COLD, 1) ** model.warming
    phases = config.thermalisation
    thermalising = 2 * (phases.heating + phases.tuning + phases.measuring) * (plain + timings.check)
    couplings = len(run.sampling.couplings)
    return Forecast(
        preparation=couplings * (thermalising + BUILDING_TRIPS * trip * update),
        per_update=couplings * update,
        variance=model.error**2 * trip,
        fewest=FEWEST_ROUND_TRIPS * trip,
        burn_in=trip,
    )
