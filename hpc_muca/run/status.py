"""The state of a run as of its last checkpoint. Only reads, so it is safe beside a running job."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from hpc_muca.run import lock, preparation
from hpc_muca.run.director import seconds_left
from hpc_muca.run.directory import RunDirectory
from hpc_muca.run.record import newest_record
from hpc_muca.sampling.method import Method
from hpc_muca.sampling.progress import progress
from hpc_muca.sampling.sector import FINISHED


def status(directory: RunDirectory, note: Callable[[str], None]) -> dict[str, Any]:
    record = newest_record(directory, note)
    method = Method(preparation.settings(record.config), record.state, note)
    sectors = [progress(sector) for sector in method.sectors]
    return {
        "finished": record.finished,
        "running": lock.is_held(directory.lock),
        "stop_requested": directory.stop.exists(),
        "stage": "analysis" if method.stage == FINISHED and not record.finished else method.stage,
        "rounds": record.rounds,
        "seconds_left": seconds_left(sectors, record.updates_per_second),
        "round_trips": [sector.round_trips for sector in sectors],
        "sectors": [sector._asdict() for sector in sectors],
        "configuration": record.config.model_dump(),
    }
