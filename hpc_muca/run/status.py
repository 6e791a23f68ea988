"""The state of a run as of its last checkpoint. Only reads, so it is safe beside a running job."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from hpc_muca.run import lock, preparation
from hpc_muca.run.director import seconds_left
from hpc_muca.run.directory import RunDirectory
from hpc_muca.run.record import Record, newest_record
from hpc_muca.sampling.method import Method
from hpc_muca.sampling.progress import progress
from hpc_muca.sampling.sector import FINISHED


def _own_status(directory: RunDirectory, record: Record) -> dict[str, Any]:
    method = Method(preparation.settings(record.config), record.state, lambda _: None)
    sectors = [progress(sector) for sector in method.sectors]
    return {
        "finished": record.finished,
        "running": lock.is_held(directory.lock),
        "stop_requested": directory.stop.exists(),
        "stage": "analysis" if method.stage == FINISHED and not record.finished else method.stage,
        "rounds": record.rounds,
        "core_hours": None if record.core_seconds is None else record.core_seconds / 3600,
        "seconds_left": seconds_left(sectors, record.updates_per_second),
        "round_trips": [0] * (len(sectors) == 1) + [sector.round_trips for sector in sectors],
        "sectors": [sector._asdict() for sector in sectors],
        "configuration": record.config.model_dump(),
    }


def status(directory: RunDirectory, note: Callable[[str], None]) -> dict[str, Any]:
    """A run with an anchor is finished only when that is too."""
    record = newest_record(directory, note)
    found, inner = _own_status(directory, record), directory.anchor(record.config)
    if inner and record.config.anchor:
        found["anchor"], done = None, False
        if inner.records():
            anchor = newest_record(inner, note)
            found["anchor"] = _own_status(inner, anchor)
            found["rounds"] += anchor.rounds
            done = (
                anchor.finished and anchor.config.production.updates >= record.config.anchor.updates
            )
        if record.finished and not done:
            left = found["anchor"] and found["anchor"]["seconds_left"]
            found |= {"finished": False, "stage": "anchor", "seconds_left": left}
    return found
