"""Running the program as users do, alone or under a real mpirun."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
ROOT = TESTS.parent
TINY, TOY = TESTS / "data" / "tiny.yaml", TESTS / "data" / "toy.yaml"
TAIL = TESTS / "data" / "tail.yaml"
REFERENCE = ROOT.parent / "shared" / "reference" / "openqcd"
needs_reference_files = pytest.mark.skipif(
    not REFERENCE.exists(), reason="the gauge files written by openQCD are not beside the checkout"
)
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"

# Taken before any test starts MPI in this process, which adds to the environment.
ENVIRONMENT = {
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


def run(*words, status=0, cwd=None, env=None, **options):
    result = subprocess.run(
        command(*words, **options),
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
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


def results(directory):
    return json.loads((directory / "results.json").read_text())
