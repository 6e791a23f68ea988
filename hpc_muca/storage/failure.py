"""Why a run's last job ended, if it did not end well."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator

from hpc_muca.errors import Failure
from hpc_muca.storage.directory import RunDirectory, write_whole
from hpc_muca.storage.lock import holder, is_held

FORMAT_VERSION = 1


@contextlib.contextmanager
def recording_failure(directory: RunDirectory) -> Iterator[None]:
    """For the job that holds the lock. A full disk leaves no room even for this message."""
    directory.failure.unlink(missing_ok=True)
    try:
        yield
    except Exception as error:
        message = str(error) if isinstance(error, Failure) else f"unexpected error: {error!r}"
        text = json.dumps({"format_version": FORMAT_VERSION, "message": message})
        with contextlib.suppress(Failure):
            write_whole(directory.failure, text.encode())
        raise


def last_failure(directory: RunDirectory) -> str | None:
    """A job that had no time to leave a message has not released its lock either."""
    if is_held(directory.lock):
        return None
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return str(json.loads(directory.failure.read_bytes())["message"])
    if host := holder(directory.lock):
        return f"the job on {host} was killed, or lost a rank or a node. Its output may say why."
    return None
