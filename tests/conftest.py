import os
import shutil

import pytest
from hypothesis import settings
from launch import ENVIRONMENT, TINY, TOY, run
from launch import settings as options

for name in ("OMP_NUM_THREADS", "HPC_MUCA_VECTOR_BITS"):  # before numpy and numba load
    os.environ[name] = ENVIRONMENT[name]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def finished_toy(tmp_path_factory):
    directory = tmp_path_factory.mktemp("toy") / "run"
    run(TOY, "--output", directory, "--set", "plots=true")
    return directory


@pytest.fixture(scope="session")
def finished_tiny(tmp_path_factory):
    """It lies where the manual's examples look for the demo."""
    directory = tmp_path_factory.mktemp("tiny") / "runs" / "demo"
    run(TINY, "--output", directory, *options(production__updates=1000))
    return directory


@pytest.fixture
def toy_copy(finished_toy, tmp_path):
    return shutil.copytree(finished_toy, tmp_path / "copy")
