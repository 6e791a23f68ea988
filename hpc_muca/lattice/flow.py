"""The Wilson flow of a workspace's links."""

from __future__ import annotations

import numpy as np

from hpc_muca.kernels.links import kick_and_move
from hpc_muca.lattice.workspace import Workspace
from hpc_muca.physics.flows import Flow


def flow(work: Workspace, how: Flow, watched: tuple[int, ...] = ()) -> list[np.ndarray]:
    """Returns the shares of S and Σ|A|² after each of the `watched` numbers of steps. Collective.

    They come with the first force of the next step, so the flow's end cannot be watched.
    """
    if how.scheme == "euler":  # these are stout steps, which need no momenta
        work.halo.exchange(work.links)
        before = work.smear([how.time / how.steps] * how.steps, work.links)
        return [before[step] for step in watched]
    seen = {}
    work.momenta[:] = 0  # what was here may hold NaN, which even a `keep` of 0 would keep
    for step in range(how.steps):
        for stage, (keep, weight) in enumerate(how.stages):
            sums = work.compute_force()
            if not stage and step in watched:
                seen[step] = sums
            kick = -weight * how.time / how.steps
            kick_and_move(work.links, work.momenta, work.force, None, keep, kick, 1.0)
    return [seen[step] for step in watched]
