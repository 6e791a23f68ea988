"""Stands in for `python` in a job script. A run then takes long without using a core.

With NARROW_NODE set, the host of that name has no vectors beyond 128 bits.
"""

import os
import socket
import sys
import time

if sys.argv[1:3] != ["-m", "hpc_muca"]:
    os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
if narrow := os.environ.get("NARROW_NODE"):
    del os.environ["HPC_MUCA_VECTOR_BITS"]
    if socket.gethostname() == narrow:
        os.environ["NUMBA_ENABLE_AVX"] = "0"

from hpc_muca.cli.main import main
from hpc_muca.run.director import Director


def slowly(director, answers, decide=Director.decide):
    blocks = (block for some in answers[0].blocks.values() for block in some)
    time.sleep(float(os.environ.get("SECONDS_PER_BLOCK", 0)) * sum(1 for _ in blocks))
    return decide(director, answers)


Director.decide = slowly
sys.exit(main(sys.argv[3:]))
