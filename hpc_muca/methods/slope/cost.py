"""The slope method's cost law. It needs no round trips, and only settles at each coupling."""

from __future__ import annotations

import math

from hpc_muca.methods.cost import Forecast, Timings, chain_costs, ratio_forecast
from hpc_muca.methods.method import Method

_FEWEST_BLOCKS = 60  # for a reliable error


def slope_forecast(method: Method, timings: Timings, error: float) -> Forecast:
    chains, slope = chain_costs(method, timings, error, lambda _: math.inf), method.config.slope
    fewest = _FEWEST_BLOCKS * max(chain.length for chain in chains)
    return ratio_forecast(method, chains, [slope.points * slope.settling] * len(chains), fewest)
