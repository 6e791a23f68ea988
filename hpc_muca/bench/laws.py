"""How the cost of an error scales, well above Tc. `docs/performance.md` tests these laws."""

from __future__ import annotations

import math
from typing import NamedTuple

from hpc_muca.analysis.local_rule import Windows
from hpc_muca.analysis.reliability import FEWEST_ROUND_TRIPS
from hpc_muca.dynamics.costs import PUSH
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.tuning import FIRST_LENGTH
from hpc_muca.run.config import Config
from hpc_muca.run.preparation import settings, shell_header
from hpc_muca.sampling import survey
from hpc_muca.sampling.charge import free_block_length
from hpc_muca.sampling.interval import BIAS_PER_LEAK, UNSEEN, Motion


class Habits(NamedTuple):
    """Of an update, as measured."""

    time: float  # in which S loses its memory
    mobility: float
    plain: float  # the variance of the mean of S over N updates, times N / var(S)
    improved: float  # the same with the control variate
    leak: float  # from |Q| = 1 at Nt = 6


_HABITS = {"heatbath": Habits(0.9, 1.0, 1.9, 0.22, 0.31), "hmc": Habits(2.3, 0.9, 4.7, 1.2, 0.03)}
_LEAK_FALL = 0.64  # of its logarithm, per unit of Nt
_CONTROLLED = 0.35  # what the control variate leaves of the variance of block ends
_CLINGING = 1.5  # rejections come in runs, which adds to the variance in |Q| = 1
_STEPS = {"leapfrog": 0.04, "omf2": 0.11, "omf4": 0.4}  # on 10⁴ sites
_FALL = 13  # −d ln(Z1/Z0)/dβ
_FEWEST_BLOCKS, _BUILDING_TRIPS = 60, 12
_TRIP_ERROR = 1.6  # of ln(Z1/Z0), from one round trip between the sectors
_TRIP_TIME = 350.0  # of molecular dynamics at Nt = 6. A heatbath update counts as 1.
_TRIP_GROWTH = 3  # the power of Nt
_LOCAL_VARIANCE, _LOCAL_GROWTH = 525.0, 3.3  # of D, times the updates, at Nt = 8; its power of Nt
_NEAREST_FLOOR = 1.1


class Timings(NamedTuple):
    """Core-seconds on the whole lattice, and what the timing has shown of S."""

    heatbath: float
    per_cost: float  # of HMC, per unit of `dynamics.costs`
    check: float
    bias_force: float
    width: float


class Forecast(NamedTuple):
    """Preparation and updates cost core-seconds, and the error falls as 1/√updates."""

    preparation: float
    per_update: float
    variance: float  # times the updates
    fewest: float  # updates, for a reliable error
    floor: float = 0.0  # the systematic error

    def error(self, updates: int) -> float:
        return math.sqrt(self.variance / updates + self.floor**2)

    def reaches(self, error: float) -> bool:
        return error >= _NEAREST_FLOOR * self.floor

    def updates_for(self, error: float) -> int:
        """Or for the least error that is worth reaching."""
        room = max(error, _NEAREST_FLOOR * self.floor) ** 2 - self.floor**2
        return math.ceil(max(self.variance / room, self.fewest))

    def hours(self, updates: int) -> float:
        return (self.preparation + updates * self.per_update) / 3600


def _trajectory(config: Config, length: float) -> Hmc:
    integrator = INTEGRATORS[config.update.integrator]
    size = (math.prod(config.extents) / 1e4) ** (0.5 / integrator.order)
    steps = math.ceil(length * size / _STEPS[config.update.integrator])
    return Hmc(integrator, length, config.update.steps or steps)


