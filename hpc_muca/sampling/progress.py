"""How far a run has come, in numbers and in words."""

from dataclasses import dataclass

from hpc_muca.sampling.sector import AnySampler


@dataclass(frozen=True)
class Progress:
    """The progress of one sector, as the display and the command `status` show it."""

    sector: str  # the sector's name
    stage: str
    detail: str  # a description for people
    fraction: float  # the share of this stage that is done, which is a forecast while building
    updates_left: float | None  # a forecast for the whole run, or None while none can be made
    # The share of this stage's updates that the Metropolis test has accepted.
    acceptance: float | None
    stay_rate: float | None  # the share of its blocks that the sector check has accepted
    round_trips: int
    walkers: int


def progress(sector: AnySampler) -> Progress:
    """Return how far a sector has come."""
    tally, detail, fraction, updates_left, round_trips = sector.stage_progress()
    return Progress(
        sector=sector.name,
        stage=sector.stage,
        detail=f"{detail}; {tally}" if tally.updates else detail,
        fraction=min(fraction, 1.0),
        updates_left=updates_left,
        acceptance=tally.acceptance if tally.updates else None,
        stay_rate=tally.stay_rate if tally.updates else None,
        round_trips=round_trips,
        walkers=len(sector.state.walkers),
    )
