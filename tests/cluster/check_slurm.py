"""The job scripts under a real SLURM. `tests/cluster/slurm` runs this file."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from launch import ENVIRONMENT, ROOT, TINY, TOY, run, run_json, settings

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES State=UP
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(1)


class Slurm:
    def __init__(self, folder):
        path = f"{Path(sys.executable).parent}:/usr/sbin:{os.environ['PATH']}"
        self.environment = ENVIRONMENT | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": path}

    def __call__(self, *words):
        words = [str(word) for word in words]
        return subprocess.run(words, env=self.environment, cwd=ROOT, capture_output=True, text=True)

    def submit(self, script, log, *words, options=()):
        """Submit with a time limit of one minute, the least that there is."""
        limits = "--ntasks=2", "--time=1", "--signal=B:USR1@5", f"--output={log}"
        job = self("sbatch", "--parsable", *limits, *options, ROOT / "jobscripts" / script, *words)
        assert job.returncode == 0, job.stderr
        return job.stdout.strip()

    def drain(self):
        wait_until(lambda: not self("squeue", "--noheader").stdout, 1500)


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    ports = {"controller_port": free_port(), "node_port": free_port()}
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **ports))
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    files = ("socket", "socket"), ("key-file", "key"), ("pid-file", "pid"), ("seed-file", "seed")
    munge = ["munged", "-F", "--force", *(f"--{a}={folder}/munge.{b}" for a, b in files)]
    cluster, daemons = Slurm(folder), []
    try:
        for words in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
            with (folder / f"{words[0]}.log").open("w") as log:
                daemon = subprocess.Popen(words, env=cluster.environment, stdout=log, stderr=log)
            daemons.append(daemon)
            time.sleep(1)
        wait_until(lambda: "idle" in cluster("sinfo").stdout, 60)
        yield cluster
        cluster("scancel", "--partition=all")
        cluster.drain()
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait()


def test_a_run_longer_than_its_time_limit_requeues_itself_to_the_same_result(slurm, tmp_path):
    calm, queued, log = tmp_path / "calm", tmp_path / "queued", tmp_path / "log"
    # Lengthen the undisturbed run until it has taken more than two time limits.
    updates, started = 0, time.monotonic()
    while time.monotonic() - started < 140:
        updates += 15_000
        run(TINY, "--output", calm, *settings(production__updates=updates), ranks=2)
    slurm.submit("run.sbatch", log, TINY, queued, *settings(production__updates=updates))
    slurm.drain()
    print(log.read_text())
    assert log.read_text().count("Requeueing.") >= 2
    assert "Finished" in log.read_text()
    assert (queued / "results.json").read_bytes() == (calm / "results.json").read_bytes()


def test_an_array_makes_runs_that_merge(slurm, tmp_path):
    slurm.submit("array.sbatch", tmp_path / "%a.log", TOY, tmp_path, options=["--array=1-2"])
    slurm.drain()
    runs = sorted(tmp_path.glob("seed-*"))
    assert len(runs) == 2
    assert run_json("analyze", *runs, "--json")["sectors"][0]["updates"] == 6000


def test_a_job_that_fails_at_once_is_not_requeued(slurm, tmp_path):
    slurm.submit("run.sbatch", tmp_path / "log", TOY, tmp_path / "run", "--set", "sead=1")
    slurm.drain()
    log = (tmp_path / "log").read_text()
    assert log.count("Did you mean seed?") == 1 and "Not requeued" in log


def test_signals_reach_the_ranks_and_requeues_are_limited(slurm, tmp_path):
    log, endless = tmp_path / "log", settings(production__updates="1e9")
    once = ["--export=ALL,MOST_REQUEUES=1"]
    job = slurm.submit("run.sbatch", log, TOY, tmp_path / "run", *endless, options=once)
    for sign_of_life in ("W is frozen", "resuming"):
        wait_until(lambda text=sign_of_life: log.exists() and text in log.read_text(), 200)
        time.sleep(1)
        slurm("scancel", "--batch", "--signal=USR1", job)
    slurm.drain()
    assert log.read_text().count("received SIGUSR1") == 2
    assert "already requeued 1 times" in log.read_text()
