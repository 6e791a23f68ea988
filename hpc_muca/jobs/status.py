"""The state of a run as of its last checkpoint. This only reads, so a job may be running."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from hpc_muca.errors import Note
from hpc_muca.jobs.extension import anchor_is_due
from hpc_muca.run.director import seconds_left
from hpc_muca.sampling.progress import Progress, progress
from hpc_muca.sampling.sector import FINISHED
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.failure import last_failure
from hpc_muca.storage.lock import is_held
from hpc_muca.storage.record import newest_record
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.anchors import with_anchors


@dataclass(frozen=True)
class Status:
    """What the command `status` reports of one run."""

    finished: bool
    running: bool  # whether a job holds the lock
    failure: str | None  # the message that ended the last job
    age_seconds: float  # the age of the checkpoint, from which the progress is read
    stop_requested: bool  # whether the stop file exists
    stage: str
    rounds: int  # the rounds of updates so far; any progress raises it
    core_hours: float | None  # the time spent on updates, if it was recorded
    seconds_left: float | None  # a forecast
    round_trips: Sequence[int]  # one count for each of `sectors`
    sectors: Sequence[Progress]
    configuration: Mapping[str, Any]


@dataclass(frozen=True)
class AnchoredStatus(Status):
    """The status of a run with an anchor, which is finished only when the anchor is too."""

    anchor: Status | None  # None until the anchor has a checkpoint


def _own_status(run: StoredRun) -> Status:
    """Return the status of a run without regard to its anchor."""
    directory, record = run.directory, run.record
    schedule = run.description.sampling.schedule(record.state, lambda _: None)
    sectors = [progress(sector) for sector in schedule.sectors]
    return Status(
        finished=record.finished,
        running=is_held(directory.lock),
        failure=last_failure(directory),
        age_seconds=max(time.time() - directory.records()[0].stat().st_mtime, 0.0),
        stop_requested=directory.stop.exists(),
        stage="analysis" if schedule.stage == FINISHED and not record.finished else schedule.stage,
        rounds=record.rounds,
        core_hours=None if record.core_seconds is None else record.core_seconds / 3600,
        seconds_left=seconds_left(sectors, record.updates_per_second),
        round_trips=[sector.round_trips for sector in sectors],
        sectors=sectors,
        configuration=record.config.model_dump(),
    )


def status(directory: RunDirectory, note: Note) -> Status:
    """Return the status of a run and its anchor. Damage to a finished run's samples is noted."""
    record = newest_record(directory, note)
    if record.finished:
        for each in with_anchors([StoredRun.salvaged(directory, record)], lambda _: None):
            for warning in each.damage_warnings():
                note(warning.with_prefix(f"{each.directory}: ").text)
    run = StoredRun(directory, record)
    main = _own_status(run)
    if not (anchor_directory := run.anchor_directory):
        return main
    anchor = None
    if anchor_directory.records():
        anchor = _own_status(StoredRun(anchor_directory, newest_record(anchor_directory, note)))
        age = min(main.age_seconds, anchor.age_seconds)
        main = replace(main, rounds=main.rounds + anchor.rounds, age_seconds=age)
    if record.finished and anchor_is_due(run):
        left = anchor.seconds_left if anchor else None
        main = replace(main, finished=False, stage="anchor", seconds_left=left)
    return AnchoredStatus(**vars(main), anchor=anchor)


@dataclass(frozen=True)
class FolderStatus:
    """The combined status of those runs of a study or a job array that have begun."""

    finished: bool
    running: bool
    rounds: int
    core_hours: float
    runs: Mapping[str, Status]

    @classmethod
    def of(cls, folder: Path, members: Sequence[RunDirectory], note: Note) -> Self:
        """Return the status of these runs, each named by its path within the folder."""
        runs = {str(run.path.relative_to(folder)): status(run, note) for run in members}
        return cls(
            all(run.finished for run in runs.values()),
            any(run.running for run in runs.values()),
            sum(run.rounds for run in runs.values()),
            sum(run.core_hours or 0 for run in runs.values()),
            runs,
        )
