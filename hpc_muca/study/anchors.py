"""Finding the anchors of stored runs.

An anchor is a run of the charge method, which gives Z1/Z0 itself at one coupling. It lies in a
folder inside the directory of its outer run, whose ratios it turns into absolute values.
"""

from collections.abc import Sequence

from hpc_muca.config.compatibility import merging_differences
from hpc_muca.errors import InputError, Note
from hpc_muca.storage.stored import StoredRun


def with_anchors(runs: Sequence[StoredRun], note: Note) -> list[StoredRun]:
    """Return these runs, and after them the anchors that they have begun.

    Anchors with one coupling and one seed repeat each other, so only the longest of them counts.
    """
    anchors = []
    for run in runs:
        if (directory := run.anchor_directory) and directory.records():
            try:
                anchors.append(StoredRun.open(directory, note))
            except InputError as error:
                note(f"{error} The results are without this anchor.")
    all_runs = list(runs)
    for anchor in sorted(
        anchors, key=lambda run: -sum(sector.count for sector in run.record.samples)
    ):
        same_seed = (run for run in all_runs if run.record.config.seed == anchor.record.config.seed)
        if all(merging_differences(run.description, anchor.description) for run in same_seed):
            all_runs.append(anchor)
    return all_runs


def _is_anchor_of(inner: StoredRun, outer: StoredRun) -> bool:
    """Return whether `inner` is the anchor that `outer` asks for now, or asked for before."""
    path = inner.directory.path.resolve()
    if inner.directory.is_anchor and path.parent == outer.directory.path.resolve():
        return True
    return bool(outer.anchor_directory and outer.anchor_directory.path.resolve() == path)


def outer_runs(runs: Sequence[StoredRun]) -> list[StoredRun]:
    """Return these runs without those that are the anchor of another one among them."""
    return [run for run in runs if not any(_is_anchor_of(run, outer) for outer in runs)]
