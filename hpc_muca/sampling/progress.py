"""How far a run has come, in numbers and in words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hpc_muca.sampling.sector import FINISHED, AnySampler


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
    activity: str  # the stage in words for people
    is_shared: bool  # whether it describes the walkers of both sectors together

    def __str__(self) -> str:
        done = "" if self.stage == FINISHED else f", {self.fraction:.0%} done"
        return f"{self.sector}: {self.activity}{done}; {self.detail}"


def progress(sector: AnySampler) -> Progress:
    """Return how far a sector has come."""
    tally, detail, fraction, updates_left, round_trips, is_shared = sector.stage_progress()
    if tally.updates:
        detail += f"; {tally.describe(sector.config.topology.constrained and not is_shared)}"
    return Progress(
        sector=sector.name,
        stage=sector.stage,
        detail=detail,
        fraction=min(fraction, 1.0),
        updates_left=updates_left,
        acceptance=tally.acceptance if tally.updates else None,
        stay_rate=tally.stay_rate if tally.updates else None,
        round_trips=round_trips,
        walkers=len(sector.state.walkers),
        activity=sector.activity,
        is_shared=is_shared,
    )


def distinct(sectors: Sequence[Progress]) -> Sequence[Progress]:
    """Return what is worth showing: each sector's progress, or only once that which they share."""
    if all(sector.is_shared for sector in sectors):
        return [replace(sectors[0], sector="both sectors")]
    return sectors
