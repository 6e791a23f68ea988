"""How the cost of an error scales, well above Tc. `docs/performance.md` tests these laws."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.tuning import FIRST_LENGTH
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.forecast import Forecast, Timings
from hpc_muca.sampling.interval import BIAS_PER_REJECTION, UNSEEN, AutocorrelationModel
from hpc_muca.schema.config import Config
from hpc_muca.statistics.bins import TIMES_PER_BIN
from hpc_muca.statistics.reliability import FEWEST_PER_ROW, FEWEST_ROUND_TRIPS

# Seconds per link and per unit of `dynamics.costs` on a usual core: in sweeps, and in all else.
_SWEEP_SECONDS, _OTHER_SECONDS = 2e-9, 4e-9


class UpdateModel(NamedTuple):
    """Of an update, as measured."""

    time: float  # in which S loses its memory
    mobility: float
    plain: float  # the variance of the mean of S over N updates, times N / var(S)
    improved: float  # the same with the control variate
    leak: float  # from |Q| = 1 at Nt = 6


_UPDATE_MODELS = {
    "heatbath": UpdateModel(0.9, 1.0, 1.9, 0.22, 0.31),
    "hmc": UpdateModel(2.3, 0.9, 4.7, 1.2, 0.03),
}
_LEAK_FALL = 0.64  # of its logarithm, per unit of Nt
_CONTROLLED = 0.35  # what the control variate leaves of the variance of block ends
_CLINGING = 1.5  # rejections come in runs, which adds to the variance in |Q| = 1
_FALL = 13  # −d ln(Z1/Z0)/dβ
_SLOW_TIME = 25.0  # τ_int of the caloron's size at Nt = 10, in updates; it grows as Nt²
_END_SHARE = 1 / 4  # of the updates, the least on which any row rests
NARROW_RANGE = 8.0  # widths of S, across which one W does as well as windows or slopes


def usual_timings(run: RunDescription) -> Timings:
    """Estimate the timings from the counts of operations alone, without timing anything."""
    config, theory = run.config, run.theory
    links, span = 4 * math.prod(config.extents), config.range
    per_cost = links * _OTHER_SECONDS
    return Timings(
        heatbath=links * _SWEEP_SECONDS * Heatbath(config.update.overrelaxation).cost,
        per_cost=per_cost,
        check=per_cost * theory.costs.check,
        bias_force=per_cost * costs.BIAS_FORCE * run.sampling.smearing.cost,
        width=math.sqrt(theory.costs.modes / 2 / (span.min * span.max)),
    )


def usual_trajectory(run: RunDescription) -> Hmc:
    """Return a trajectory with the steps that the configuration gives, or that are usual."""
    config = run.config
    length = config.update.trajectory_length or FIRST_LENGTH
    integrator = INTEGRATORS[config.update.integrator]
    steps = math.ceil(length / integrator.usual_step(math.prod(config.extents)))
    return Hmc(integrator, length, config.update.steps or steps, forces=run.theory.costs.forces)


class ChainCost(NamedTuple):
    """Of one sector's chain, held in its sector."""

    length: int  # of its blocks
    round_trip: float  # updates
    per_update: float  # core-seconds, with the sector checks
    thermalising: float  # core-seconds
    variance: float  # of ln Z across the range, times the updates


def chain_costs(
    run: RunDescription, timings: Timings, error: float, round_trip: Callable[[float], float]
) -> list[ChainCost]:
    """`round_trip` gives the updates in one, from the mobility of S. It limits a block's length."""
    config, settings = run.config, run.chains
    model, change = _UPDATE_MODELS[config.update.algorithm], config.range.max - config.range.min
    update = timings.heatbath
    if config.update.algorithm == "hmc":
        update = timings.per_cost * usual_trajectory(run).cost
    allowed, controlled = (
        error / (_FALL * change) / 3,
        bool(run.estimator.columns),
    )
    chains = []
    for sector in run.sectors:
        leak = sector * model.leak * math.exp(-_LEAK_FALL * (config.extents[0] - 6))
        trip, inside = (
            round_trip(model.mobility * math.exp(-leak)),
            settings.needs.uses_every_update,
        )
        seen_leak = max(leak, UNSEEN[sector] / 2 / config.thermalisation.measuring)
        seen = AutocorrelationModel(seen_leak, model.time, trip, settings.needs.longest_block)
        given = config.topology.check_every
        length = given[sector] if given else seen.interval(sector, inside, timings.check / update)
        inside &= BIAS_PER_REJECTION[sector] * -math.expm1(-leak * length) <= allowed
        each = (model.plain, model.improved)[controlled] if inside else _CONTROLLED**controlled
        samples = float(AutocorrelationModel(leak, model.time).samples(length, inside)) / length
        variance = each * _CLINGING**sector / samples * (change * timings.width) ** 2
        if (own := run.estimator.slope_variance(sector)) is not None:
            variance = own * (change**2 * model.improved / _UPDATE_MODELS["heatbath"].improved)
        thermalising = 2 * (config.thermalisation.heating + config.thermalisation.measuring)
        thermalising_cost = thermalising * (update + timings.check / min(length, 5))
        per_update = update + timings.check / length
        chains.append(ChainCost(length, trip, per_update, thermalising_cost, variance))
    return chains


def _slow_mode_updates(config: Config) -> float:
    """For enough bins behind the first row, which covers only a part of the range."""
    span, model = config.range, _UPDATE_MODELS[config.update.algorithm]
    first = min((abs(beta - span.origin) for beta in span.rows if beta != span.origin), default=0)
    share = max(first / (span.max - span.min), _END_SHARE)
    time = _SLOW_TIME * (config.extents[0] / 10) ** 2 * model.time / _UPDATE_MODELS["heatbath"].time
    return TIMES_PER_BIN * time * max(FEWEST_ROUND_TRIPS, FEWEST_PER_ROW / share)


def ratio_forecast(
    run: RunDescription, chains: Sequence[ChainCost], preparing: Sequence[float], fewest: float
) -> Forecast:
    """For the change in ln χ across the range, if each chain first makes so many updates."""
    config = run.config
    floor = run.estimator.bias_bound * _FALL * (config.range.max - config.range.min)
    return Forecast(
        sum(c.thermalising + c.per_update * n for c, n in zip(chains, preparing, strict=True)),
        sum(chain.per_update for chain in chains),
        sum(chain.variance for chain in chains),
        max(fewest, _slow_mode_updates(config)),
        floor,
    )
