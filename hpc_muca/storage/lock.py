"""One writer per directory, by a lock that a dead job cannot hold for ever.

The system's file lock settles the matter on one host, but cluster file systems may lack it, or
keep it per node. So the owner also rewrites the lock file every few seconds. A job that finds
another host's name there watches the file, and takes over only if the heartbeat has stopped.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import socket
import threading
import time
import uuid
from pathlib import Path

from hpc_muca.errors import Failure, InputError, Note
from hpc_muca.storage.directory import writing

BEAT, SILENCE = 3.0, 60.0  # seconds between heartbeats, and without one until the owner is dead
_DYING = 2.0  # seconds that the ranks of a killed job may take to go
_SIZE = 200  # bytes; each beat overwrites the last in place, which works on a full disk too


def _read(path: Path) -> list[str]:
    """Host, process id, token and beat; or nothing if the lock is free."""
    try:
        words = path.read_text(errors="replace").split()
    except OSError:
        return []
    return words if len(words) == 4 and words[1].isdigit() else []


def holder(path: Path) -> str | None:
    """The host of the job that has the lock, or that died with it."""
    return next(iter(_read(path)), None)


def is_held(path: Path) -> bool:
    """Whether a job seems to be running. Touches nothing."""
    owner = _read(path)
    if owner and owner[0] == socket.gethostname():
        with contextlib.suppress(PermissionError):
            try:
                os.kill(int(owner[1]), 0)
            except ProcessLookupError:
                return False
    return bool(owner) and time.time() - path.stat().st_mtime < SILENCE


class Lock:
    def __init__(self, path: Path, note: Note) -> None:
        self._path, self._token, self._beats = path, uuid.uuid4().hex, 0
        self._open()
        try:
            locked, owner = self._lock_file(), _read(path)
            is_here = bool(owner) and owner[0] == socket.gethostname()
            if locked is False and (is_here or not owner):
                raise self._refusal()
            if owner and not (locked and is_here):
                note(f"{path} names a job on {owner[0]}; watching it for up to {SILENCE:.0f} s")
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
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def _open(self) -> None:
        with writing(self._path):
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)

    def _refusal(self) -> InputError:
        owner = _read(self._path)
        who = f"process {owner[1]} on {owner[0]}" if owner else "another job"
        return InputError(
            f"{self._path.parent} is in use by {who}. Wait for it, or choose another --output."
        )

    def _lock_file(self) -> bool | None:
        """Try to take the system's lock. Returns None if the file system has none."""
        deadline = time.monotonic() + _DYING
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

    def _wait_for_silence(self, owner: list[str]) -> None:
        deadline = time.monotonic() + SILENCE
        while time.monotonic() < deadline and (now := _read(self._path)):
            if now != owner:
                raise self._refusal()
            time.sleep(BEAT / 6)

    def _write(self, text: str) -> None:
        os.pwrite(self._descriptor, text.encode().ljust(_SIZE) + b"\n", 0)
        os.fsync(self._descriptor)

    def _beat(self) -> None:
        self._beats += 1
        self._write(f"{socket.gethostname()} {os.getpid()} {self._token} {self._beats}")

    def _taken_over(self) -> bool:
        owner = _read(self._path)
        return bool(owner) and owner[2] != self._token

    def _keep_beating(self) -> None:
        while not self._released.wait(BEAT) and not self._taken_over():
            with contextlib.suppress(OSError):
                self._beat()

    def confirm(self) -> None:
        """Call before writing: a job that was suspended may have lost the directory."""
        if self._taken_over() or not self._heart.is_alive():
            raise Failure(f"another job has taken over {self._path.parent}, so this one ends.")

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        if not self._taken_over():
            with contextlib.suppress(OSError):
                self._write("")
        os.close(self._descriptor)
