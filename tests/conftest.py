import shutil

import pytest
from hypothesis import settings
from launch import TOY, run

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def finished_toy(tmp_path_factory):
    directory = tmp_path_factory.mktemp("toy") / "run"
    run(TOY, "--output", directory, "--set", "plots=true")
    return directory


@pytest.fixture
def toy_copy(finished_toy, tmp_path):
    return shutil.copytree(finished_toy, tmp_path / "copy")