def ratio_forecast(config: Config, timings: Timings, is_slope: bool, error: float) -> Forecast:
    """For the change in ln χ across the whole range. The error sets how much bias is allowed."""
    habits, stages, span = _HABITS[config.update.algorithm], config.thermalisation, config.range
    update, widths = timings.heatbath, (span.max - span.min) * timings.width
    if config.update.algorithm == "hmc":
        hmc = _trajectory(config, config.update.trajectory_length or FIRST_LENGTH)
        update = timings.per_cost * hmc.cost
    chosen = settings(config)
    allowed = error / (_FALL * (span.max - span.min)) / 3
    preparation = per_update = variance = fewest = 0.0
    for sector in config.sectors:
        leak = sector * habits.leak * math.exp(-_LEAK_FALL * (config.extents[0] - 6))
        trip = survey.diffusion_time(widths, habits.mobility * math.exp(-leak))
        seen = Motion(max(leak, UNSEEN[sector] / 2 / stages.measuring), habits.time, trip)
        inside, given = chosen.uses_every_update, config.topology.check_every
        seen = seen._replace(local=chosen.longest_local_block)
        seen = seen._replace(round_trip=math.inf) if is_slope else seen
        length = given[sector] if given else seen.interval(sector, inside, timings.check / update)
        inside &= BIAS_PER_LEAK[sector] * -math.expm1(-leak * length) <= allowed
        controlled = config.estimator in ("improved", "control_variate", "local")
        each = (habits.plain, habits.improved)[controlled] if inside else _CONTROLLED**controlled
        samples = float(Motion(leak, habits.time).samples(length, inside)) / length
        variance += each * _CLINGING**sector / samples * widths**2
        cost, trip = update + timings.check / length, trip + 4 * length
        per_update += cost
        thermalising = 2 * (stages.heating + stages.measuring)
        preparation += thermalising * (update + timings.check / min(length, 5))
        if is_slope:
            preparation += cost * config.slope.points * config.slope.settling
        else:
            preparation += (
                cost * trip * (_BUILDING_TRIPS if config.weight.builder == "paper" else 1.5)
            )
        fewest = max(fewest, _FEWEST_BLOCKS * length if is_slope else FEWEST_ROUND_TRIPS * trip)
    tails = 1 if is_slope else 1 + math.sqrt(2 * math.pi) / widths
    floor = 0.0
    if config.is_local:
        variance = _LOCAL_VARIANCE * (config.extents[0] / 8) ** _LOCAL_GROWTH
        variance *= (span.max - span.min) ** 2 * habits.improved / _HABITS["heatbath"].improved
        windows = Windows(config.extents[0], **shell_header(config))
        floor = windows.bias_bound * _FALL * (span.max - span.min)
    return Forecast(preparation, per_update, variance * tails, fewest, floor)


def configured_forecast(config: Config, timings: Timings) -> Forecast:
    """With the estimators that the error after `production.updates` allows."""
    is_slope = config.method == "slope"
    best = ratio_forecast(config, timings, is_slope, math.inf)
    error = math.sqrt(best.variance / config.production.updates)
    return ratio_forecast(config, timings, is_slope, error)


def charge_forecast(config: Config, timings: Timings) -> Forecast:
    """For ln(Z1/Z0) at each of the couplings."""
    count, stages = len(config.couplings), config.thermalisation
    hmc = _trajectory(config, config.update.trajectory_length or FIRST_LENGTH)
    algorithm: Hmc | Heatbath = hmc
    plain, duration = timings.per_cost * hmc.cost, hmc.length
    if config.update.algorithm == "heatbath":
        algorithm, plain, duration = Heatbath(config.update.overrelaxation), timings.heatbath, 1.0
    pushes = hmc.steps + 1 if config.charge.steering == "force" else 1 / PUSH
    length = free_block_length(settings(config), algorithm, 0)
    update = plain + pushes * timings.bias_force + timings.check / length
    trip = _TRIP_TIME / duration * (config.extents[0] / 6) ** _TRIP_GROWTH
    thermalising = 2 * (stages.heating + stages.tuning + stages.measuring) * (plain + timings.check)
    preparation = count * (thermalising + _BUILDING_TRIPS * trip * update)
    return Forecast(preparation, count * update, _TRIP_ERROR**2 * trip, FEWEST_ROUND_TRIPS * trip)
