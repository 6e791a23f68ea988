"""Forecasting a run's memory, ranks and core-hours, from a short timing on one core."""

from __future__ import annotations

import math
from typing import Any

from hpc_muca.bench import laws
from hpc_muca.bench.timing import best_time
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.errors import InputError
from hpc_muca.lattice.domain import ALONE, Domain, usable_rank_counts
from hpc_muca.lattice.phase_space import Engine
from hpc_muca.models.gauge import GaugeSystem, SectorDefinition
from hpc_muca.run import memory, preparation
from hpc_muca.run.config import Config
from hpc_muca.run.directory import at_home
from hpc_muca.run.gauge_files import Choice
from hpc_muca.run.request import Request
from hpc_muca.run.split import Split, choose_split
from hpc_muca.run.world import World
from hpc_muca.sampling.weight import FixedBeta

_USUAL_ERROR = 0.1
_MOST_SITES = 2**17  # of the lattice that is timed; beyond, the cost per link no longer grows
_SETTLING, _MEASURING = 15, 10  # updates at each of two couplings
_NARROWEST = 0.2  # between those
_MOST_RANKS = 1024
_HOT = 1.5  # Tc
_NEAR_TC = f"below {_HOT} Tc the chains are slower than these laws say, by up to ten times."
_COARSE = 4  # Nt
_NEEDS_FORCE = (
    f"beyond Nt = {_COARSE}, accept_reject makes far fewer round trips than forecast, or none. "
    "Set charge.steering: force."
)


def _stand_in(lattice: list[int]) -> list[int]:
    extents = list(lattice)
    while math.prod(extents) > _MOST_SITES:
        extents[extents.index(max(extents))] = max(extents) // 8 * 4
    return extents


def _timings(config: Config, smearing: int) -> laws.Timings:
    extents, topology, stream = _stand_in(config.extents), config.topology, Stream(0)
    engine = Engine(Domain(extents, ALONE), config.update.precision == "mixed", smearing)
    definition = SectorDefinition(topology.flow, topology.threshold)
    system, scale = (
        GaugeSystem(engine, 0, definition),
        math.prod(config.extents) / math.prod(extents),
    )
    heatbath, hmc = Heatbath(config.update.overrelaxation), Hmc(INTEGRATORS["omf4"], 0.5, 2)
    low, high = config.range.min, max(config.range.max, config.range.min + _NARROWEST)
    means, count = [], _SETTLING + _MEASURING
    for number, weight in enumerate(map(FixedBeta, (high, low))):
        numbers = range(number * count, (number + 1) * count)
        outcomes = heatbath.block(system.sweeper, 0.0, weight, stream, numbers)
        means.append(sum(outcome.action for outcome in outcomes[_SETTLING:]) / _MEASURING)
    work = (
        lambda: heatbath.block(system.sweeper, 0.0, weight, stream, range(4)),
        lambda: hmc.update(system.phase_space, 0.0, weight, stream, 0, metropolis=False),
        system.check,
        lambda: system.short_charge.push(lambda _: 1.0),
    )
    # The first round compiles.
    times = [scale * min(best_time(World(ALONE), each) for _ in range(3)) for each in work]
    width = math.sqrt(scale * abs(means[1] - means[0]) / (high - low))  # var S = −d⟨S⟩/dβ
    check = times[2] * topology.constrained
    return laws.Timings(times[0] / 4, times[1] / hmc.cost, check, times[3], width)


def _as_charge(config: Config) -> Config:
    """At the ends of the range, unless it is this method already."""
    if config.couplings:
        return config
    return config.charge_run([config.range.min, config.range.max], config.production.updates)


def _splits(config: Config, ranks: int | None) -> list[tuple[int, Split]]:
    """Counts that keep every rank busy, about a factor of two apart, up to the first walkers."""
    domains = usable_rank_counts(config.extents, _MOST_RANKS)
    found = [(ranks, choose_split(config, ranks))] if ranks else []
    last = 0
    for count in sorted({*domains, *(2 * n for n in domains)}):
        if count < 2 * last:
            continue
        try:
            split = choose_split(config, count)
        except InputError:  # the configuration fixes a split that needs more
            continue
        if split.ranks == count:
            found.append((last := count, split))
            if split.walkers > 1:
                break
    return sorted(dict(found).items())


def plan(request: Request, error: float | None, ranks: int | None) -> dict[str, Any]:
    config = preparation.first_record(request, lambda _: None).config
    if not config.lattice:
        raise InputError(f"{request.source}: model: there is no plan for gaussian. Just run it.")
    for sector, path in enumerate((config.start.q0, config.start.q1)):
        if path:
            Choice(at_home(path), config.lattice, sector).open()
    try:
        splits = _splits(config, ranks)
    except InputError as problem:
        raise InputError(f"{request.source}: {problem}") from None
    error, charge = error or config.production.target_error or _USUAL_ERROR, _as_charge(config)
    timings = _timings(config, charge.charge.smearing or 1)
    forecasts = {}
    if config.range.min < config.range.max:
        ratio = Config(lattice=config.lattice, beta=config.range) if config.couplings else config
        for method in ("multicanonical", "slope"):
            forecasts[method] = laws.ratio_forecast(ratio, timings, method == "slope", error)
    forecasts["charge"] = laws.charge_forecast(charge, timings)
    own, updates = forecasts[config.method], config.production.updates
    if not config.couplings:
        own = laws.configured_forecast(config, timings)
    hours = own.hours(updates)
    if anchor := config.anchor_run():
        hours += laws.charge_forecast(anchor, timings).hours(anchor.production.updates)
    coldest = config.temperature_at(config.range.min) or 0
    is_stuck = charge.charge.steering != "force" and config.lattice[0] > _COARSE
    warnings = [_NEAR_TC] * (coldest < _HOT) + [_NEEDS_FORCE] * is_stuck
    if not own.reaches(error):
        warnings.append(
            f"the local estimator's systematic error is about {own.floor:.2g} across this range, "
            f"so its forecasts are for an error of {own.error(own.updates_for(error)):.2g}."
        )
    if not config.is_local and (advice := preparation.estimator_advice(config)):
        warnings.append(f"{advice.rstrip('.')}.")
    return {
        "lattice": config.lattice,
        "target_error": error,
        "methods": [
            {"method": name, "updates": (n := each.updates_for(error)), "core_hours": each.hours(n)}
            for name, each in forecasts.items()
        ],
        "as_configured": {
            "method": config.method,
            "updates": updates,
            "error": own.error(updates),
            "reliable": updates >= own.fewest,
            "core_hours": hours,
        },
        "ranks": [
            {
                "ranks": count,
                "split": str(split),
                "idle": count - split.ranks,
                "gigabytes_per_rank": memory.bytes_per_rank(config, split) / 1e9,
            }
            for count, split in splits
        ],
        "warnings": warnings,
    }
