"""The cost model that the slope and multicanonical methods share.

It says how the cost of an error scales, well above Tc. `docs/performance.md` tests these laws.
"""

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
from hpc_muca.sampling.interval import BIAS_PER_REJECTION, UNSEEN_REJECTIONS, AutocorrelationModel
from hpc_muca.statistics.bins import TIMES_PER_BIN
from hpc_muca.statistics.reliability import FEWEST_PER_ROW, FEWEST_ROUND_TRIPS

# Seconds per link and per unit of `dynamics.costs` on a usual core: in sweeps, and in all else.
_SWEEP_SECONDS, _OTHER_SECONDS = 2e-9, 4e-9


class UpdateModel(NamedTuple):
    """How well one kind of update decorrelates S, according to measurements."""

    autocorrelation_time: float  # the updates in which S loses its memory
    mobility: float  # the mean squared change of S in one update, in units of var S
    plain: float  # the variance of the mean of S over N updates, times N / var S
    improved: float  # the same quantity with the control variate
    tunnelling_rate: float  # the chance per update of leaving |Q| = 1, at Nt = 6


_UPDATE_MODELS = {
    "heatbath": UpdateModel(0.9, 1.0, 1.9, 0.22, 0.31),
    "hmc": UpdateModel(2.3, 0.9, 4.7, 1.2, 0.03),
}
_TUNNELLING_FALL = 0.64  # −d ln(tunnelling rate)/dNt
_CONTROLLED = 0.35  # the share of the variance of block ends that the control variate leaves
_RUNS_OF_REJECTIONS = 1.5  # the factor on the variance in |Q| = 1, where rejections come in runs
RATIO_FALL = 13  # a typical −d ln(Z1/Z0)/dβ
_SLOW_TIME = 25.0  # τ_int of the caloron's size at Nt = 10, in heatbath updates; it grows as Nt²
_SLOW_HMC_TIME = 15.0  # the same under HMC, at Nt = 6 and in molecular-dynamics time
# The share of calorons with a radius below ρ is about 1 − exp(−(ρT/0.45)⁵).
_USUAL_CALORON, _CALORON_POWER = 0.45, 5
# The radii, in spacings, below which a field is at the edge of |Q| = 1, and near that edge.
_AT_EDGE, _NEAR_EDGE = 2.3, 3.3
_GENTLE_SHARE = 1 / 3  # the cost of a gentle update, over that of an ordinary one
_LIFTED_STEP = 3.4  # the step on the time scale of lifted quarks, over that of pure glue
_END_SHARE = 1 / 4  # the smallest share of the updates on which any row of the results rests
NARROW_RANGE = 8.0  # the widths of S up to which one W does as well as windows or the slope method


def usual_timings(run: RunDescription) -> Timings:
    """Estimate the timings from the counts of operations alone, without timing anything."""
    config, theory = run.config, run.theory
    links = 4 * math.prod(config.extents)
    per_cost = links * _OTHER_SECONDS
    return Timings(
        heatbath=links * _SWEEP_SECONDS * Heatbath(config.update.overrelaxation).cost,
        per_cost=per_cost,
        check=per_cost * theory.costs.check,
        bias_force=per_cost * costs.BIAS_FORCE,
        width=math.sqrt(
            theory.costs.degrees_of_freedom / 2 / (config.range.min * config.range.max)
        ),
    )


def usual_trajectory(run: RunDescription) -> Hmc:
    """Return a trajectory with the steps that the configuration gives, or that are usual."""
    config = run.config
    length = config.update.trajectory_length or FIRST_LENGTH
    integrator = INTEGRATORS[config.update.integrator]
    step = integrator.usual_step(math.prod(config.extents))
    if run.theory.observables.has_lifted_quarks:
        step *= _LIFTED_STEP
    steps = math.ceil(length / step)
    return Hmc(integrator, length, config.update.steps or steps, forces=run.theory.costs.forces)


class ChainCost(NamedTuple):
    """The forecast for the chain that is kept in one sector."""

    length: int  # the updates in a block
    round_trip: float  # the updates in a round trip
    per_update: float  # the core-seconds of an update, with its share of all else in a block
    thermalising: float  # the core-seconds of thermalisation
    variance: float  # the variance of the change in ln Z across the range, times the updates


def chain_costs(
    run: RunDescription, timings: Timings, error: float, round_trip: Callable[[float], float]
) -> list[ChainCost]:
    """Return the forecast for the chain of each sector, in a run that aims at this error.

    `round_trip` gives the updates in a round trip from the mobility of S. It limits the length of
    a block.
    """
    return [_chain_cost(run, sector, timings, error, round_trip) for sector in run.sectors]


