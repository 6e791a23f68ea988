"""Imports point only downward, and what should run on a laptop loads neither MPI nor numba."""

import ast
import subprocess
import sys

import h5py
import pytest
from launch import ENVIRONMENT, ROOT

LAYERS = [
    "cli",
    "bench",
    "run",
    "analysis",
    "models",
    "sampling",
    "formats",
    "lattice",
    "dynamics",
    "kernels",
    "errors",
]
FORBIDDEN = {
    "analysis": {"mpi4py", "numba", "models", "lattice", "kernels", "formats"},
    "sampling": {"mpi4py", "numba", "h5py", "lattice", "kernels", "formats"},
    "formats": {"mpi4py", "numba", "lattice"},
    "lattice": {"h5py"},
    "dynamics": {"mpi4py", "numba", "kernels"},
    "kernels": {"mpi4py"},
}


def imports(layer):
    for path in (ROOT / "hpc_muca" / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                yield from (name.removeprefix("hpc_muca.").split(".")[0] for name in names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_downward(layer):
    above = set(LAYERS[: LAYERS.index(layer)])
    assert not set(imports(layer)) & (above | FORBIDDEN.get(layer, set()))


def test_every_folder_has_its_layer():
    assert {path.parent.name for path in ROOT.glob("hpc_muca/*/__init__.py")} == set(LAYERS[:-1])


@pytest.mark.parametrize("command", ["analyze", "status"])
def test_no_mpi_and_no_numba_are_needed(toy_copy, command):
    code = (
        "import sys; sys.modules.update(mpi4py=None, numba=None); "
        "from hpc_muca.cli.main import main; sys.exit(main())"
    )
    if h5py.get_config().mpi:
        code = code.replace("mpi4py=None, ", "")  # an MPI build of h5py imports it
    words = [sys.executable, "-c", code, command, str(toy_copy)]
    assert subprocess.run(words, env=ENVIRONMENT, capture_output=True).returncode == 0
