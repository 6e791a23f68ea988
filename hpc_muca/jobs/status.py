"""The state of a run as of its last checkpoint. Only reads, so it is safe beside a running job."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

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
    finished: bool
    running: bool
    failure: str | None  # the message that ended the last job
    age_seconds: float  # of the checkpoint, from which all that follows comes
    stop_requested: bool
    stage: str
    rounds: int
    core_hours: float | None
    seconds_left: float | None
    round_trips: Sequence[int]  # of each of `sectors`
    sectors: Sequence[Progress]
    configuration: Mapping[str, Any]


@dataclass(frozen=True)
class AnchoredStatus(Status):
    """A run with an anchor is finished only when that is too."""

    anchor: Status | None


def _own_status(run: StoredRun) -> Status:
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
    record = newest_record(directory, note)
    if record.finished:
        for each in with_anchors([StoredRun.salvaged(directory, record)], lambda _: None):
            for warning in each.damage_warnings():
                note(warning.within(f"{each.directory}: ").text)
    run = StoredRun(directory, record)
    own, inner = _own_status(run), run.anchor_directory
    if not inner:
        return own
    found = AnchoredStatus(**vars(own), anchor=None)
    if inner.records():
        anchor = _own_status(StoredRun(inner, newest_record(inner, note)))
        age = min(own.age_seconds, anchor.age_seconds)
        found = replace(found, anchor=anchor, rounds=own.rounds + anchor.rounds, age_seconds=age)
    if record.finished and anchor_is_due(run):
        left = found.anchor.seconds_left if found.anchor else None
        return replace(found, finished=False, stage="anchor", seconds_left=left)
    return found


@dataclass(frozen=True)
class FolderStatus:
    """Of the runs of a study or an array that have begun."""

    finished: bool
    running: bool
    rounds: int
    core_hours: float
    runs: Mapping[str, Status]

    @classmethod
    def of(cls, folder: Path, members: Sequence[RunDirectory], note: Note) -> FolderStatus:
        runs = {str(run.path.relative_to(folder)): status(run, note) for run in members}
        return cls(
            all(run.finished for run in runs.values()),
            any(run.running for run in runs.values()),
            sum(run.rounds for run in runs.values()),
            sum(run.core_hours or 0 for run in runs.values()),
            runs,
        )
