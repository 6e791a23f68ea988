"""The stored runs in the directories that a user names, and what a study among them still lacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hpc_muca.errors import Note
from hpc_muca.phrases import listed
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage.collection import is_study, not_begun, runs_in
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.anchors import with_anchors

FINISH_THE_RUNS = (
    "Let the runs finish. The same command resumes them, and hpc-muca status shows how far they "
    "are."
)


@dataclass(frozen=True)
class StudyProgress:
    """What an analysis must know of a study's unfinished runs. By default there are none."""

    has_every_lattice: bool = True  # whether every lattice has a run that has begun
    warnings: Sequence[Notice] = ()  # one that names the unfinished runs, if there are any


@dataclass(frozen=True)
class Selection:
    """The runs that `analyze` or `open_run` is given."""

    runs: Sequence[StoredRun]  # those that have begun, without their anchors
    with_anchors: Sequence[StoredRun]  # the same runs, followed by their anchors
    is_study: bool = False  # whether one of the directories is that of a study
    not_begun: Sequence[RunDirectory] = ()  # the study's runs that have no checkpoint yet

    @classmethod
    def open(cls, paths: Sequence[Path], note: Note) -> Self:
        """Read the runs at these paths, where a folder of runs stands for all its members."""
        runs = [StoredRun.open(directory, note) for directory in runs_in(paths)]
        waiting = [directory for path in paths for directory in not_begun(path)]
        return cls(runs, with_anchors(runs, note), any(map(is_study, paths)), waiting)

    @property
    def progress(self) -> StudyProgress:
        """How far the study has come."""
        begun = {run.directory.path.parent for run in self.runs}
        has_every_lattice = all(
            directory.path.parent in begun or directory.is_second_volume
            for directory in self.not_begun
        )
        return StudyProgress(has_every_lattice, self._unfinished_warnings())

    def _unfinished_warnings(self) -> list[Notice]:
        """Return a warning that names a study's unfinished runs, if it has any."""
        under_way = [run.directory.name for run in self.with_anchors if not run.record.finished]
        waiting = [directory.name for directory in self.not_begun]
        waiting += [
            anchor.name
            for run in self.runs
            if (anchor := run.anchor_directory) and run.record.finished and not anchor.records()
        ]
        if not (self.is_study and (under_way or waiting)):
            return []
        states = {"Under way": under_way, "Not begun": waiting}
        lists = " ".join(f"{state}: {listed(names)}." for state, names in states.items() if names)
        text = f"the study is not finished, so these results will change. {lists}"
        return [Notice(Code.UNFINISHED, text, FINISH_THE_RUNS)]
