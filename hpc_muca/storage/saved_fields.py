"""The fields that a run saves: their names, their notes, and those that are no samples."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import NamedTuple

from hpc_muca.errors import Note
from hpc_muca.sampling.state import RunState
from hpc_muca.storage.directory import RunDirectory, unreadable, writing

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


class SavedField(NamedTuple):
    path: Path
    sector: int  # in which its chain began
    action: float  # which is that of its sample to the last bit, and so finds it


def read_notes(path: Path) -> SavedField:
    """Return the field that the JSON file at this path describes."""
    try:
        notes = json.loads(path.read_bytes())
        return SavedField(path.parent / notes["file"], notes["sector"], notes["action"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise unreadable(path, error) from None


def saved_fields(directory: RunDirectory, state: RunState) -> list[SavedField]:
    """Those up to a checkpoint. Their notes suffice, so the fields themselves may be gone."""
    found = []
    for path in sorted(directory.fields.glob("q*.json")):
        if _NAME.fullmatch(path.stem) and not is_beyond(path, state):
            found.append(read_notes(path))
    return found
