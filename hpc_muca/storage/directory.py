"""The files of a run, and how to write one so that a kill or a full disk cannot damage it."""

import contextlib
import errno
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from hpc_muca.errors import Failure, InputError
from hpc_muca.schema.study import SECOND_VOLUME

_ANCHOR = "anchor-"  # an anchor's folder has this name, followed by its coupling
# The names of a run's folder in a job array or a study, and of a lattice's folder in a study.
_SEED_FOLDER, _LATTICE_FOLDER = re.compile(r"seed-\d+"), re.compile(rf"nt\d+{SECOND_VOLUME}?")


class DamagedError(Failure):
    """A stored file that fails its checks."""


def unreadable(path: Path, error: Exception, host: str | None = None) -> Failure:
    """Return the failure to raise for a file that could not be read.

    It is a `DamagedError` unless the system refused to read the file, which may then well be
    intact.
    """
    number = getattr(error, "errno", None)
    where = f" on {host}" if host else ""
    if number in (None, errno.ENOENT):
        return DamagedError(f"{path} is cut short, missing or unreadable{where}")
    return Failure(
        f"cannot read {path}{where}: {os.strerror(number)}. It was left as it is. Mend the "
        "permissions or the file system, and run the same command."
    )


def _absolute(path: Path) -> Path:
    """Return the absolute path without following links, as a study may link to a lattice's runs."""
    return Path(os.path.normpath(path.absolute()))


class RunDirectory:
    """The paths of a run's files, which `docs/files.md` describes. They need not exist."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = path / "checkpoint.h5"
        self.previous = path / "checkpoint.previous.h5"
        self.unfinished = path / "checkpoint.h5.partial"  # a checkpoint that is being written
        self.damaged = path / "checkpoint.damaged.h5"
        self.samples = [path / f"samples-q{sector}.bin" for sector in (0, 1)]
        # The readings are the Schwinger–Dyson measurements inside the blocks.
        self.readings = [path / f"readings-q{sector}.bin" for sector in (0, 1)]
        self.shells = [path / f"shells-q{sector}.bin" for sector in (0, 1)]
        self.archive = path / "archive.h5"  # in place of the checkpoints, in a copy without fields
        self.results = path / "results.json"
        self.plots = path / "plots"
        self.page = path / "report.html"
        self.table = path / "susceptibility.csv"
        self.mimes = path / "susceptibility-mimes.dat"
        self.latex = path / "results-tables.tex"
        self.written = path / ".written.json"  # the list of the six above, with their checksums
        # `analyze --output` keeps this empty file here until it has written all of those.
        self.incomplete = path / ".incomplete"
        self.fields = path / "fields"
        self.abandoned = path / "abandoned-fields"
        self.log = path / "run.log"
        self.lock = path / "lock"
        self.stop = path / "STOP"
        self._outer: Self | None = None  # the run whose anchor this is, if that is known
        self.failure = path / "failure.json"

    def __str__(self) -> str:
        return str(self.path)

    def anchor(self, beta: float) -> Self:
        """Return the directory of this run's anchor at a coupling.

        It shares this run's stop file, lock and failure file.
        """
        inner = type(self)(self.path / f"{_ANCHOR}{beta:.7g}")
        inner.stop, inner.lock, inner.failure = self.stop, self.lock, self.failure
        inner._outer = self
        return inner

    def _folders(self) -> list[Path]:
        """Return the folders to which this run belongs, from the inside out.

        A run named `seed-N` belongs to the folder of its seeds. If that is named `ntN`, the run
        belongs to the study above it too.
        """
        if self._outer:
            return self._outer._folders()
        path = _absolute(self.path)
        if not _SEED_FOLDER.fullmatch(path.name):
            return []
        return [*path.parents[: 2 if _LATTICE_FOLDER.fullmatch(path.parent.name) else 1]]

    @property
    def study_folder(self) -> Path | None:
        """The folder of the study, if this run lies in one as `ntN/seed-N`."""
        folders = self._folders()
        return folders[1] if len(folders) > 1 else None

    @property
    def lattice_label(self) -> str | None:
        """The label of the run's lattice in its study, such as 8, or 8b for a second volume."""
        return self._folders()[0].name.removeprefix("nt") if self.study_folder else None

    @property
    def is_second_volume(self) -> bool:
        """Whether this run lies in a study's folder for its second volume."""
        return (self.lattice_label or "").endswith(SECOND_VOLUME)

    @property
    def stop_files(self) -> list[Path]:
        """The files that each ask this run to stop: its own, its lattice's and its study's."""
        return [self.stop, *(folder / self.stop.name for folder in self._folders())]

    @property
    def name(self) -> str:
        """What messages call the run: its folder's name, or in a study its path there."""
        if study := self.study_folder:
            return str(_absolute(self.path).relative_to(study))
        return _absolute(self.path).name

    @property
    def is_anchor(self) -> bool:
        """Whether this is the directory of another run's anchor."""
        path = self.path.resolve()
        return path.name.startswith(_ANCHOR) and bool(RunDirectory(path.parent).records())

    def outputs(self) -> list[Path]:
        """Return the results, plots and tables that exist here."""
        paths = self.results, self.plots, self.page, self.table, self.mimes, self.latex
        return [path for path in paths if path.exists()]

    def checkpoints(self) -> list[Path]:
        """Return the checkpoints that exist, newest first."""
        return [path for path in (self.checkpoint, self.previous) if path.exists()]

    def records(self) -> list[Path]:
        """Return the files from which the run can be read: its checkpoints, or else its archive."""
        return self.checkpoints() or ([self.archive] if self.archive.exists() else [])

    def promote_checkpoint(self) -> None:
        """Make the unfinished checkpoint the newest, and the newest the previous one.

        Where the file system has hard links, readers never find the newest checkpoint missing.
        """
        if self.checkpoint.exists():
            self.previous.unlink(missing_ok=True)
            try:
                self.previous.hardlink_to(self.checkpoint)
            except OSError:
                self.checkpoint.replace(self.previous)
        self.unfinished.replace(self.checkpoint)
        sync(self.path)

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        """Turn the system's refusal of this path into a message."""
        try:
            yield
        except OSError as error:
            raise InputError(f"{self}: {error.strerror}. Choose another --output.") from None

    def check_usable(self) -> None:
        """Refuse the directory if a run could not write there, or would overwrite another's files.

        This changes nothing, and the directory need not exist yet.
        """
        with self._refusing():
            if self.records() == [self.archive]:
                raise InputError(
                    f"{self} is an archive, which has no fields to resume from. Choose another "
                    "--output and another seed, and analyze will merge the two."
                )
            ours = *self.samples, *self.readings, *self.shells, *self.outputs(), self.fields
            taken = [path.name for path in ours if path.exists()]
            if taken and not self.checkpoints():
                raise InputError(
                    f"{self} holds {taken[0]} but no checkpoint to resume from, and existing "
                    "output is never overwritten. Choose another --output."
                )
            nearest = next(p for p in (self.path, *self.path.absolute().parents) if p.exists())
            if not nearest.is_dir():
                raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{self} cannot be written to. Choose another --output.")

    def create(self) -> None:
        """Make the directory, unless `check_usable` refuses it."""
        self.check_usable()
        with self._refusing():
            self.path.mkdir(parents=True, exist_ok=True)


