"""The warning for stored runs with quarks whose chains sit in a complex centre sector."""

import math
from collections.abc import Sequence

import numpy as np

from hpc_muca.physics.centre import PHASE, deconfined_loop, is_trapped, trapped_share
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.statistics.notices import Code, Notice, doubt
from hpc_muca.storage.stored import StoredRun
from hpc_muca.storage.stored_loops import checkpoint_loop

_MATERIAL_SHARE = 0.01  # the least share of trapped samples that gives a warning


def _evidence(run: StoredRun, sector: int) -> str | None:
    """Return the evidence that the chain begun in this topological sector is trapped, or None."""
    samples = run.samples(sector)
    sites = math.prod(run.record.config.extents[1:])
    if PHASE in samples:
        share = trapped_share(samples, sites)
        return f"for up to {share:.0%} of its samples" if share >= _MATERIAL_SHARE else None
    # A run without this column did not rotate its starting field into the real centre sector
    # either, so a field that the user gave it may have been trapped from the start.
    deconfined = deconfined_loop(sites)
    has_own_start = bool(run.record.config.start.paths[sector])
    if has_own_start and np.median(samples["polyakov_loop"]) > deconfined:
        loop = checkpoint_loop(run.directory, sector)
        if loop is not None and is_trapped(np.array([loop]), deconfined):
            return "in its last checkpoint"
    return None


def centre_doubts(runs: Sequence[StoredRun]) -> list[Notice]:
    """Return a doubt for each chain that is trapped in a complex centre sector.

    Without quarks the three centre sectors are equivalent, and there is nothing to doubt.
    """
    doubts = []
    for run in runs:
        for sector in SECTORS:
            can_be_trapped = run.record.config.quarks and run.record.samples[sector].count
            if can_be_trapped and (evidence := _evidence(run, sector)):
                seed = run.record.config.seed
                text = (
                    f"the chain q{sector} of seed {seed} sits in a complex centre sector: its "
                    f"Polyakov loop has a phase near ±2π/3 {evidence}. With quarks that is a "
                    "metastable state, with another condensate and another χ."
                )
                remedy = "Leave this run out, and start a new one with another value of seed."
                doubts.append(doubt(Code.COMPLEX_CENTRE_SECTOR, text, remedy))
    return doubts
