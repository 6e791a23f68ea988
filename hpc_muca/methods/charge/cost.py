"""The charge method's cost law, for ln(Z1/Z0) at each of its couplings."""

from __future__ import annotations

from typing import NamedTuple

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.methods.charge.sampler import free_block_length, steered_cost
from hpc_muca.methods.cost import usual_trajectory
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import Forecast, Timings
from hpc_muca.sampling.builder import BUILDING_TRIPS
from hpc_muca.statistics.reliability import FEWEST_ROUND_TRIPS


class _Trip(NamedTuple):
    """A round trip between the sectors."""

    error: float  # of ln(Z1/Z0), from one
    time: float  # at Nt = 6, of molecular dynamics. An update by the heatbath counts as 1.
    growth: float  # the power of Nt


_BY_SWEEPS, _BY_FORCE = _Trip(1.4, 220.0, 1.0), _Trip(1.6, 350.0, 3.0)


def charge_forecast(run: RunDescription, timings: Timings, error: float) -> Forecast:
    config = run.config
    count, stages, hmc = len(run.sampling.couplings), config.thermalisation, usual_trajectory(run)
    algorithm: Hmc | Heatbath = hmc
    law, plain, duration = _BY_FORCE, timings.per_cost * hmc.cost, hmc.length
    if config.charge.steering == "sweeps":
        algorithm, plain = Heatbath(config.update.overrelaxation), timings.heatbath
        law, duration = _BY_SWEEPS, 1.0
    update = steered_cost(run, algorithm, plain, timings.bias_force / costs.BIAS_FORCE)
    update += timings.check / free_block_length(run, algorithm, 0)
    trip = law.time / duration * (config.extents[0] / 6) ** law.growth
    thermalising = 2 * (stages.heating + stages.tuning + stages.measuring) * (plain + timings.check)
    preparation = count * (thermalising + BUILDING_TRIPS * trip * update)
    return Forecast(preparation, count * update, law.error**2 * trip, FEWEST_ROUND_TRIPS * trip)
