"""The multicanonical method's cost law. Its round trips take the square of the range."""

from __future__ import annotations

import math
from functools import partial

from hpc_muca.analysis.reliability import FEWEST_ROUND_TRIPS
from hpc_muca.methods.cost import Forecast, Timings, chain_costs, ratio_forecast
from hpc_muca.methods.method import Method
from hpc_muca.methods.multicanonical.survey import diffusion_time
from hpc_muca.sampling.builder import BUILDING_TRIPS


def multicanonical_forecast(method: Method, timings: Timings, error: float) -> Forecast:
    span = method.config.range
    widths = (span.max - span.min) * timings.width
    chains = chain_costs(method, timings, error, partial(diffusion_time, widths))
    trips = [chain.round_trip + 4 * chain.length for chain in chains]
    building = (
        BUILDING_TRIPS if method.config.weight.builder == "paper" else 1.5
    )  # with the burn-in
    forecast = ratio_forecast(
        method, chains, [building * trip for trip in trips], FEWEST_ROUND_TRIPS * max(trips)
    )
    tails = 1 + math.sqrt(2 * math.pi) / widths  # the chain also spends time beyond the range
    return forecast._replace(variance=forecast.variance * tails)
