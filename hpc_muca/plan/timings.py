"""Timing each kind of work for a forecast, briefly and on one core."""

from __future__ import annotations

import math

from hpc_muca.bench.timing import best_time
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.domain import ALONE
from hpc_muca.methods.cost import Timings
from hpc_muca.parallel.world import World
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.schema.config import Config
from hpc_muca.theories.registry import theory_of

_MOST_SITES = 2**17  # of the lattice that is timed; beyond, the cost per link no longer grows
_SETTLING, _MEASURING = 15, 10  # updates at each of two couplings
_NARROWEST = 0.2  # between those


def _stand_in(lattice: list[int]) -> list[int]:
    extents = list(lattice)
    while math.prod(extents) > _MOST_SITES:
        extents[extents.index(max(extents))] = max(extents) // 8 * 4
    return extents


def measure_timings(config: Config, smearing: int) -> Timings:
    extents, stream = _stand_in(config.extents), Stream(0)
    smaller = theory_of(config.model_copy(update={"lattice": extents}))
    system = smaller.systems(ALONE, (1, 1, 1, 1), [0], smearing)[0]
    scale = math.prod(config.extents) / math.prod(extents)
    heatbath, hmc = Heatbath(config.update.overrelaxation), Hmc(INTEGRATORS["omf4"], 0.5, 2)
    low, high = config.range.min, max(config.range.max, config.range.min + _NARROWEST)
    means, count = [], _SETTLING + _MEASURING
    for number, weight in enumerate(map(FixedBeta, (high, low))):
        numbers = range(number * count, (number + 1) * count)
        outcomes = heatbath.block(system.sweeper, 0.0, weight, stream, numbers)
        means.append(sum(outcome.action for outcome in outcomes[_SETTLING:]) / _MEASURING)

    def push() -> None:
        system.smeared_charge.measure()
        system.smeared_charge.push(1.0)
        system.phase_space.move(0.0)

    work = (
        lambda: heatbath.block(system.sweeper, 0.0, weight, stream, range(4)),
        lambda: hmc.update(system, 0.0, weight, stream, 0, metropolis=False),
        system.check,
        push,
    )
    # The first round compiles.
    times = [scale * min(best_time(World(ALONE), each) for _ in range(3)) for each in work]
    width = math.sqrt(scale * abs(means[1] - means[0]) / (high - low))  # var S = −d⟨S⟩/dβ
    check = times[2] * config.topology.constrained
    return Timings(times[0] / 4, times[1] / hmc.cost, check, times[3], width)
