"""Which saved field a user means by a path or a name.

Every run names its fields alike, so a name does not tell the run. The notes beside a field do,
because they hold its action to the last bit, and they go along when a run is copied or moved.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.schema.values import expand_home
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.saved_fields import SavedField, read_notes, saved_fields
from hpc_muca.storage.stored import StoredRun

File = str | os.PathLike
_ENDING = re.compile(r"\.[\w.+-]*$")


def _name(path: Path) -> str:
    return _ENDING.sub("", path.name)


def _is_bare(path: Path) -> bool:
    return path.parent == Path()


class FieldNames:
    """The saved fields of some merged runs.

    A relative path may start from the working directory or from `table_folder`, where the user's
    table lies. `has_other_runs` says that the user has also given runs that are not among these.
    """

    def __init__(
        self,
        runs: Sequence[StoredRun],
        table_folder: Path | None = None,
        has_other_runs: bool = False,
    ) -> None:
        self._runs, self._table_folder = runs, table_folder
        self._is_one_run = len(runs) == 1 and not has_other_runs
        self._fields: dict[str, list[SavedField]] = {}
        for run in runs:
            for field in saved_fields(run.directory, run.record.state):
                self._fields.setdefault(_name(field.path), []).append(field)

    def _notes_at(self, path: Path) -> list[SavedField]:
        """Read the notes in each place that this path may mean, or that it links to."""
        places = [path]
        if self._table_folder:
            places.append(self._table_folder / path)
            if _is_bare(path):  # a table that is kept in a run's directory is about that run
                places.append(RunDirectory(self._table_folder).fields / path)
        # Unlike the methods of Path, these functions pass over a folder that may not be read.
        places += [Path(os.path.realpath(x)) for x in places if os.path.islink(x)]  # noqa: PTH114
        notes = dict.fromkeys(place.parent / f"{_name(place)}.json" for place in places)
        return [read_notes(file) for file in notes if os.path.isfile(file)]  # noqa: PTH113

    def _field(self, file: File) -> SavedField:
        path = expand_home(file)
        runs = " or ".join(str(run.directory) for run in self._runs)
        if not (candidates := self._fields.get(_name(path))):
            raise InputError(f"{file} is no saved field of {runs}. Leave it out.")
        found = self._notes_at(path)
        if len({notes.action for notes in found}) > 1:
            folders = " and ".join(dict.fromkeys(str(x.path.parent.resolve()) for x in found))
            raise InputError(
                f"{file} may mean different fields, in {folders}. Give each field's absolute path."
            )
        if found:
            for field in candidates:
                if field.action == found[0].action:
                    return field
            raise InputError(
                f"{file} is another run's field, in {found[0].path.parent}, and only shares its "
                f"name with one of {runs}. Analyse that run, or give the paths of the right fields."
            )
        if _is_bare(path) and self._is_one_run:
            return candidates[0]
        if _is_bare(path):
            raise InputError(
                f"the name {file} does not tell which of these runs the field is from. Give each "
                f"field's path, like {candidates[0].path}."
            )
        raise InputError(
            f"{file} has no notes {_name(path)}.json beside it, so it may be a field of any run. "
            f"If it was moved from {runs}, or with it, give each field's path in that run as it is "
            f"now, like {candidates[0].path}."
        )

    def paths(self, files: Iterable[File]) -> list[Path]:
        """Return the path that each file has in its run, or refuse if one cannot be told safely."""
        found: dict[Path, File] = {}
        for file in files:
            path = self._field(file).path
            if path in found:
                raise InputError(
                    f"one field is given twice, as {found[path]} and {file}. Keep one."
                )
            found[path] = file
        return list(found)
