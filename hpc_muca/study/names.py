"""How messages name runs, so that the reader knows which lattice and which seed are meant."""

from collections.abc import Sequence

from hpc_muca.phrases import listed
from hpc_muca.storage.stored import StoredRun


def _seeds(runs: Sequence[StoredRun]) -> str:
    seeds = sorted(run.record.config.seed for run in runs)
    if len(seeds) > 2 and seeds == [*range(seeds[0], seeds[-1] + 1)]:
        return f"seeds {seeds[0]} to {seeds[-1]}"
    return f"seeds {listed([*map(str, seeds)])}"


def merged_name(runs: Sequence[StoredRun]) -> str:
    """Return the name of some merged runs, such as `nt8/seed-1` or `nt8, seeds 1 and 2`.

    Outside a study it is the first run's folder, and the seeds if there are several.
    """
    directory = runs[0].directory
    if len(runs) == 1:
        return directory.name
    if label := directory.lattice_label:
        return f"{'the anchor of ' if directory.is_anchor else ''}nt{label}, {_seeds(runs)}"
    return f"{directory.name} ({_seeds(runs)})"