def linked(path: Path) -> Path:
    """Return a hard link to the file, under a name that no file has had before.

    Earlier links of this kind are removed. If the file system has no hard links, the path itself is
    returned.
    """
    name = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    for stale in path.parent.glob(f".{path.name}.{'[0-9a-f]' * 32}"):  # left by a killed job
        stale.unlink(missing_ok=True)
    try:
        name.hardlink_to(path)
    except OSError:
        return path
    return name


def sync(path: Path) -> None:
    """Force a file, or the names in a directory, to disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems cannot sync a directory
            raise
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a message."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # h5py raises both
        number = getattr(error, "errno", None)
        raise Failure(
            f"cannot write {path}: {os.strerror(number) if number else error}. What was saved "
            "before is intact. Free some space or correct the permissions, and run the same "
            "command."
        ) from None


def write_atomically(path: Path, data: bytes) -> None:
    """Replace a file in one step, so that readers find either the old contents or the new."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(data)
            sync(temporary)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def reserve(path: Path, size: int) -> None:
    """Make a file of `size` bytes, with its space set aside where the file system can.

    Where it cannot, glibc would imitate that by one write for every 4 kB. It declines to, with
    EBADF, if the file is open for appending: see posix_fallocate(3).
    """
    with path.open("ab") as file:
        file.truncate(0)
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EBADF, errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS):
                file.truncate(0)
                raise
        file.truncate(size)


def probe_space(path: Path, size: int) -> None:
    """Fail now if `size` bytes will not fit, as HDF5 does not recover cleanly from a full disk."""
    with writing(path):
        reserve(path, size)
        os.truncate(path, 0)
