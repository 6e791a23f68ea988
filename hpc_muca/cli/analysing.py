"""Analysing directories, and deciding where the results may be written."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hpc_muca.cli.text import print_note
from hpc_muca.errors import Failure, InputError, Note
from hpc_muca.report.outputs import write_outputs
from hpc_muca.report.superseded import what_would_be_lost
from hpc_muca.storage.collection import is_study, runs_in
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.lock import is_held
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.anchors import with_anchors
from hpc_muca.study.conclusion import Conclusion, conclude
from hpc_muca.study.options import AnalysisOptions


def _may_write(path: Path) -> bool:
    """Return whether results may be written here: it is no archive, and no job is running."""
    return any(run.checkpoints() for run in runs_in([path])) and not is_held(
        RunDirectory(path).lock
    )


def analyse(
    paths: Sequence[Path],
    chosen: AnalysisOptions,
    output: Path | None = None,
    speaks: bool = True,
    hint: Note = print_note,
) -> Conclusion:
    """Analyse the runs in these directories together, and write the results where that is safe.

    They go to `output` if it is given. Otherwise, if no options are chosen, they renew those of a
    single idle run or folder of runs. If they are not kept, `hint` says how to keep them. Only the
    process that `speaks` prints or writes anything.
    """
    first = RunDirectory(paths[0])
    was_idle = _may_write(first.path)
    notes: list[str] = []
    is_default_analysis = len(paths) == 1 and replace(chosen, continuum=False) == AnalysisOptions()
    chosen = replace(chosen, continuum=chosen.continuum or any(map(is_study, paths)))
    try:
        runs = [StoredRun.open(run, notes.append) for run in runs_in(paths)]
        conclusion = conclude(with_anchors(runs, notes.append), chosen)
    finally:  # the notes may explain a failure
        for note in notes if speaks else ():
            print_note(note)
    if not speaks:
        return conclusion
    if output:
        target = RunDirectory(output)
        if target.outputs() or target.records():
            raise InputError(
                f"{target} already holds output, which is never overwritten. "
                "Choose another --output."
            )
        write_outputs(conclusion, target, print_note)
    elif is_default_analysis and (lost := what_would_be_lost(conclusion, first)):
        print_note(
            f"these results lack {lost}, which {first.results} has, so that is left as it is. "
            "Restore what is missing from a backup, or add --output DIR to keep these too."
        )
    elif is_default_analysis and was_idle and not notes and _may_write(first.path):
        try:
            write_outputs(conclusion, first, print_note)
        except Failure as failure:
            print_note(str(failure))
    else:
        hint("to keep these results, with their plots and report, add --output DIR")
    return conclusion
