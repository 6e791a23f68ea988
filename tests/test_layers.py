"""Imports point only downward, and only a method or a theory knows which one it is."""

import ast
import re
import subprocess
import sys

import h5py
import pytest
from launch import ENVIRONMENT, ROOT

from hpc_muca.methods.registry import METHODS
from hpc_muca.theories.registry import THEORIES

PACKAGE = ROOT / "hpc_muca"
# From the top down, as the manual lists them.
LAYERS = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs" / "architecture.md").read_text(), re.M)
LATTICE = {"actions", "lattice", "kernels"}
FORBIDDEN = {
    "report": {"mpi4py", "numba", "parallel", *LATTICE},
    "study": {"mpi4py", "numba", *LATTICE},
    "config": {"mpi4py", "numba", "h5py", *LATTICE},
    "methods": {"mpi4py", "numba", "h5py", "formats", *LATTICE},
    "analysis": {"mpi4py", "numba", "h5py", "formats", "schema", *LATTICE},
    "sampling": {"mpi4py", "numba", "h5py", "formats", *LATTICE},
    "formats": {"mpi4py", "numba", "lattice"},
    "lattice": {"h5py"},
    "dynamics": {"mpi4py", "numba", "kernels"},
    "kernels": {"mpi4py"},
}


def sources(layer=""):
    return {path: ast.parse(path.read_text()) for path in (PACKAGE / layer).rglob("*.py")}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                name = ".".join(filter(None, [getattr(node, "module", None), alias.name]))
                yield name.removeprefix("hpc_muca.").split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_downward(layer):
    used = {name[0] for tree in sources(layer).values() for name in imports(tree)}
    assert not used & {*LAYERS[: LAYERS.index(layer)], *FORBIDDEN.get(layer, ())}


def test_every_folder_has_its_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize(
    ("layer", "others"),
    # These time, measure or check a single gauge field, and run no chain of any theory.
    [
        ("methods", ("bench/subjects",)),
        (
            "theories",
            ("bench/subjects", "bench/quarks", "bench/timing", "run/measure", "run/starts"),
        ),
    ],
)
def test_only_the_registry_looks_inside_a_method_or_a_theory(layer, others):
    folders = {path.parent.name for path in (PACKAGE / layer).glob("*/__init__.py")}
    allowed = [PACKAGE / f"{name}.py" for name in (f"{layer}/registry", *others)]
    for path, tree in sources().items():
        inside = {name[1] for name in imports(tree) if name[0] == layer and name[1] in folders}
        extended = {"yang_mills"} if path.parent.name == "qcd" else set()
        assert path in allowed or inside <= {path.parent.name, *extended}, path


def test_nothing_asks_which_method_or_theory_is_running():
    names = {*METHODS, *THEORIES}
    for path, tree in sources().items():
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.Compare)):
            sides = [x for side in (node.left, *node.comparators) for x in ast.walk(side)]
            assert not any(isinstance(x, ast.Constant) and x.value in names for x in sides), path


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
