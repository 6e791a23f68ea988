"""Folders of runs: `seed-N` for the seeds of an array, and `ntN/seed-N` for a study."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from hpc_muca.storage.directory import RunDirectory


def member_directory(study: Path, nt: int, seed: int) -> Path:
    return study / f"nt{nt}" / f"seed-{seed}"


def _begun(folder: Path, pattern: str) -> list[RunDirectory]:
    """In the order of their numbers. A run's own directory holds none."""
    if RunDirectory(folder).records():
        return []
    paths = sorted(
        folder.glob(pattern), key=lambda path: [*map(int, re.findall("[0-9]+", str(path)))]
    )
    return [run for run in map(RunDirectory, paths) if run.records()]


def is_study(folder: Path) -> bool:
    return bool(_begun(folder, "nt*/seed-*"))


def members(folder: Path) -> list[RunDirectory]:
    """Those that have begun, if this is a folder of runs."""
    return _begun(folder, "nt*/seed-*") or _begun(folder, "seed-*")


def runs_in(paths: Iterable[Path]) -> list[RunDirectory]:
    """A folder of runs stands for all of them."""
    return [run for path in paths for run in members(path) or [RunDirectory(path)]]
