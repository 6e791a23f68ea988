"""Telling the user how to get more samples, and how many, where a warning asks for a longer run."""

import math
from collections.abc import Sequence
from dataclasses import replace

from hpc_muca.methods.forecast import LENGTH_MARGIN
from hpc_muca.sampling.sector import FINISHED
from hpc_muca.statistics.notices import Notice
from hpc_muca.storage.stored import StoredRun

_STUDY_KEYS = {"production.updates": "study.updates", "anchor.updates": "study.anchor_updates"}


def _rounded_up(updates: float) -> int:
    """Round a number of updates up to two significant digits."""
    unit: int = 10 ** max(len(str(int(updates))) - 2, 0)
    return math.ceil(updates / unit) * unit


def _length(run: StoredRun) -> int:
    """Return the least value of `production.updates` that covers what each chain has made."""
    schedule = run.description.sampling.schedule(run.record.state, lambda _: None)
    shares = run.description.chain_settings.needs.shares
    return max(math.ceil(each.updates_made / shares[each.number]) for each in schedule.sectors)


def _will_reach(run: StoredRun, updates: float) -> bool:
    """Return whether a run is under way, and will get to this length or to a reliable result."""
    production = run.record.config.production
    if run.description.sampling.schedule(run.record.state, lambda _: None).stage == FINISHED:
        return False
    return bool(production.target_error or not production.updates or production.updates >= updates)


def _how_to_lengthen(runs: Sequence[StoredRun], growth: float) -> str:
    """Return the remedy that gives these merged runs `growth` times as many samples."""
    is_anchor = all(run.directory.is_anchor for run in runs)
    key = "anchor.updates" if is_anchor else "production.updates"
    begun = [run for run in runs if any(extent.count for extent in run.record.samples)]
    lengths = [*map(_length, begun)] or [1]
    longest = max(lengths)
    # Each run must grow, as a slow mode is not mended by many short runs.
    needed = _rounded_up(max(LENGTH_MARGIN * growth * longest, 1))

    if any(run.lost or run.directory.records() == [run.directory.archive] for run in runs):
        updates = max(needed, _rounded_up((LENGTH_MARGIN * growth - 1) * sum(lengths)))
        seed = max(run.record.config.seed for run in runs) + 1
        kind = "A damaged run" if any(run.lost for run in runs) else "An archive"
        return (
            f"{kind} cannot be resumed, so make a further run of the same configuration with "
            f"--set seed={seed} --set {key}={updates}, and analyse all together."
        )
    if all(_will_reach(run, growth * longest) for run in runs):
        return (
            f"Let the {'run' if len(runs) == 1 else 'runs'} finish, which should be enough. The "
            "same command resumes a run that has stopped."
        )
    so_far = f"{'It' if len(runs) == 1 else 'The longest'} has made {longest} updates so far."
    if label := runs[0].directory.lattice_label:
        return (
            f"In the study's file, set the entry of {_STUDY_KEYS[key]} for Nt = {label} to "
            f"{needed} (or {key}, if there is no such list), and run the study again. A job "
            "script from hpc-muca plan has its own list, so change it there."
        )
    which = "the run" if len(runs) == 1 else "each run"
    if is_anchor:
        which = "the anchor's main run" if len(runs) == 1 else "each anchor's main run"
        so_far = so_far.replace("It", "The anchor")
    return f"Resume {which} by adding --set {key}={needed} to its command. {so_far}"


def with_longer_run(warnings: Sequence[Notice], runs: Sequence[StoredRun]) -> list[Notice]:
    """Return the warnings about some merged runs, with one length that should remove them all."""
    growths = [warning.growth for warning in warnings if warning.longer_run]
    if not growths:
        return list(warnings)
    remedy = _how_to_lengthen(runs, max(growths))
    return [replace(each, longer_run=remedy) if each.longer_run else each for each in warnings]
