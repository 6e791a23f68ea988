"""The job scripts under a real SLURM of two nodes. `tests/cluster/slurm` runs this file."""

import os
import signal
import sys
from pathlib import Path

import pytest
from kills import family
from launch import HASTY, ROOT, TESTS, TINY, TOY, results, run, run_json, settings
from two_nodes import Cluster, wait_until

SITE = Path(os.environ.get("SITE_MPI", ROOT / ".venv-site-mpi"), "bin")
LAUNCHERS = {"srun": "srun --mpi=pmi2", "mpirun": "mpirun -n 2", "Open MPI": f"{SITE}/mpirun -n 2"}
OFTEN = settings(checkpoint__every="1s")
ENDLESS = settings(production__updates="1e9")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    found = Cluster(tmp_path_factory.mktemp("slurm"))
    try:
        found.start()
        yield found
    finally:
        found.stop()


@pytest.fixture
def job(cluster, tmp_path):
    found = Job(cluster, tmp_path)
    yield found
    print(found.log)
    cluster("scancel", "--partition=all")
    cluster.drain()


class Job:
    def __init__(self, cluster, folder):
        self._cluster, self._folder, self.directory = cluster, folder, folder / "run"

    def submit(self, config, *words, launcher="srun", directory=None, **variables):
        python, script = self._folder / "python", TESTS / "programs" / "on_node.py"
        real = SITE / "python" if launcher == "Open MPI" else Path(sys.executable)
        if not real.exists():
            pytest.skip("tests/cluster/site_mpi has not installed Open MPI")
        python.write_text(f'#!/bin/sh\nexec {real} {script} "$@"\n')
        python.chmod(0o755)
        variables |= {"PYTHON": python, "LAUNCHER": LAUNCHERS[launcher]}
        if launcher == "Open MPI":
            variables["PATH"] = f"{SITE}:{self._cluster.environment['PATH']}"
        words = config, directory or self.directory, *words
        self.number = self._cluster.submit("run.sbatch", self._folder / "log", *words, **variables)

    @property
    def log(self):
        return (self._folder / "log").read_text() if (self._folder / "log").exists() else ""

    def status(self):
        return run_json("status", self.directory, "--json")

    def wait_for_progress(self, start):
        """Until the job's start of this number has saved something new."""
        wait_until(
            lambda: self.log.count("starting a new") + self.log.count("resuming") == start, 240
        )
        checkpoint = self.directory / "checkpoint.h5"
        for _ in range(2):
            wait_until(checkpoint.exists, 30)
            now = checkpoint.stat().st_mtime
            wait_until(lambda old=now: checkpoint.stat().st_mtime > old, 30)


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_a_killed_rank_a_lost_node_and_a_time_limit_change_no_digit(
    cluster, job, tmp_path, launcher
):
    run(TOY, "--output", tmp_path / "calm", ranks=2)
    job.submit(TOY, *OFTEN, launcher=launcher, SECONDS_PER_BLOCK=0.02)
    job.wait_for_progress(1)
    commands = {
        pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in family(cluster.pid("node2"))
    }
    (rank,) = (pid for pid, line in commands.items() if "on_node.py" in line)
    os.kill(rank, signal.SIGKILL)
    job.wait_for_progress(2)
    cluster.lose("node2")
    wait_until(lambda: "down" in cluster("sinfo").stdout, 120)
    cluster.boot("node2")
    cluster.drain()
    assert "on node1, node2" in job.log and "the time limit is near" in job.log
    assert job.log.count("resuming") >= 3 and "Finished" in job.log
    stored = (path / "results.json" for path in (job.directory, tmp_path / "calm"))
    assert len({path.read_bytes() for path in stored}) == 1


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_scancel_leaves_a_checkpoint(cluster, job, launcher):
    job.submit(TOY, *ENDLESS, launcher=launcher, SECONDS_PER_BLOCK=0.002)
    wait_until(lambda: "W is frozen" in job.log, 60)
    cluster("scancel", job.number)
    cluster.drain()
    assert "stopped with a checkpoint" in (job.directory / "run.log").read_text()
    assert job.status()["rounds"] > 0 and job.status()["failure"] is None


def test_nodes_with_different_vector_widths_share_a_lattice(cluster, job):
    words = *HASTY, *settings(parallel__grid="1x1x1x2", production__updates=20)
    job.submit(TINY, *words, NARROW_NODE="node2")
    cluster.drain()
    assert "vectors of 128 bits" in job.log and "Finished" in job.log
    assert all(
        0.5 < row["value"] < 0.62 for row in results(job.directory)["observables"]["plaquette"]
    )


def test_a_directory_that_is_not_shared_is_refused_by_name(cluster, job):
    job.submit(TOY, directory=cluster.folder / "local" / "run")
    cluster.drain()
    assert "local/run is not shared: node2 cannot see" in job.log and "Not requeued" in job.log


def test_an_array_makes_runs_that_merge(cluster, tmp_path):
    cluster.submit("array.sbatch", tmp_path / "%a.log", TOY, tmp_path, options=["--array=1-2"])
    cluster.drain()
    runs = sorted(tmp_path.glob("seed-*"))
    assert len(runs) == 2
    assert 6000 <= run_json("analyze", *runs, "--json")["sectors"][0]["updates"] < 6100


def test_an_array_makes_a_study(cluster, tmp_path):
    study, folder = TESTS / "data" / "study.yaml", tmp_path / "study"
    tasks = run_json("plan", study, "--json")["sbatch"].split()[0]
    cluster.submit("study.sbatch", tmp_path / "%a.log", study, folder, options=[tasks])
    cluster.drain()
    state = run_json("status", folder, "--json")
    assert state["finished"] and len(state["runs"]) == 4
    assert run_json("analyze", folder, "--json")["lattices"] == [[4, 4, 6, 6], [6, 4, 6, 6]]


def test_a_job_that_fails_at_once_is_not_requeued(cluster, job):
    job.submit(TOY, "--set", "sead=1")
    cluster.drain()
    assert job.log.count("Did you mean seed?") == 1 and "Not requeued" in job.log


def test_a_signal_to_the_script_stops_the_run_and_requeues_are_limited(cluster, job):
    job.submit(TOY, *ENDLESS, *OFTEN, MOST_REQUEUES=1, SECONDS_PER_BLOCK=0.002)
    for start in (1, 2):
        job.wait_for_progress(start)
        cluster("scancel", "--batch", "--signal=USR1", job.number)
    cluster.drain()
    assert job.log.count("the job script has received a signal") == 2
    assert "already requeued 1 times" in job.log


def test_a_job_that_cannot_be_launched_is_tried_three_times(cluster, tmp_path):
    cluster.submit("run.sbatch", tmp_path / "log", TOY, tmp_path / "run", LAUNCHER="false")
    cluster.drain()
    log = (tmp_path / "log").read_text()
    assert log.count("Requeueing.") == 2 and "saved no progress" in log
