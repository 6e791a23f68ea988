"""Timing each kind of work for a forecast, briefly and on one core."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import cast

from hpc_muca.config.resolving import describe
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import MeasurementContext
from hpc_muca.lattice.domain import ALONE
from hpc_muca.methods.cost import usual_trajectory
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import Timings
from hpc_muca.parallel.world import World
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.system import SweepableSystem, System
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.schema.config import Config
from hpc_muca.tools.bench.timing import best_time

_MOST_SITES = 2**17  # of the lattice that is timed; beyond, the cost per link no longer grows
_MOST_COSTLY_SITES = 2**14  # likewise, where it must be thermalised by HMC
_STREAM = Stream(0)
_SETTLING, _MEASURING = 15, 10  # updates at each of two couplings
_NARROWEST = 0.2  # between those


def _stand_in(lattice: list[int], most: int) -> list[int]:
    extents = list(lattice)
    while math.prod(extents) > most:
        extents[extents.index(max(extents))] = max(extents) // 8 * 4
    return extents


def _seconds(work: Callable[[], object]) -> float:
    """The first round compiles."""
    return min(best_time(World(ALONE), work) for _ in range(3))


def _with_heatbath(config: Config, system: SweepableSystem) -> tuple[float, float, float]:
    """The seconds of a heatbath update and of a unit of HMC's cost, and var S = −d⟨S⟩/dβ."""
    heatbath, hmc = Heatbath(config.update.overrelaxation), Hmc(INTEGRATORS["omf4"], 0.5, 2)
    low, high = config.range.min, max(config.range.max, config.range.min + _NARROWEST)
    means, count = [], _SETTLING + _MEASURING
    for number, weight in enumerate(map(FixedBeta, (high, low))):
        numbers = range(number * count, (number + 1) * count)
        outcomes = heatbath.block(system.sweeper, 0.0, weight, _STREAM, numbers)
        means.append(sum(outcome.action for outcome in outcomes[_SETTLING:]) / _MEASURING)
    return (
        _seconds(lambda: heatbath.block(system.sweeper, 0.0, weight, _STREAM, range(4))) / 4,
        _seconds(lambda: hmc.update(system, 0.0, weight, _STREAM, 0, metropolis=False)) / hmc.cost,
        abs(means[1] - means[0]) / (high - low),
    )


def _without_heatbath(run: RunDescription, system: System) -> tuple[float, float, float]:
    """The same. Trajectories are too dear to measure the width of S, so it is the usual one."""
    hmc, weight = usual_trajectory(run), FixedBeta(run.config.range.max)
    numbers = itertools.count()

    def update() -> None:
        hmc.update(system, 0.0, weight, _STREAM, next(numbers), metropolis=False)

    for _ in range(_SETTLING):
        update()
    return math.nan, _seconds(update) / hmc.cost, run.theory.costs.modes / 2 / weight.beta**2


def measure_timings(run: RunDescription, smearing: StoutSmearing) -> Timings:
    config, sweeps = run.config, "heatbath" in run.theory.updates
    extents = _stand_in(config.extents, _MOST_SITES if sweeps else _MOST_COSTLY_SITES)
    smaller = describe(config.with_keys({"lattice": extents}))
    system = smaller.theory.systems.create(ALONE, (1, 1, 1, 1), [0], smearing)[0]
    scale = math.prod(config.extents) / math.prod(extents)
    found = (
        _with_heatbath(config, cast(SweepableSystem, system))
        if sweeps
        else _without_heatbath(smaller, system)
    )
    heatbath, per_cost, variance = (scale * x for x in found)

    def push() -> None:
        system.smeared_charge.measure()
        system.smeared_charge.push(1.0)
        system.phase_space.move(0.0)

    check = _seconds(system.check) * config.topology.constrained
    if config.quarks:  # whose measurements come with each check
        context = MeasurementContext(FixedBeta(config.range.max), _STREAM, 0, 0)
        check += _seconds(lambda: system.observe(0.0, context))
    bias_force = _seconds(push) if smearing.steps else math.nan
    return Timings(heatbath, per_cost, scale * check, scale * bias_force, math.sqrt(variance))
