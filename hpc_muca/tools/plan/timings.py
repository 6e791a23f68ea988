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
_WIDTH_SITES = 2**12  # the volume in which the width of S is measured, to a few percent
_SECONDS_PER_TIMING = 0.2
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


def _system(
    run: RunDescription, most_sites: int, smearing: StoutSmearing
) -> tuple[RunDescription, System]:
    """Return the run on a lattice with at most so many sites, and a cold field on that lattice."""
    extents = _smaller_lattice(run.config.extents, most_sites)
    smaller = describe(run.config.with_keys({"lattice": extents, "anchor": None}))
    return smaller, smaller.theory.systems.create(ALONE, (1, 1, 1, 1), [0], smearing)[0]


def _seconds(work: Callable[[], object]) -> float:
    """Return the best processor time of some work, which other users of a login node do not swell.

    The work is done at least twice, as the first call may have to compile.
    """
    timer = timeit.Timer(work, timer=time.process_time)
    times = [timer.timeit(1), timer.timeit(1)]
    while sum(times[1:]) < _SECONDS_PER_TIMING:
        times.append(timer.timeit(1))
    return min(times)


def _variance_per_site(run: RunDescription) -> float:
    """Return var S = −d⟨S⟩/dβ per site. It hardly depends on the volume, so a small one will do.

    Trajectories cost too much to measure it, so without a heatbath it is the theory's estimate.
    """
    config = run.config
    if "heatbath" not in run.theory.updates:
        modes_per_site = run.theory.costs.degrees_of_freedom / math.prod(config.extents)
        return modes_per_site / 2 / config.range.max**2
    small, system = _system(run, _WIDTH_SITES, StoutSmearing())
    sweeper = cast(SweepableSystem, system).sweeper
    heatbath = Heatbath(config.update.overrelaxation)
    low, high = config.range.min, max(config.range.max, config.range.min + _NARROWEST)
    count = _SETTLING + _MEASURING
    means = []
    for number, weight in enumerate(map(FixedBeta, (high, low))):
        numbers = range(number * count, (number + 1) * count)
        outcomes = heatbath.block(sweeper, 0.0, weight, _STREAM, numbers)
        means.append(sum(outcome.action for outcome in outcomes[_SETTLING:]) / _MEASURING)
    return abs(means[1] - means[0]) / (high - low) / math.prod(small.config.extents)


def _with_heatbath(config: Config, system: SweepableSystem) -> tuple[float, float]:
    """Return the seconds per heatbath update, and per unit of HMC's cost."""
    heatbath, weight = Heatbath(config.update.overrelaxation), FixedBeta(config.range.min)
    hmc = Hmc(INTEGRATORS["omf4"], 0.25, 1)
    return (
        _seconds(lambda: heatbath.block(system.sweeper, 0.0, weight, _STREAM, range(3))) / 3,
        _seconds(lambda: hmc.update(system, 0.0, weight, _STREAM, 0, metropolis=False)) / hmc.cost,
    )


def _without_heatbath(run: RunDescription, system: System) -> tuple[float, float]:
    """Return NaN for the heatbath's time, and the seconds per unit of HMC's cost."""
    hmc = usual_trajectory(run)
    weight = FixedBeta(run.config.range.max)
    numbers = itertools.count()

    def update() -> None:
        hmc.update(system, 0.0, weight, _STREAM, next(numbers), metropolis=False)

    for _ in range(math.ceil(_HEATING_TIME / hmc.length)):
        update()
    return math.nan, _seconds(update) / hmc.cost


def measure_timings(run: RunDescription, smearing: StoutSmearing) -> Timings:
    """Time the run's work on this core, on a smaller lattice if need be, and scale it up.

    The force of a bias potential is timed too if `smearing`, which defines Q′, has any steps.
    """
    config = run.config
    has_heatbath = "heatbath" in run.theory.updates
    variance = _variance_per_site(run)
    smaller, system = _system(run, _MOST_SITES if has_heatbath else _MOST_HMC_SITES, smearing)
    sites = math.prod(smaller.config.extents)
    heatbath, per_cost = (
        _with_heatbath(config, cast(SweepableSystem, system))
        if has_heatbath
        else _without_heatbath(smaller, system)
    )

    def push() -> None:
        system.smeared_charge.measure()
        system.smeared_charge.push(1.0)
        system.phase_space.move(0.0)

    def end_block() -> None:
        if config.topology.constrained:
            system.check(CheckRequest(shells=smaller.chain_settings.needs.measurements.shells))
        system.observe(0.0, MeasurementContext(FixedBeta(config.range.max), _STREAM, 0, 0))

    timings = Timings(
        heatbath=heatbath,
        per_cost=per_cost,
        check=_seconds(end_block),
        bias_force=_seconds(push) / smearing.cost if smearing.steps else math.nan,
        width=math.sqrt(variance * sites),
    )
    return timings.scaled(math.prod(config.extents) / sites)
