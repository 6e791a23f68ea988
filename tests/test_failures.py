"""Damaged files, full disks, crashes and rival jobs."""

import fcntl
import random
import re
import shutil
import subprocess
import threading
import time

import h5py
import pytest
from launch import HASTY, TINY, TOY, refusal, results, run, settings

from hpc_muca.errors import Failure, InputError
from hpc_muca.storage import lock
from hpc_muca.storage.directory import DamagedError, RunDirectory
from hpc_muca.storage.record import encode, read_record

LONGER = settings(production__updates=3500)


def flip(path, position, bit=0):
    data = bytearray(path.read_bytes())
    data[position] ^= 1 << bit
    path.write_bytes(data)


def offset(path, dataset):
    with h5py.File(path) as file:
        return file[dataset].id.get_offset()


DAMAGE = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "empty": lambda path: path.write_bytes(b""),
    "bit in a field": lambda path: flip(path, offset(path, "fields/q1") + 16),
    "bit in the record": lambda path: flip(path, offset(path, "record") + 700),
    "bit in the metadata": lambda path: flip(path, 60),
}


@pytest.fixture(scope="module")
def longer(tmp_path_factory):
    directory = tmp_path_factory.mktemp("longer")
    run(TOY, "--output", directory, *LONGER)
    return results(directory)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_gives_way_to_the_previous_one(toy_copy, longer, damage):
    DAMAGE[damage](toy_copy / "checkpoint.h5")
    output = run(TOY, "--output", toy_copy, *LONGER).stdout
    assert re.search(r"checkpoint.h5 (is cut short|fails its checksum).*going on from", output)
    assert results(toy_copy) == longer
    assert (toy_copy / "checkpoint.damaged.h5").exists()


def test_no_flipped_bit_is_misread(toy_copy):
    path, chance = toy_copy / "checkpoint.h5", random.Random(1)
    expected, caught = encode(read_record(path)).tobytes(), 0
    for position in [*range(0, 1500, 7), *chance.sample(range(path.stat().st_size), 100)]:
        bit = chance.randrange(8)
        flip(path, position, bit)
        try:
            assert encode(read_record(path)).tobytes() == expected  # padding, or a field
        except DamagedError:
            caught += 1
        flip(path, position, bit)
    assert caught > 100


def test_with_no_sound_checkpoint_nothing_is_touched(toy_copy):
    for path in toy_copy.glob("checkpoint*"):
        DAMAGE["truncated"](path)
    before = {path: path.read_bytes() for path in toy_copy.glob("*.*")}
    assert "no usable checkpoint" in refusal(TOY, "--output", toy_copy)
    assert {path: path.read_bytes() for path in toy_copy.glob("*.*")} == before


def test_a_flipped_bit_among_the_samples_costs_one_sample(toy_copy, longer):
    flip(toy_copy / "samples-q0.bin", 5000)
    assert "samples-q0.bin is damaged" in run(TOY, "--output", toy_copy, *LONGER).stdout
    found = results(toy_copy)
    assert found["sectors"][0]["samples"] == longer["sectors"][0]["samples"] - 1
    assert found["ratios"][1]["ln_ratio"] == pytest.approx(
        longer["ratios"][1]["ln_ratio"], abs=0.02
    )
    assert "1 in all, are left out" in found["warnings"][-1]


def test_the_samples_of_another_run_are_never_analysed(toy_copy):
    shutil.copy(toy_copy / "samples-q1.bin", toy_copy / "samples-q0.bin")
    assert "is intact: samples-q0.bin is damaged" in refusal("analyze", toy_copy)


def test_samples_beyond_the_checkpoint_are_cut_off(toy_copy, longer):
    with (toy_copy / "samples-q1.bin").open("ab") as file:
        file.write(bytes(range(100)))
    run(TOY, "--output", toy_copy, *LONGER)
    assert results(toy_copy) == longer


