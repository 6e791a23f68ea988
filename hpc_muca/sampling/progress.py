"""How far a run has come, in numbers and in words."""

from __future__ import annotations

from dataclasses import dataclass

from hpc_muca.sampling.sector import AnySampler


@dataclass(frozen=True)
class Progress:
    sector: str
    stage: str
    detail: str
    fraction: float  # of this stage; a forecast while building
    updates_left: float | None  # a forecast; unknown during thermalisation
    acceptance: float | None
    stay_rate: float | None
    round_trips: int
    walkers: int


def progress(sector: AnySampler) -> Progress:
    tally, detail, fraction, left, trips = sector.stage_progress()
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
        len(sector.state.walkers),
    )
