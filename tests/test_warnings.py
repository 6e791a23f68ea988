"""Every warning says what is wrong, whether the result can be used, and what mends it."""

import ast
import re
from dataclasses import replace

import pytest
from launch import ROOT, TESTS, results, run

from hpc_muca.report.warning_list import warning_groups
from hpc_muca.statistics.notices import Code, Notice, doubt, needs_more
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.longer_runs import with_longer_run

KEPT = TESTS / "data" / "format3"
TOO_SHORT = needs_more(Code.TOO_FEW_BINS, "it is too short.", growth=2)


def stored(path):
    return StoredRun.open(RunDirectory(path), print)


def remedy_for(*runs, warning=TOO_SHORT):
    return with_longer_run([warning], runs)[0].longer_run


def test_no_warning_is_made_without_a_remedy():
    """`needs_more` brings its own. Those of the plan end their finding with theirs."""
    calls = [
        (f"{path}:{node.lineno}", node)
        for path in (ROOT / "hpc_muca").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("Notice", "doubt")
    ]
    assert len(calls) > 30
    assert not [place for place, call in calls if len(call.args) < 3]


@pytest.mark.parametrize("make", [Notice, doubt])
def test_every_kind_of_warning_has_a_verdict_between_its_finding_and_its_remedy(make):
    for code in Code:
        notice = make(code, "this is wrong.", "Do that.")
        assert re.fullmatch(r"this is wrong\. [A-Z].+\. Do that\.", notice.text)
        assert notice.verdict.startswith("Do not use") == notice.is_doubt


def test_the_list_says_each_verdict_and_each_remedy_once():
    notices = [
        Notice(Code.NARROW_BOX, "narrow.", "Widen it."),
        TOO_SHORT,
        needs_more(Code.STUCK, "stuck.", otherwise="Start anew."),
    ]
    short, narrow = warning_groups(notices)
    assert short.findings == ["Warning 1: it is too short.", "Warning 2: stuck."]
    assert short.advice == [
        TOO_SHORT.verdict,
        f"Remedy for 1 and 2: {TOO_SHORT.longer_run}",
        "Remedy for 2: Start anew.",
    ]
    assert narrow == (["Warning 3: narrow."], [notices[0].verdict, "Remedy: Widen it."])


def test_one_length_serves_all_warnings_of_a_run():
    one = stored(KEPT / "windows")
    much_too_short = replace(TOO_SHORT, growth=10)
    other = Notice(Code.NOT_RARE, "not rare.", "Go higher.")
    first, second, third = with_longer_run([TOO_SHORT, much_too_short, other], [one])
    asked, made = map(int, re.findall(r"\d+", first.longer_run))
    assert first.longer_run == second.longer_run and third == other
    assert made >= one.record.config.production.updates and 10 * made < asked < 14 * made


def test_a_run_under_way_is_told_to_finish_only_if_that_is_enough():
    under_way = stored(KEPT / "windows")
    planned = 5 * under_way.record.config.production.updates
    under_way.record.config = under_way.record.config.with_keys({"production.updates": planned})
    assert remedy_for(under_way).startswith("Let the run finish")
    assert "--set production" in remedy_for(under_way, warning=replace(TOO_SHORT, growth=10))


def test_an_archive_is_told_to_add_a_seed_and_a_study_to_change_its_list():
    archive = stored(KEPT / "archive")
    assert f"--set seed={archive.record.config.seed + 1} --set production" in remedy_for(archive)
    assert "study.updates for Nt = 6 to " in remedy_for(stored(KEPT / "study" / "nt6" / "seed-1"))


def test_the_option_that_a_warning_gives_mends_it(tmp_path):
    command = TESTS / "data" / "toy.yaml", "--output", tmp_path / "run"
    run(*command, "--set", "production.updates=300")
    short = results(tmp_path / "run")
    assert not short["reliable"]
    (option,) = set(re.findall(r"--set (\S+)", " ".join(short["warnings"])))
    run(*command, "--set", option)
    assert "too_few_round_trips" not in results(tmp_path / "run")["warning_codes"]
