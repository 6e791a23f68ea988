"""Running the program as users do, alone or under a real mpirun."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock

import pytest

TESTS = Path(__file__).parent
ROOT = TESTS.parent
TINY, TOY = TESTS / "data" / "tiny.yaml", TESTS / "data" / "toy.yaml"
TAIL = TESTS / "data" / "tail.yaml"
REFERENCE = ROOT.parent / "shared" / "reference" / "openqcd"
needs_reference_files = pytest.mark.skipif(
    not REFERENCE.exists(), reason="the gauge files written by openQCD are not beside the checkout"
)
TIMEOUT = 900
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"

# Taken before any test starts MPI in this process, which adds to the environment.
ENVIRONMENT = {
    "HPC_MUCA_VECTOR_BITS": "256",  # the width sets the rounding, and so what a seed gives
    **os.environ,
    "PYTHONPATH": os.pathsep.join([str(ROOT), str(TESTS)]),
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # MPICH, with more ranks than cores
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,sm",  # one node needs no network
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMP_NUM_THREADS": "1",
}


def command(*words, ranks=None, program=None, python=sys.executable, mpirun=MPIRUN):
    launcher = [mpirun, "-n", ranks] if ranks else []
    target = [TESTS / "programs" / program] if program else ["-m", "hpc_muca"]
    return [str(word) for word in (*launcher, python, *target, *words)]


@cache
def _forks():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["warm"])
    with mock.patch.dict(os.environ, ENVIRONMENT, clear=True):
        forkserver.ensure_running()
    return context


def _in_fork(*arguments):
    import warm

    warm.command(*arguments)


def _forked(words, cwd, environment):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out"), Path(folder, "err")
        arguments = [*map(str, words)], cwd or Path.cwd(), environment, outputs
        process = _forks().Process(target=_in_fork, args=arguments)
        process.start()
        process.join(TIMEOUT)
        process.kill()
        process.join()
        texts = (path.read_text() for path in outputs)
        return subprocess.CompletedProcess(words, process.exitcode, *texts)


def run(*words, status=0, cwd=None, env=None, **options):
    """A command with no launcher and no other options runs in a fork of the loaded program."""
    environment = ENVIRONMENT | (env or {})
    if not any(options.values()):
        result = _forked(words, cwd, environment)
    else:
        result = subprocess.run(
            command(*words, **options),
            cwd=cwd,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )
    assert status is None or result.returncode == status, result.stdout + result.stderr
    return result


def start(*words, **options):
    return subprocess.Popen(
        command(*words, **options),
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def read_until(process, text):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if text in line:
            return
    raise AssertionError(f"no {text!r} in: {''.join(lines)}")


def run_json(*words, **options):
    return json.loads(run(*words, **options).stdout)


def refusal(*words, status=2, **options):
    """The one message with which the command refuses."""
    result = run(*words, status=status, **options)
    assert "Traceback" not in result.stderr
    (message,) = [line for line in result.stderr.splitlines() if line.startswith("hpc_muca: error")]
    return message


def settings(**values):
    """--set options; a double underscore stands for the dot."""
    pairs = (f"{key.replace('__', '.')}={value}" for key, value in values.items())
    return [word for pair in pairs for word in ("--set", pair)]


# The shortest way to some production samples of TINY.
HASTY = settings(method="slope", slope__points=3, slope__settling=4, thermalisation__measuring=10)


def without_texts(found):
    """Return results with only the codes of their warnings. An archive has other remedies."""
    return found | {"warnings": None}


def results(directory):
    return json.loads((directory / "results.json").read_text())
