"""Prints the vector width that a small kernel was compiled for, and how often it was loaded.

With the word `quota`, no new file can be made in the cache. With `ranks`, it runs under MPI.
"""

import errno
import os
import sys

import numpy as np

from hpc_muca.kernels.target import VECTOR_BITS, kernel


@kernel
def width():
    return VECTOR_BITS


@kernel
def store_width(out):
    out[0] = width()


def refuse_new_files(event, arguments):
    if event != "open":
        return
    path, _, flags = arguments
    if str(path).startswith(os.environ["HPC_MUCA_CACHE"]) and flags & (os.O_WRONLY | os.O_RDWR):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))


if "quota" in sys.argv:
    sys.addaudithook(refuse_new_files)
    # Decorating is when numba chooses a folder, so it is done again under the quota.
    width = kernel(width.py_func)
    store_width = kernel(store_width.py_func)

out = np.zeros(1, int)
if "ranks" in sys.argv:
    from hpc_muca.parallel.hosts import compile_once
    from hpc_muca.parallel.world import World

    compile_once(World.start(), lambda: store_width(out))
else:
    store_width(out)
    print(out[0], sum(store_width.stats.cache_hits.values()))
