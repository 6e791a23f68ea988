"""The charge method's cost law, for ln(Z1/Z0) at each of its couplings."""

from __future__ import annotations

from hpc_muca.analysis.reliability import FEWEST_ROUND_TRIPS
from hpc_muca.dynamics import costs
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.methods.charge.sampler import free_block_length, steered_cost
from hpc_muca.methods.cost import Forecast, Timings, usual_trajectory
from hpc_muca.methods.method import Method
from hpc_muca.sampling.builder import BUILDING_TRIPS

_TRIP_ERROR = 1.6  # of ln(Z1/Z0), from one round trip between the sectors
_TRIP_TIME = 350.0  # of molecular dynamics at Nt = 6. A heatbath update counts as 1.
_SWEEPS_DURATION = 1.2  # of an update by sweeps, in those units
_TRIP_GROWTH = 3  # the power of Nt


def charge_forecast(method: Method, timings: Timings) -> Forecast:
    config = method.config
    count, stages, hmc = len(method.couplings), config.thermalisation, usual_trajectory(config)
    algorithm: Hmc | Heatbath = hmc
    plain, duration = timings.per_cost * hmc.cost, hmc.length
    if config.update.algorithm == "heatbath":
        algorithm, plain, duration = Heatbath(config.update.overrelaxation), timings.heatbath, 1.0
    if config.charge.steering == "sweeps":
        duration = _SWEEPS_DURATION
    update = steered_cost(method, algorithm, plain, timings.bias_force / costs.PUSH)
    update += timings.check / free_block_length(method, algorithm, 0)
    trip = _TRIP_TIME / duration * (config.extents[0] / 6) ** _TRIP_GROWTH
    thermalising = 2 * (stages.heating + stages.tuning + stages.measuring) * (plain + timings.check)
    preparation = count * (thermalising + BUILDING_TRIPS * trip * update)
    return Forecast(preparation, count * update, _TRIP_ERROR**2 * trip, FEWEST_ROUND_TRIPS * trip)
