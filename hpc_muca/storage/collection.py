"""Folders that hold several runs: `seed-N` in a job array, and `ntN/seed-N` in a study."""

import re
from collections.abc import Iterable
from pathlib import Path

from hpc_muca.storage.directory import RunDirectory


def member_directory(study: Path, nt: int, seed: int) -> Path:
    """Return the directory of a study's run with the time extent `nt` and this seed."""
    return study / f"nt{nt}" / f"seed-{seed}"


def _begun_runs(folder: Path, pattern: str) -> list[RunDirectory]:
    """Return the runs in a folder that match a glob pattern and have begun, in numerical order.

    A folder that is itself the directory of a run holds none.
    """
    if RunDirectory(folder).records():
        return []
    paths = sorted(
        folder.glob(pattern), key=lambda path: [*map(int, re.findall("[0-9]+", str(path)))]
    )
    return [run for run in map(RunDirectory, paths) if run.records()]


def is_study(folder: Path) -> bool:
    """Return whether the folder holds a study of which at least one run has begun."""
    return bool(_begun_runs(folder, "nt*/seed-*"))


def members(folder: Path) -> list[RunDirectory]:
    """Return the runs of a study or a job array that have begun. Any other folder has none."""
    return _begun_runs(folder, "nt*/seed-*") or _begun_runs(folder, "seed-*")


def runs_in(paths: Iterable[Path]) -> list[RunDirectory]:
    """Return the runs at these paths, where a folder of runs stands for all its members."""
    return [run for path in paths for run in members(path) or [RunDirectory(path)]]
