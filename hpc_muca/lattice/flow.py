"""The gradient flow (Wilson flow) of a workspace's links."""

import numpy as np

from hpc_muca.kernels.links import kick_and_move
from hpc_muca.lattice.workspace import Workspace
from hpc_muca.physics.flows import Flow


def flow(work: Workspace, how: Flow, watched: tuple[int, ...] = ()) -> list[np.ndarray]:
    """Apply the gradient flow to the workspace's links, in place. This is collective.

    Return the partial sums of S and Σ|A|² after each of the `watched` numbers of steps. They come
    with the first force of the next step, so the end of the flow cannot be watched.
    """
    if how.scheme == "euler":  # these are stout steps, which need no momenta
        work.halo.exchange(work.links)
        before = work.smear([how.time / how.steps] * how.steps, work.links)
        return [before[step] for step in watched]
    watched_sums = {}
    work.momenta[:] = 0  # what was here may hold NaN, which even a `keep` of 0 would keep
    for step in range(how.steps):
        for stage, (keep, weight) in enumerate(how.stages):
            sums = work.compute_force()
            if stage == 0 and step in watched:
                watched_sums[step] = sums
            kick = -weight * how.time / how.steps
            kick_and_move(work.links, work.momenta, work.force, None, keep, kick, 1.0)
    return [watched_sums[step] for step in watched]
