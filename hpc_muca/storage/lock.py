"""The lock that allows one job at a time in a directory, and that a dead job cannot hold for ever.

The system's file lock settles the matter on one host, but cluster file systems may lack it, or
keep it per node. So the owner also rewrites the lock file every few seconds. A job that finds
another host's name there watches the file, and takes over only if the heartbeat has stopped.
"""

import contextlib
import errno
import fcntl
import itertools
import os
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import NamedTuple

from hpc_muca.errors import Failure, InputError, Note
from hpc_muca.storage.directory import writing

BEAT = 3.0  # the seconds between two heartbeats
SILENCE = 60.0  # the seconds without a heartbeat after which the owner counts as dead
_EXIT_TIME = 2.0  # the seconds that the ranks of a killed job may take to exit
# The length of the line in the lock file, in bytes. It is fixed so that each heartbeat overwrites
# the last in place, which works on a full disk too.
_LINE_BYTES = 200


class LockOwner(NamedTuple):
    """The four words of a lock file."""

    host: str
    process: str  # the process id on that host
    token: str  # a random word that tells one job from another
    beat: str  # the number of heartbeats so far


def read_owner(path: Path) -> LockOwner | None:
    """Return the job that the lock file names, or None if it names none or cannot be read."""
    try:
        words = path.read_text(errors="replace").split()
    except OSError:
        return None
    return LockOwner(*words) if len(words) == 4 and words[1].isdigit() else None


def is_held(path: Path) -> bool:
    """Return whether a job seems to be running. This changes no file, and does not wait."""
    owner = read_owner(path)
    if owner and owner.host == socket.gethostname():
        with contextlib.suppress(PermissionError):  # the process exists, but is another user's
            try:
                os.kill(int(owner.process), 0)
            except ProcessLookupError:
                return False
    return owner is not None and time.time() - path.stat().st_mtime < SILENCE


class Lock:
    """This job's hold on a run's directory, from construction until `release`.

    The constructor raises `InputError` if another job is using the directory. It may take `SILENCE`
    seconds to decide that an earlier owner is dead, and it announces that wait through `note`.
    """

    def __init__(self, path: Path, note: Note) -> None:
        self._path = path
        self._token = uuid.uuid4().hex
        self._beats = itertools.count(1)
        self._open()
        try:
            locked = self._lock_file()
            owner = read_owner(path)
            is_here = owner is not None and owner.host == socket.gethostname()
            if locked is False and (is_here or not owner):
                raise self._refusal()
            if owner and not (locked and is_here):
                note(f"{path} names a job on {owner.host}; watching it for up to {SILENCE:.0f} s")
                self._wait_for_silence(owner)
            if locked is False:  # NFSv3 keeps a dead node's lock until that node is back
                with writing(path):
                    path.unlink(missing_ok=True)
                stale = self._descriptor
                self._open()
                os.close(stale)
                if self._lock_file() is False:
                    raise self._refusal()
            with writing(path):
                self._beat()
        except Failure:
            os.close(self._descriptor)
            raise
        self._released = threading.Event()
        self._heartbeat = threading.Thread(target=self._keep_beating, daemon=True)
        self._heartbeat.start()

    def _open(self) -> None:
        with writing(self._path):
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)

    def _refusal(self) -> InputError:
        owner = read_owner(self._path)
        who = f"process {owner.process} on {owner.host}" if owner else "another job"
        return InputError(
            f"{self._path.parent} is in use by {who}. Wait for it, or choose another --output."
        )

    def _lock_file(self) -> bool | None:
        """Try to take the system's lock. Return whether that worked, or None if there is none."""
        deadline = time.monotonic() + _EXIT_TIME
        while True:
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return None
                if time.monotonic() > deadline:
                    return False
                time.sleep(0.1)
            else:
                return True

    def _wait_for_silence(self, owner: LockOwner) -> None:
        """Wait until the owner has released the lock or counts as dead. Refuse if it is alive."""
        deadline = time.monotonic() + SILENCE
        while time.monotonic() < deadline and (now := read_owner(self._path)):
            if now != owner:
                raise self._refusal()
            time.sleep(BEAT / 6)

    def _write(self, text: str) -> None:
        os.pwrite(self._descriptor, text.encode().ljust(_LINE_BYTES) + b"\n", 0)
        os.fsync(self._descriptor)

    def _beat(self) -> None:
        self._write(f"{socket.gethostname()} {os.getpid()} {self._token} {next(self._beats)}")

    def _taken_over(self) -> bool:
        """Return whether the lock file names another job than this one."""
        owner = read_owner(self._path)
        return owner is not None and owner.token != self._token

    def _keep_beating(self) -> None:
        while not self._released.wait(BEAT) and not self._taken_over():
            with contextlib.suppress(OSError):
                self._beat()

    def confirm(self) -> None:
        """Raise `Failure` if this job no longer has the lock.

        Call this before writing, because a job that was suspended may have lost the directory.
        """
        if self._taken_over() or not self._heartbeat.is_alive():
            raise Failure(f"another job has taken over {self._path.parent}, so this one ends.")

    def release(self) -> None:
        """Stop the heartbeat, and mark the lock as free unless another job has taken it over."""
        self._released.set()
        self._heartbeat.join()
        if not self._taken_over():
            with contextlib.suppress(OSError):
                self._write("")
        os.close(self._descriptor)
