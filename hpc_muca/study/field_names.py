"""Finding the saved field that a user means by a path or a name.

Every run names its fields alike, so a name does not tell the run. The notes, a JSON file beside
the field, do: they hold its action to the last bit, and go along when a run is copied or moved.
"""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.schema.values import expand_home
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.saved_fields import SavedField, read_notes, saved_fields
from hpc_muca.storage.stored import StoredRun

File = str | os.PathLike[str]
_ENDING = re.compile(r"\.[\w.+-]*$")


def _name(path: Path) -> str:
    """Return the name of a field's file without its suffixes."""
    return _ENDING.sub("", path.name)


def _is_bare(path: Path) -> bool:
    """Return whether the path is only a name, without a folder."""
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
        self._runs = runs
        self._table_folder = table_folder
        self._is_one_run = len(runs) == 1 and not has_other_runs
        self._fields: dict[str, list[SavedField]] = {}
        for run in runs:
            for field in saved_fields(run.directory, run.record.state):
                self._fields.setdefault(_name(field.path), []).append(field)

    def _notes_at(self, path: Path) -> list[SavedField]:
        """Read the notes of each file that this path may mean, or that it links to."""
        paths = [path]
        if self._table_folder:
            paths.append(self._table_folder / path)
            if _is_bare(path):  # a table that is kept in a run's directory is about that run
                paths.append(RunDirectory(self._table_folder).fields / path)
        # Unlike the methods of Path, these functions pass over a folder that may not be read.
        paths += [Path(os.path.realpath(x)) for x in paths if os.path.islink(x)]  # noqa: PTH114
        notes = dict.fromkeys(each.parent / f"{_name(each)}.json" for each in paths)
        return [read_notes(file) for file in notes if os.path.isfile(file)]  # noqa: PTH113

    def _field(self, file: File) -> SavedField:
        """Return the saved field that the user means, or refuse if that is not certain."""
        path = expand_home(file)
        runs = " or ".join(str(run.directory) for run in self._runs)
        if not (candidates := self._fields.get(_name(path))):
            raise InputError(f"{file} is no saved field of {runs}. Leave it out.")
        all_notes = self._notes_at(path)
        if len({notes.action for notes in all_notes}) > 1:
            folders = " and ".join(
                dict.fromkeys(str(notes.path.parent.resolve()) for notes in all_notes)
            )
            raise InputError(
                f"{file} may mean different fields, in {folders}. Give each field's absolute path."
            )
        if all_notes:
            for field in candidates:
                if field.action == all_notes[0].action:
                    return field
            raise InputError(
                f"{file} is another run's field, in {all_notes[0].path.parent}, and only shares "
                f"its name with one of {runs}. Analyse that run, or give the paths of the right "
                "fields."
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
        """Return the path that each file has in its run. Refuse unclear or repeated files."""
        given_as: dict[Path, File] = {}
        for file in files:
            path = self._field(file).path
            if path in given_as:
                raise InputError(
                    f"one field is given twice, as {given_as[path]} and {file}. Keep one."
                )
            given_as[path] = file
        return list(given_as)
