"""Keeping track of which results, tables and figures in a folder the program wrote itself.

It deletes or overwrites only those. A name proves nothing, as users copy and edit figures, so a
list in the folder gives the SHA-256 of each file that was written. Any other file stays, unless a
new one needs its name. It is then moved into a folder `superseded-N`.
"""

import hashlib
import itertools
import json
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from hpc_muca.errors import Note
from hpc_muca.report.unlisted_files import recognised_files
from hpc_muca.storage.directory import RunDirectory, write_atomically, writing

FORMAT_VERSION = 1  # the version of the list of written files


def _digest(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()


class WrittenFiles:
    """The files that the program has written in one folder, each with its SHA-256 digests.

    A file has two digests while it is being replaced, and none if it was written before there was
    a list and nothing shows whether it has been edited since.
    """

    def __init__(self, directory: RunDirectory, note: Note) -> None:
        self._directory, self._note = directory, note
        self._superseded: Path | None = None  # the folder `superseded-N`, once it is needed
        with writing(directory.path):
            candidates = [*directory.outputs(), *sorted(directory.plots.glob("*"))]
            listed = self._read_list()
            self._digests = {path: listed[path] for path in candidates if path in listed}

    def _read_list(self) -> dict[Path, list[str]]:
        """Return the digests of each listed file. Without a list, go by the files' contents."""
        directory = self._directory
        try:
            files = json.loads(directory.written.read_bytes())["files"]
            return {directory.path / name: list(digests) for name, digests in files.items()}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {
                path: [] if contents is None else [_digest(contents)]
                for path, contents in recognised_files(directory).items()
            }

    def _write_list(self, folder: Path, digests: Mapping[Path, list[str]]) -> None:
        """Write the list of these files into a folder, with their paths relative to the run."""
        files = {str(path.relative_to(self._directory.path)): digests[path] for path in digests}
        text = json.dumps({"format_version": FORMAT_VERSION, "files": files}, sort_keys=True)
        write_atomically(RunDirectory(folder).written, f"{text}\n".encode())

    def _is_as_written(self, path: Path) -> bool:
        """Return whether the file holds exactly what the program wrote to it."""
        try:
            return _digest(path.read_bytes()) in self._digests.get(path, ())
        except OSError:
            return False

    def _move_aside(self, paths: Sequence[Path]) -> Path:
        """Move files into a folder that did not exist before, and return that folder."""
        folder = self._directory.path
        if not self._superseded:
            candidates = (folder / f"superseded-{n}" for n in itertools.count(1))
            self._superseded = next(
                new_folder for new_folder in candidates if not new_folder.exists()
            )
        for path in paths:
            target = self._superseded / path.relative_to(folder)
            with writing(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(path, target)
            self._digests.pop(path, None)
        return self._superseded

    def _keep_safe(self, paths: Sequence[Path]) -> None:
        """Move aside files that the user may have edited, and say where they went."""
        if paths:
            names = ", ".join(str(path.relative_to(self._directory.path)) for path in paths)
            self._note(f"moved to {self._move_aside(paths)}, as you may have edited them: {names}")

    def supersede(self) -> Path:
        """Move the results and all that was derived from them into a new folder, and return it."""
        digests = dict(self._digests)
        new_folder = self._move_aside([*dict.fromkeys([self._directory.results, *digests])])
        self._write_list(new_folder, digests)
        return new_folder

    def remove_derived(self) -> None:
        """Remove the tables, the figures and the page, so that none seems to show the new results.

        A file that has been edited stays. One that may have been edited is moved aside.
        """
        derived = [path for path in self._digests if path != self._directory.results]
        self._keep_safe([path for path in derived if not self._digests[path]])
        for path in derived:
            if self._is_as_written(path):
                with writing(path):
                    path.unlink(missing_ok=True)
            self._digests.pop(path, None)

    def write(self, files: Mapping[Path, bytes]) -> None:
        """Write these contents to their paths, after moving aside any file of the user's there.

        The list is written first, so a job that is killed leaves no file of its own unlisted.
        """
        in_the_way = []
        for path, contents in files.items():
            self._digests[path] = [*self._digests.get(path, ()), _digest(contents)]
            if path.is_file() and not self._is_as_written(path):
                in_the_way.append(path)
        digests = dict(self._digests)
        self._keep_safe(in_the_way)
        self._write_list(self._directory.path, digests)
        for path, contents in files.items():
            write_atomically(path, contents)
            self._digests[path] = [_digest(contents)]
        self._write_list(self._directory.path, self._digests)