def _edge_moves(run: RunDescription, update: float, check: float, length: int) -> float:
    """Return the core-seconds per block of the moves along the edge of |Q| = 1."""
    if not (run.config.topology.edge_moves and run.chain_settings.keeps_sectors):
        return 0.0
    at_edge, near_edge = (
        -math.expm1(-((radius / run.config.extents[0] / _USUAL_CALORON) ** _CALORON_POWER))
        for radius in (_AT_EDGE, _NEAR_EDGE)
    )
    gentle = at_edge * (_GENTLE_SHARE * update + check)
    return gentle + near_edge * (update + check) if length > 1 else gentle


def _chain_cost(
    run: RunDescription,
    sector: int,
    timings: Timings,
    error: float,
    round_trip: Callable[[float], float],
) -> ChainCost:
    config, needs = run.config, run.chain_settings.needs
    model = _UPDATE_MODELS[config.update.algorithm]
    beta_range = config.range.max - config.range.min
    is_hmc = config.update.algorithm == "hmc"
    update = timings.per_cost * usual_trajectory(run).cost if is_hmc else timings.heatbath
    suppression = math.exp(-_TUNNELLING_FALL * (config.extents[0] - 6))
    rate = model.tunnelling_rate * suppression if sector == 1 else 0.0
    trip = round_trip(model.mobility * math.exp(-rate))

    # The run will choose its block length from the tunnelling rate that thermalisation shows.
    seen_rate = max(rate, UNSEEN_REJECTIONS[sector] / 2 / config.thermalisation.measuring)
    seen = AutocorrelationModel(seen_rate, model.autocorrelation_time, trip, needs.longest_block)
    if given := config.topology.check_every:
        length = given[sector]
    else:
        length = seen.interval(sector, needs.uses_every_update, timings.check / update)

    # The estimator falls back on block ends if its bias could exceed a third of the error.
    bias = BIAS_PER_REJECTION[sector] * -math.expm1(-rate * length)
    uses_every_update = needs.uses_every_update and bias <= error / (RATIO_FALL * beta_range) / 3
    if uses_every_update:
        noise = model.improved if run.estimator.columns else model.plain
    else:
        noise = _CONTROLLED if run.estimator.columns else 1.0
    if sector == 1:
        noise *= _RUNS_OF_REJECTIONS
    actual = AutocorrelationModel(rate, model.autocorrelation_time)
    samples_per_update = float(actual.samples(length, uses_every_update)) / length
    variance = noise / samples_per_update * (beta_range * timings.width) ** 2
    if (slope_variance := run.estimator.slope_variance(sector)) is not None:
        variance = slope_variance * beta_range**2
        if run.theory.has_schwinger_dyson:  # that variance is for the heatbath
            variance *= model.improved / _UPDATE_MODELS["heatbath"].improved

    per_block = timings.check
    if sector == 1:
        per_block += _edge_moves(run, update, timings.check, length)
    phases = config.thermalisation
    thermalising_updates = 2 * (phases.heating + is_hmc * phases.tuning + phases.measuring)
    return ChainCost(
        length=length,
        round_trip=trip,
        per_update=update + per_block / length,
        thermalising=thermalising_updates * (update + per_block / min(length, 5)),
        variance=variance,
    )


def _slow_mode_updates(run: RunDescription) -> float:
    """Return the updates that give enough bins, each of which must outlast the slowest mode.

    The row nearest to the reference needs the most, as it covers only a part of the range.
    """
    config, span = run.config, run.config.range
    first = min((abs(beta - span.origin) for beta in span.rows if beta != span.origin), default=0)
    share = max(first / (span.max - span.min), _END_SHARE)
    nt = config.extents[0]
    if config.update.algorithm == "hmc":
        time = _SLOW_HMC_TIME * (nt / 6) ** 2 / usual_trajectory(run).length
    else:
        time = _SLOW_TIME * (nt / 10) ** 2
    return TIMES_PER_BIN * time * max(FEWEST_ROUND_TRIPS, FEWEST_PER_ROW / share)


def ratio_forecast(
    run: RunDescription,
    chains: Sequence[ChainCost],
    preparing: Sequence[float],
    fewest: float,
    burn_in: float,
) -> Forecast:
    """Return the forecast for the change in ln χ across the range.

    `preparing` holds each chain's updates between thermalisation and production, and `fewest` is
    the method's own minimum of production updates for a reliable error. Each further walker
    discards `burn_in` updates.
    """
    span, shares = run.config.range, run.chain_settings.needs.shares
    return Forecast(
        preparation=sum(
            chain.thermalising + chain.per_update * updates
            for chain, updates in zip(chains, preparing, strict=True)
        ),
        per_update=sum(
            shares[sector] * chain.per_update
            for sector, chain in zip(run.sectors, chains, strict=True)
        ),
        variance=sum(chain.variance for chain in chains),
        fewest=max(fewest, _slow_mode_updates(run)),
        burn_in=burn_in,
        usual_error=run.estimator.usual_error * (span.max - span.min),
    )
