"""A site's Open MPI and parallel HDF5, beside PyPI's MPICH and plain h5py.

`tests/cluster/site_mpi` installs the former and runs this file.
"""

import os
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from launch import MPIRUN, TINY, TOY, refusal, results, run, run_json, settings

BIN = Path(os.environ["SITE_MPI"], "bin")
SITE = {"python": BIN / "python", "mpirun": BIN / "mpirun"}


def stored(directory):
    with h5py.File(directory / "checkpoint.h5") as file:
        return {name: dataset[()] for name, dataset in file["fields"].items()}


def test_the_two_installations_are_what_they_claim():
    code = "import h5py, mpi4py.MPI as m; print(h5py.get_config().mpi, m.get_vendor()[0])"
    assert subprocess.check_output([SITE["python"], "-c", code]) == b"True Open MPI\n"
    assert not h5py.get_config().mpi


@pytest.mark.parametrize(
    ("ranks", "split"),
    [
        (2, settings(parallel__grid="1x1x1x2")),
        (4, settings(parallel__grid="2x1x1x1", parallel__sectors="side_by_side")),
        (3, []),  # three walkers
    ],
)
def test_each_reads_the_others_checkpoint_and_writes_the_same(tmp_path, ranks, split):
    def go(directory, updates, **installation):
        more = settings(production__updates=updates)
        run(TINY, "--output", directory, *split, *more, ranks=ranks, **installation)

    go(tmp_path / "plain", 40)
    shutil.copytree(tmp_path / "plain", tmp_path / "mixed")
    go(tmp_path / "plain", 60)
    go(tmp_path / "mixed", 60, **SITE)
    plain, mixed = stored(tmp_path / "plain"), stored(tmp_path / "mixed")
    for name in ("q0", "q1"):
        assert (plain[name].shape, plain[name].dtype) == (mixed[name].shape, mixed[name].dtype)
        assert np.allclose(plain[name], mixed[name], rtol=0, atol=1e-4)
    go(tmp_path / "mixed", 80)
    assert not (tmp_path / "mixed" / "checkpoint.damaged.h5").exists()
    assert results(tmp_path / "mixed")["sectors"][0]["updates"] >= 80


def test_a_whole_run_with_a_stop_under_open_mpi(tmp_path):
    log = run(TOY, "--output", tmp_path / "calm", ranks=4, **SITE).stdout
    assert "━" not in log and "\x1b" not in log  # no progress bars in a batch log
    run(TOY, "--output", tmp_path / "stopped", "--time-limit", "1s", ranks=4, **SITE)
    assert not run_json("status", tmp_path / "stopped", "--json", **SITE)["finished"]
    run(TOY, "--output", tmp_path / "stopped", *settings(checkpoint__every="0.1s"), ranks=4, **SITE)
    assert results(tmp_path / "calm") == results(tmp_path / "stopped")


def test_bad_input_and_a_crash_end_every_rank(tmp_path):
    assert "not a known key" in refusal(TOY, "--set", "sead=1", ranks=3, cwd=tmp_path, **SITE)
    crash = run("exception", TOY, program="faulty.py", ranks=4, status=None, cwd=tmp_path, **SITE)
    assert crash.returncode and crash.stderr.count("ZeroDivisionError: on purpose") == 1


@pytest.mark.parametrize(
    "mixture", [{"mpirun": SITE["mpirun"]}, {"mpirun": MPIRUN, "python": SITE["python"]}]
)
def test_a_launcher_with_the_other_library_is_refused(tmp_path, mixture):
    assert "do not belong together" in refusal(TOY, ranks=2, cwd=tmp_path, **mixture)
    assert not list(tmp_path.iterdir())
