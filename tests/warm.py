"""The program, loaded once per test worker. Each command then runs in a fork of this process.

A fresh interpreter would spend seconds on imports and on loading the kernels, for every command.
MPI is not started here, so each fork starts its own.
"""

import os
import sys

from hpc_muca.cli.main import main
from hpc_muca.theories.yang_mills.system import exercise_kernels

exercise_kernels(mixed=True, biased=True)


def command(words, cwd, environment, outputs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.exit(main(words))
