import os
import shutil

import pytest
from hypothesis import settings
from launch import TINY, TOY, run
from launch import settings as options

os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads: each worker has one core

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
    run(TINY, "--output", directory, *options(production__updates=3000))
    return directory


@pytest.fixture
def toy_copy(finished_toy, tmp_path):
    return shutil.copytree(finished_toy, tmp_path / "copy")