def test_a_later_format_is_refused(toy_copy):
    with h5py.File(toy_copy / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert "Upgrade" in refusal(TOY, "--output", toy_copy)


def test_an_exhausted_quota_loses_nothing(tmp_path, longer):
    words = TOY, "--output", tmp_path, *LONGER, *settings(checkpoint__every="0.05s")
    assert "cannot write" in refusal("quota", *words, program="faulty.py", status=1)
    assert "resuming" in run(*words).stdout
    assert results(tmp_path) == longer


@pytest.mark.long
def test_a_full_disk_loses_nothing(toy_copy, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    size = 2**21 + sum(path.stat().st_size for path in toy_copy.rglob("*"))
    if subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "none", disk]).returncode:
        pytest.skip("this user may not mount a small disk")
    try:
        directory = shutil.copytree(toy_copy, disk / "run")
        with pytest.raises(OSError, match="No space"):
            (disk / "filler").write_bytes(bytes(size))
        assert "No space left" in refusal(TOY, "--output", directory, *LONGER, ranks=2, status=1)
        (disk / "filler").unlink()
        for path in (directory, toy_copy):
            run(TOY, "--output", path, *LONGER, ranks=2)
        assert results(directory) == results(toy_copy)
    finally:
        subprocess.run(["umount", disk], check=True)


@pytest.mark.long
def test_a_field_that_cannot_be_saved_ends_all_ranks(tmp_path):
    words = TINY, "--output", tmp_path, *HASTY, *settings(save__every=1)
    run(*words, "--time-limit", "0s")
    (tmp_path / "fields").touch()
    assert "cannot write" in refusal(*words, ranks=2, status=1)


def test_nothing_derived_from_older_results_is_left(toy_copy):
    (toy_copy / "plots" / "mine.png").touch()
    run(TOY, "--output", toy_copy, *LONGER)
    assert not (toy_copy / "report.html").exists()
    assert [path.name for path in (toy_copy / "plots").iterdir()] == ["mine.png"]


def test_an_exception_on_one_rank_ends_them_all(tmp_path):
    result = run("exception", TOY, "--output", tmp_path, program="faulty.py", ranks=4, status=None)
    assert time.time() - float(re.search(r"raising at (\S+)", result.stdout)[1]) < 10
    assert result.returncode != 0
    assert result.stderr.count("ZeroDivisionError: on purpose") == 1


def test_nan_never_reaches_a_checkpoint(finished_toy, tmp_path):
    words = TOY, "--output", tmp_path
    assert "contains NaN" in refusal("nan", *words, program="faulty.py", status=1)
    run(*words)
    assert results(tmp_path) == results(finished_toy)


def test_a_launcher_from_another_mpi_is_refused(tmp_path):
    environment = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    assert "do not belong together" in refusal(TOY, "--output", tmp_path / "a", env=environment)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def foreign_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT", 0.05)
    monkeypatch.setattr(lock, "SILENCE", 1.0)
    path = RunDirectory(tmp_path).lock
    path.write_text("another-node 1 token 1")
    return path


def test_a_dead_job_on_another_node_loses_its_lock(foreign_lock):
    lock.Lock(foreign_lock, print).release()
    assert not lock.is_held(foreign_lock)


def test_a_live_job_on_another_node_keeps_its_lock(foreign_lock):
    threading.Timer(0.3, foreign_lock.write_text, ["another-node 1 token 2"]).start()
    with pytest.raises(InputError, match="in use by process 1 on another-node"):
        lock.Lock(foreign_lock, print)


def test_a_job_that_has_lost_its_lock_writes_no_more(tmp_path):
    held = lock.Lock(tmp_path / "lock", print)
    held.confirm()
    (tmp_path / "lock").write_text("another-node 1 token 1")
    with pytest.raises(Failure, match="taken over"):
        held.confirm()
    held.release()
    assert (tmp_path / "lock").read_text() == "another-node 1 token 1"


def test_a_lock_that_the_file_system_keeps_for_a_dead_node_is_taken_over(foreign_lock):
    with foreign_lock.open() as dead:
        fcntl.flock(dead, fcntl.LOCK_EX)
        held = lock.Lock(foreign_lock, print)
        with pytest.raises(InputError, match="in use by process"):
            lock.Lock(foreign_lock, print)
        held.release()
        lock.Lock(foreign_lock, print).release()


def test_a_checkpoint_that_cannot_be_read_is_not_called_damaged(toy_copy):
    (toy_copy / "checkpoint.h5").unlink()
    (toy_copy / "checkpoint.h5").mkdir()  # reading it fails even for root
    assert "It was left as it is" in refusal(TOY, "--output", toy_copy, *LONGER, status=1)
    assert not (toy_copy / "checkpoint.damaged.h5").exists()


def test_the_bundled_mpich_is_refused_under_pmix(tmp_path):
    assert "pip uninstall mpich" in refusal(TOY, "--output", tmp_path, env={"PMIX_RANK": "0"})
