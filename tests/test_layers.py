"""What import-linter cannot check. `pyproject.toml` has its contracts, which `.ci/run` runs."""

import ast
import re
import subprocess
import sys
import tomllib

import h5py
import pytest
from launch import ENVIRONMENT, ROOT

from hpc_muca.estimators.registry import ESTIMATORS
from hpc_muca.methods.registry import METHODS
from hpc_muca.theories.registry import MODELS

PACKAGE = ROOT / "hpc_muca"


def test_the_manual_lists_the_layers_that_import_linter_enforces():
    listed = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs" / "architecture.md").read_text(), re.M)
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    layers = [layer.split(" | ")[0] for layer in contracts["contracts"][0]["layers"]]
    assert listed == [layer for layer in layers if (PACKAGE / layer).is_dir()]
    assert {"api", *listed} == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


def test_nothing_asks_which_method_theory_or_estimator_is_running():
    """The plain estimator is the one exception: it is the name for having none of the others."""
    names = {*METHODS, *MODELS, *(kind.name for kind in ESTIMATORS)} - {"plain"}
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Compare) and path.name != "migrations.py":
                sides = [x for side in (node.left, *node.comparators) for x in ast.walk(side)]
                assert not any(isinstance(x, ast.Constant) and x.value in names for x in sides), (
                    path
                )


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
