"""The reasons to stop before a run is finished: a deadline, a signal, or the stop file."""

from __future__ import annotations

import os
import signal
import time
from pathlib import Path

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_MARGIN, _MARGIN_SHARE, _LONGEST_MARGIN = 2.0, 0.02, 120.0  # seconds, for starting and leaving
_LOOK_EVERY = 1.0  # seconds between looks at the file system


class Signals:
    """Handlers that only set a flag. Each rank reports its flag, and rank 0 decides."""

    def __init__(self) -> None:
        self.received: str | None = None
        self.listen()

    def listen(self) -> None:
        """Call again after starting MPI, which may have put in handlers of its own."""
        for number in _SIGNALS:
            signal.signal(number, self._handle)

    def _handle(self, number: int, _: object) -> None:
        if self.received == "SIGINT" and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.received = signal.Signals(number).name


def deadline(started: float, time_limit: float | None) -> float | None:
    """When the job must have ended, by the option or by SLURM, whichever is sooner."""
    ends = [started + time_limit] if time_limit is not None else []
    for name in ("SLURM_JOB_END_TIME", "HPC_MUCA_END_TIME"):  # srun may set the first anew
        if (end := os.environ.get(name, "")).isdigit():
            ends.append(float(end))
    return min(ends, default=None)


class StopTest:
    """Rank 0's one test of whether to stop."""

    def __init__(self, stop_file: Path, end: float | None) -> None:
        self._stop_file, self._end, self._looked = stop_file, end, -_LOOK_EVERY
        span = 0.0 if end is None else max(end - time.time(), 0.0)
        self._margin = min(_MARGIN + _MARGIN_SHARE * span, _LONGEST_MARGIN)
        self.longest_round = self.longest_checkpoint = 0.0

    def reason(self, signal_name: str | None) -> str | None:
        if signal_name:
            return f"received {signal_name}"
        reserve = self._margin + 2 * (self.longest_round + self.longest_checkpoint)
        if self._end is not None and time.time() + reserve > self._end:
            return "the time limit is near"
        if time.monotonic() - self._looked > _LOOK_EVERY:
            self._looked = time.monotonic()
            if self._stop_file.exists():
                return f"found {self._stop_file}; remove it before resuming"
            if (asked := os.environ.get("HPC_MUCA_PAUSE_FILE")) and Path(asked).exists():
                return "the job script has received a signal"
        return None
