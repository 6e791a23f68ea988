"""The files of a run, and how to write one so that a kill or a full disk cannot damage it."""

from __future__ import annotations

import contextlib
import errno
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from hpc_muca.errors import Failure, InputError

_ANCHOR = "anchor-"


class DamagedError(Failure):
    """A stored file that fails its checks."""


def unreadable(path: Path, error: Exception, host: str | None = None) -> Failure:
    """A file that is there, but that the system refuses to read, may well be intact."""
    number, where = getattr(error, "errno", None), f" on {host}" if host else ""
    if number in (None, errno.ENOENT):
        return DamagedError(f"{path} is cut short, missing or unreadable{where}")
    return Failure(
        f"cannot read {path}{where}: {os.strerror(number)}. It was left as it is. Mend the "
        "permissions or the file system, and run the same command."
    )


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = path / "checkpoint.h5"
        self.previous = path / "checkpoint.previous.h5"
        self.unfinished = path / "checkpoint.h5.partial"
        self.damaged = path / "checkpoint.damaged.h5"
        self.samples = [path / f"samples-q{sector}.bin" for sector in (0, 1)]
        self.readings = [path / f"readings-q{sector}.bin" for sector in (0, 1)]
        self.shells = [path / f"shells-q{sector}.bin" for sector in (0, 1)]
        self.archive = path / "archive.h5"  # in place of the checkpoints, in a copy without fields
        self.results = path / "results.json"
        self.plots = path / "plots"
        self.page = path / "report.html"
        self.table = path / "susceptibility.csv"
        self.latex = path / "results-tables.tex"
        self.written = path / ".written.json"  # the list of the five above, with their checksums
        self.fields = path / "fields"
        self.abandoned = path / "abandoned-fields"
        self.log = path / "run.log"
        self.lock = path / "lock"
        self.stop = path / "STOP"
        self.failure = path / "failure.json"

    def __str__(self) -> str:
        return str(self.path)

    def anchor(self, beta: float) -> RunDirectory:
        """Return the directory of this run's anchor at a coupling. It shares the stop file and lock."""
        inner = RunDirectory(self.path / f"{_ANCHOR}{beta:.7g}")
        inner.stop, inner.lock, inner.failure = self.stop, self.lock, self.failure
        return inner

    @property
    def is_anchor(self) -> bool:
        place = self.path.resolve()
        return place.name.startswith(_ANCHOR) and bool(RunDirectory(place.parent).records())

    def outputs(self) -> list[Path]:
        """What an analysis has written here."""
        paths = self.results, self.plots, self.page, self.table, self.latex
        return [path for path in paths if path.exists()]

    def checkpoints(self) -> list[Path]:
        """Those that exist, newest first."""
        return [path for path in (self.checkpoint, self.previous) if path.exists()]

    def records(self) -> list[Path]:
        """The files from which the run can be read, if not resumed."""
        return self.checkpoints() or [self.archive] * self.archive.exists()

    def promote_checkpoint(self) -> None:
        """Make the unfinished checkpoint the newest, and the newest the previous one.

        A hard link, where there are any, means that readers never find the newest missing.
        """
        if self.checkpoint.exists():
            self.previous.unlink(missing_ok=True)
            try:
                self.previous.hardlink_to(self.checkpoint)
            except OSError:
                self.checkpoint.replace(self.previous)
        self.unfinished.replace(self.checkpoint)
        sync(self.path)

    def create(self) -> None:
        """Make the directory, unless a run there would overwrite what is not its own."""
        try:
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
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self}: {error.strerror}. Choose another --output.") from None
        if not os.access(self.path, os.W_OK):
            raise InputError(f"{self} cannot be written to. Choose another --output.")


def linked(path: Path) -> Path:
    """A name for the file that none has had before, where the file system has hard links."""
    name = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    for stale in path.parent.glob(f".{path.name}.{'[0-9a-f]' * 32}"):  # of a job that was killed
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
            "before is intact. Free some space or mend the permissions, and run the same command."
        ) from None


def write_whole(path: Path, data: bytes) -> None:
    """Write aside, sync and rename, so that readers find the old file or the new one."""
    aside = path.with_name(f".{path.name}.{os.getpid()}")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            aside.write_bytes(data)
            sync(aside)
            aside.replace(path)
        finally:
            aside.unlink(missing_ok=True)


def reserve(path: Path, size: int) -> None:
    """Make a file of this size, with its space set aside where the file system can."""
    with path.open("wb") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS):
                file.truncate(0)
                raise
        file.truncate(size)


def probe_space(path: Path, size: int) -> None:
    """Fail now if a file will not fit. HDF5 does not recover cleanly from a full disk."""
    with writing(path):
        reserve(path, size)
        os.truncate(path, 0)
