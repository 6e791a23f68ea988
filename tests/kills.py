"""Killing a two-rank run with SIGKILL, again and again, until it has been killed often enough.

As a script, it does the long version of the test:   python tests/kills.py [KILLS]
"""

import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from launch import TINY, read_until, run, settings, start

from hpc_muca.jobs.status import status
from hpc_muca.storage.directory import RunDirectory


@dataclass
class Report:
    stages: Counter = field(default_factory=Counter)
    during_writes: int = 0


def family(root):
    """A process and its descendants. Launchers put their ranks in separate process groups."""
    table = subprocess.run(["ps", "-eo", "pid=,ppid="], capture_output=True, text=True).stdout
    parents = dict(map(int, line.split()) for line in table.splitlines())
    members = [root]
    for member in members:
        members += [pid for pid, parent in parents.items() if parent == member]
    return members


def progress(directory):
    if not directory.checkpoints():
        return {"rounds": 0, "stage": "start", "finished": False}
    return vars(status(directory, print))


def run_with_kills(words, undisturbed, path, kills, seed):
    """The kills are spread over the rounds that the undisturbed run took."""
    chance, report, directory = random.Random(seed), Report(), RunDirectory(path)
    words = *words, "--output", path, *settings(checkpoint__every="0.05s")
    total = progress(RunDirectory(undisturbed))["rounds"]
    targets = sorted(chance.uniform(0, 0.97) * total for _ in range(kills))
    for number, target in enumerate(targets):
        process = start(*words, ranks=2)
        read_until(process, "2 ranks")
        members = family(process.pid)
        if chance.random() < 0.9:  # otherwise it dies while starting up
            read_until(process, str(path))
            while process.poll() is None and progress(directory)["rounds"] < target:
                time.sleep(0.03)
        time.sleep(chance.uniform(0, 0.03))
        stale = _written(directory)  # an earlier kill may have left a partial file
        while number % 2 and process.poll() is None:  # every other kill waits for a write
            if _written(directory) not in (None, stale):
                time.sleep(chance.uniform(0, 0.005))
                _send(members, signal.SIGSTOP)
                if _written(directory):
                    break
                _send(members, signal.SIGCONT)
        _send(members, signal.SIGKILL)
        process.communicate()
        report.stages[progress(directory)["stage"]] += 1
        report.during_writes += number % 2 and directory.unfinished.exists()
    run(*words, ranks=2)
    return report


def _send(members, number):
    for member in reversed(members):
        with contextlib.suppress(ProcessLookupError):
            os.kill(member, number)


def _written(directory):
    try:
        return directory.unfinished.stat().st_mtime_ns
    except FileNotFoundError:
        return None


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    options = [TINY, *settings(parallel__grid="1x1x1x2", production__updates=1500)]
    with tempfile.TemporaryDirectory() as folder:
        calm, troubled = Path(folder, "calm"), Path(folder, "troubled")
        run(*options, "--output", calm, ranks=2)
        print(run_with_kills(options, calm, troubled, count, seed=1))
        same = (calm / "results.json").read_bytes() == (troubled / "results.json").read_bytes()
    print("results.json is", "identical" if same else "DIFFERENT")
    sys.exit(not same)
