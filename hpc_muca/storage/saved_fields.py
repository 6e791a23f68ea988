"""The gauge files that a run saves: their names, and the JSON notes beside them.

A job that is killed may have saved fields after its last checkpoint. Those belong to no stored
sample, so they are ignored, and moved away when the run is resumed.
"""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from hpc_muca.errors import Note
from hpc_muca.sampling.state import RunState
from hpc_muca.storage.directory import RunDirectory, unreadable, writing

_NAME = re.compile(r"q([01])-w(\d+)-(\d{9,})\b")  # the sector, the walker and its updates


def field_path(directory: RunDirectory, sector: int, walker: int, updates: int) -> Path:
    """Return the path for a walker's field after this many updates, without a suffix."""
    return directory.fields / f"q{sector}-w{walker}-{updates:09d}"


def _is_after_checkpoint(path: Path, state: RunState[Any]) -> bool:
    """Return whether a saved field was made after the checkpoint with this state."""
    if not (name := _NAME.match(path.name)):
        return False
    number, walker, updates = map(int, name.groups())
    sector = state.sectors[number]
    reached: dict[int, int] = {each.number: each.position.updates for each in sector.walkers}
    return walker >= sector.walkers_made or updates > reached.get(walker, updates)


def set_aside_fields(directory: RunDirectory, state: RunState[Any], note: Note) -> None:
    """Move the fields that were saved after the checkpoint with this state into another folder.

    A job that resumes on other ranks need not make the same fields again, because its chains may
    take another path.
    """
    if later := [path for path in directory.fields.glob("*") if _is_after_checkpoint(path, state)]:
        with writing(directory.abandoned):
            directory.abandoned.mkdir(exist_ok=True)
            for path in later:
                path.replace(directory.abandoned / path.name)
        note(f"moved the fields from after the checkpoint to {directory.abandoned}")


class SavedField(NamedTuple):
    """A saved gauge file, and what its notes say about the sample to which it belongs."""

    path: Path
    sector: int  # the sector in which its chain began
    action: float  # equal to its sample's action to the last bit, and so used to find that sample


def read_notes(path: Path) -> SavedField:
    """Return the field that the JSON file at this path describes."""
    try:
        notes = json.loads(path.read_bytes())
        return SavedField(path.parent / notes["file"], notes["sector"], notes["action"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise unreadable(path, error) from None


def saved_fields(directory: RunDirectory, state: RunState[Any]) -> list[SavedField]:
    """Return the fields that were saved up to the checkpoint with this state.

    Only their notes are read, so the gauge files themselves may be gone.
    """
    return [
        read_notes(path)
        for path in sorted(directory.fields.glob("q*.json"))
        if _NAME.fullmatch(path.stem) and not _is_after_checkpoint(path, state)
    ]
