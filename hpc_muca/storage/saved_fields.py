"""The names of the fields that a run saves, and setting aside those that are no samples."""

from __future__ import annotations

import re
from pathlib import Path

from hpc_muca.errors import Note
from hpc_muca.sampling.state import RunState
from hpc_muca.storage.directory import RunDirectory, writing

_NAME = re.compile(r"q([01])-w(\d+)-(\d{9,})\b")


def field_path(directory: RunDirectory, sector: int, walker: int, updates: int) -> Path:
    """Without its format's ending."""
    return directory.fields / f"q{sector}-w{walker}-{updates:09d}"


def is_beyond(path: Path, state: RunState) -> bool:
    """Whether a saved field was made after the checkpoint with this state."""
    if not (name := _NAME.match(path.name)):
        return False
    number, walker, updates = map(int, name.groups())
    sector = state.sectors[number]
    reached = {each.number: each.position.updates for each in sector.walkers}
    return walker >= sector.walkers_made or updates > reached.get(walker, updates)


def set_aside_fields(directory: RunDirectory, state: RunState, note: Note) -> None:
    """Those of a job that was killed. On other ranks, its chains would take another way."""
    if beyond := [path for path in directory.fields.glob("*") if is_beyond(path, state)]:
        with writing(directory.abandoned):
            directory.abandoned.mkdir(exist_ok=True)
            for path in beyond:
                path.replace(directory.abandoned / path.name)
        note(f"moved the fields from after the checkpoint to {directory.abandoned}")
