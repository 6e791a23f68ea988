"""Folders that hold several runs: `seed-N` in a job array, and `ntN/seed-N` in a study."""

import re
from collections.abc import Iterable
from pathlib import Path

from hpc_muca.errors import TooEarly
from hpc_muca.schema.study import Label
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.study_outline import StudyOutline, outline_path

_IN_STUDY, _IN_ARRAY = "nt*/seed-*", "seed-*"  # the glob patterns of the runs' directories


def member_directory(study: Path, label: Label, seed: int) -> Path:
    """Return the directory of a study's run on the lattice with this label, and with this seed."""
    return study / f"nt{label}" / f"seed-{seed}"


def _numbers(path: Path) -> list[int]:
    """Return the numbers in a path, by which `nt8` comes before `nt10`."""
    return [*map(int, re.findall("[0-9]+", str(path)))]


def _begun_runs(folder: Path, pattern: str) -> list[RunDirectory]:
    """Return the runs in a folder that match a glob pattern and have begun, in numerical order.

    A folder that is itself the directory of a run holds none.
    """
    if RunDirectory(folder).records():
        return []
    paths = sorted(
        folder.glob(pattern), key=lambda path: (_numbers(path.parent), path.parent, _numbers(path))
    )
    return [run for run in map(RunDirectory, paths) if run.records()]


def _has_outline(folder: Path) -> bool:
    return outline_path(folder).is_file() and not RunDirectory(folder).records()


def is_study(folder: Path) -> bool:
    """Return whether the folder holds a study, even if none of its runs has a checkpoint yet."""
    return bool(_begun_runs(folder, _IN_STUDY)) or (_has_outline(folder) and not members(folder))


def members(folder: Path) -> list[RunDirectory]:
    """Return the runs of a study or a job array that have begun. Any other folder has none."""
    return _begun_runs(folder, _IN_STUDY) or _begun_runs(folder, _IN_ARRAY)


def not_begun(folder: Path) -> list[RunDirectory]:
    """Return the runs that a study's outline asks for, and that have no checkpoint yet."""
    if not (is_study(folder) and (outline := StudyOutline.read(folder))):
        return []
    seeds = [seed for run in members(folder) for seed in _numbers(Path(run.path.name))[:1]]
    runs = (RunDirectory(member_directory(folder, *place)) for place in outline.runs(seeds))
    return [run for run in runs if not run.records()]


def runs_in(paths: Iterable[Path]) -> list[RunDirectory]:
    """Return the runs at these paths, where a folder of runs stands for all its members."""
    runs = []
    for path in paths:
        begun = members(path)
        if not begun and is_study(path):
            raise TooEarly(f"no run of the study in {path} has a checkpoint yet. Let it run first.")
        runs += begun or [RunDirectory(path)]
    return runs
