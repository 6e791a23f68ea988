"""How far a run has come, in numbers and in words."""

from __future__ import annotations

import math
from typing import NamedTuple

from hpc_muca.sampling.sector import BUILDING, Sector
from hpc_muca.sampling.tally import Tally

_BUILDING_TRIPS = 12  # typical


class Progress(NamedTuple):
    sector: str
    stage: str
    detail: str
    fraction: float  # of this stage; a forecast while building
    updates_left: float | None  # a forecast; unknown during thermalisation
    acceptance: float | None
    stay_rate: float | None
    round_trips: int
    walkers: int


def progress(sector: Sector) -> Progress:
    state, settings, builder = sector.state, sector.settings, sector.state.builder
    left: float | None = max(sector.goal - state.production.updates, 0)
    if run := sector.fixed_run:
        each = settings.heating + settings.tuning + settings.measuring
        made = sum(
            min(len(r.heating), settings.heating) + r.tuned + r.tally.updates
            for r in state.fixed_runs
        )
        detail = f"{run.phase(settings)} at β = {run.beta:.6g}"
        tally, trips, fraction, left = run.tally, 0, made / (each * len(state.fixed_runs)), None
    elif sector.stage == BUILDING:
        tally, trips = (builder.tally, builder.round_trips) if builder else (Tally(), 0)
        periods = len(builder.changes) if builder else 0
        fraction = periods / max(_BUILDING_TRIPS, periods + 1)
        detail = f"{tally.updates} updates, {trips} round trips" if builder else "waiting"
        rest = (1 - fraction) * _BUILDING_TRIPS * sector.round_trip_updates() if builder else None
        left = None if rest is None else sector.goal + math.ceil(rest)
    else:
        tally, trips = state.production, state.round_trips
        fraction = tally.updates / sector.goal
        detail = f"{tally.updates} of {sector.goal} updates, {trips} round trips"
    detail += f"; {tally}" if tally.updates else ""
    return Progress(
        sector.name,
        sector.stage,
        detail,
        min(fraction, 1.0),
        left,
        tally.acceptance if tally.updates else None,
        tally.stay_rate if tally.updates else None,
        trips,
        len(state.walkers),
    )
