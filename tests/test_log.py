"""The lines with which a run explains itself, and reports its progress."""

from dataclasses import replace

from launch import TAIL, TESTS, run, run_json

from hpc_muca.cli.display import Console
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.progress import Progress


def test_only_a_new_run_explains_its_method(tmp_path):
    words = TAIL, "--output", tmp_path, "--time-limit", "0s"
    first, second = run(*words).stdout, run(*words).stdout
    assert "this run computes the topological susceptibility" in first.splitlines()[1]
    assert "bias potential V(Q′)" in first and "this run computes" not in second


def test_free_chains_show_their_common_progress_once():
    charge = TESTS / "data" / "format2" / "charge"
    assert len(run_json("status", charge, "--json")["sectors"]) == 2
    assert len(run("status", charge).stdout.splitlines()) == 2


def test_the_share_of_a_construction_grows_with_every_crossing():
    shares = [
        Builder(None, None, 1.0, changes=[1.0] * (n // 2), crossings=n % 2).share_done(walkers=2)
        for n in range(40)
    ]
    assert shares == sorted(set(shares)) and shares[0] == 0 and shares[-1] < 1


def test_a_sector_that_has_not_moved_gets_no_new_line(tmp_path, monkeypatch):
    monkeypatch.setattr(Console, "_line_is_due", lambda _: True)
    zero = Progress("Q = 0", "production", "5 updates", 0.5, 5, 1, 1, 0, 1, "production", False)
    one = replace(zero, sector="|Q| = 1")
    with Console("hello") as console:
        console.open_log(tmp_path / "log")
        console.show([zero, one], None)
        console.show([replace(zero, fraction=0.6), one], 30)
    lines = (tmp_path / "log").read_text(encoding="utf-8").splitlines()
    assert [line.partition("  ")[2] for line in lines[1:]] == [
        "Q = 0: production, 50% done; 5 updates",
        "|Q| = 1: production, 50% done; 5 updates",
        "Q = 0: production, 60% done; 5 updates; about 30 s left in all",
    ]
