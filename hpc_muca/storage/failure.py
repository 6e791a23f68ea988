"""Recording why a run's last job failed, so that `status` can report it."""

import contextlib
import json
from collections.abc import Iterator

from hpc_muca.errors import Failure
from hpc_muca.storage.directory import RunDirectory, write_atomically
from hpc_muca.storage.lock import is_held, read_owner

FORMAT_VERSION = 1  # the version of failure.json


@contextlib.contextmanager
def recording_failure(directory: RunDirectory) -> Iterator[None]:
    """Write the message of any exception to the run's failure file, and raise it again.

    Only the job that holds the lock may use this. If the disk is too full even for the message, it
    is not recorded.
    """
    directory.failure.unlink(missing_ok=True)
    try:
        yield
    except Exception as error:
        message = str(error) if isinstance(error, Failure) else f"unexpected error: {error!r}"
        text = json.dumps({"format_version": FORMAT_VERSION, "message": message})
        with contextlib.suppress(Failure):
            write_atomically(directory.failure, text.encode())
        raise


def last_failure(directory: RunDirectory) -> str | None:
    """Return why the last job failed, or None if it ended well or a job is running.

    A job that had no time to leave a message has not released its lock either, which reveals it.
    """
    if is_held(directory.lock):
        return None
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return str(json.loads(directory.failure.read_bytes())["message"])
    if owner := read_owner(directory.lock):
        return (
            f"the job on {owner.host} was killed, or lost a rank or a node. Its output may say why."
        )
    return None
