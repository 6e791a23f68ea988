"""Timing each kind of work for a forecast, briefly and on one core."""

import itertools
import math
import time
import timeit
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
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.system import CheckRequest, SweepableSystem, System
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.schema.config import Config

_MOST_SITES = 2**17  # the largest volume that is timed; beyond it, the cost per link is constant
_MOST_HMC_SITES = 2**14  # the smaller limit for a theory whose field only HMC can thermalise
_SECONDS_PER_TIMING = 0.3
_STREAM = Stream(0)
_SETTLING, _MEASURING = 15, 10  # the updates that are discarded, and then averaged, at a coupling
_HEATING_TIME = 8.0  # the molecular-dynamics time that makes a cold field rough enough to time
_NARROWEST = 0.2  # the least distance of the two couplings whose ⟨S⟩ give the width of S


def _smaller_lattice(lattice: list[int], most_sites: int) -> list[int]:
    """Return a lattice with at most so many sites, by roughly halving the longest extents."""
    extents = list(lattice)
    while math.prod(extents) > most_sites:
        extents[extents.index(max(extents))] = max(extents) // 8 * 4
    return extents


def _seconds(work: Callable[[], object]) -> float:
    """Return the best processor time of some work, which other users of a login node do not swell.

    The first call does not count, as it may have to compile.
    """
    work()
    timer = timeit.Timer(work, timer=time.process_time)
    times = [timer.timeit(1)]
    while sum(times) < _SECONDS_PER_TIMING:
        times.append(timer.timeit(1))
    return min(times)


def _with_heatbath(config: Config, system: SweepableSystem) -> tuple[float, float, float]:
    """Return the seconds per heatbath update and per unit of HMC's cost, and var S = −d⟨S⟩/dβ."""
    heatbath = Heatbath(config.update.overrelaxation)
    hmc = Hmc(INTEGRATORS["omf4"], 0.5, 2)
    low, high = config.range.min, max(config.range.max, config.range.min + _NARROWEST)
    count = _SETTLING + _MEASURING
    means = []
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
    """Return NaN for the heatbath's time, the seconds per unit of HMC's cost, and var S.

    Trajectories cost too much to measure that variance, so it is the theory's estimate.
    """
    hmc = usual_trajectory(run)
    weight = FixedBeta(run.config.range.max)
    numbers = itertools.count()

    def update() -> None:
        hmc.update(system, 0.0, weight, _STREAM, next(numbers), metropolis=False)

    for _ in range(math.ceil(_HEATING_TIME / hmc.length)):
        update()
    return (
        math.nan,
        _seconds(update) / hmc.cost,
        run.theory.costs.degrees_of_freedom / 2 / weight.beta**2,
    )


def measure_timings(run: RunDescription, smearing: StoutSmearing) -> Timings:
    """Time the run's work on this core, on a smaller lattice if need be, and scale it up.

    The force of a bias potential is timed too if `smearing`, which defines Q′, has any steps.
    """
    config = run.config
    has_heatbath = "heatbath" in run.theory.updates
    extents = _smaller_lattice(config.extents, _MOST_SITES if has_heatbath else _MOST_HMC_SITES)
    smaller = describe(config.with_keys({"lattice": extents}))
    system = smaller.theory.systems.create(ALONE, (1, 1, 1, 1), [0], smearing)[0]
    heatbath, per_cost, variance = (
        _with_heatbath(config, cast(SweepableSystem, system))
        if has_heatbath
        else _without_heatbath(smaller, system)
    )

    def push() -> None:
        system.smeared_charge.measure()
        system.smeared_charge.push(1.0)
        system.phase_space.move(0.0)

    def end_block() -> None:
        system.begin_block()
        if config.topology.constrained:
            system.check(CheckRequest(shells=smaller.chain_settings.needs.measurements.shells))
        system.observe(0.0, MeasurementContext(FixedBeta(config.range.max), _STREAM, 0, 0))

    timings = Timings(
        heatbath=heatbath,
        per_cost=per_cost,
        check=_seconds(end_block),
        bias_force=_seconds(push) / smearing.cost if smearing.steps else math.nan,
        width=math.sqrt(variance),
    )
    return timings.scaled(math.prod(config.extents) / math.prod(extents))
