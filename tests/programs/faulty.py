"""The command line, with a fault that the first argument names."""

import resource
import sys
import time

import numpy as np
from mpi4py import MPI

from hpc_muca.cli.main import main
from hpc_muca.run import worker

fault, execute, orders = sys.argv[1], worker.execute, 0


def faulty(system, *arguments):
    global orders
    orders += 1
    blocks = execute(system, *arguments)
    if orders >= 30 and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        if fault == "exception":
            print(f"raising at {time.time()}", flush=True)
            raise ZeroDivisionError("on purpose")
        if fault == "nan":
            system.field.fill(lambda box: np.full(system.field.shape, np.nan))
    return blocks


worker.execute = faulty
if fault == "quota":
    import matplotlib.font_manager  # noqa: F401  (it writes a cache)

    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
sys.exit(main(sys.argv[2:]))
