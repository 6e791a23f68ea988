"""The Polyakov loop: the mean over space of tr(product of the links along time) / 3."""

from functools import reduce

import numpy as np

from hpc_muca.kernels.loops import line_products
from hpc_muca.kernels.su3 import MATRIX
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.workspace import Workspace


def polyakov_loop(work: Workspace) -> complex:
    """Return the Polyakov loop of the workspace's links. This is collective."""
    layout, domain = work.layout, work.layout.domain
    lines = np.ascontiguousarray(4 * layout.site_numbers.reshape(layout.cell[0], -1).T)
    products = allocate(len(lines), MATRIX, layout.dtype)
    line_products(work.links, lines, products)

    # Join the pieces of each line: first those in this rank's lanes, then those on later ranks.
    t, *space = layout.lane_origins[: layout.active_lanes].T
    by_lane = np.ascontiguousarray(products.transpose(2, 0, 1)[np.lexsort([*space, t])], float)
    pieces = by_lane.view(complex).reshape(domain.local[0] // layout.cell[0], -1, 3, 3)
    local_product = loops = reduce(np.matmul, pieces)
    for distance in range(1, domain.grid[0]):
        earlier, later = (domain.neighbour([sign * distance, 0, 0, 0]) for sign in (-1, 1))
        piece = np.empty_like(local_product)
        domain.comm.Sendrecv(local_product, earlier, recvbuf=piece, source=later)
        loops = loops @ piece
    # Each rank along a line now has its whole trace, so every line is counted grid[0] times.
    trace = domain.total(np.einsum("nii->", loops).reshape(1))[0]
    return complex(trace) * domain.local[0] / (3 * domain.volume)
