"""The commands, as a user meets them."""

import contextlib
import json
import os
import pty
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import plain
import pytest
from launch import (
    ENVIRONMENT,
    REFERENCE,
    ROOT,
    TINY,
    TOY,
    command,
    needs_reference_files,
    refusal,
    results,
    run,
    run_json,
    settings,
)
from simulation import exact_ratio, pulls

import hpc_muca
from hpc_muca.config.request import read_request
from hpc_muca.config.resolving import resolve
from hpc_muca.jobs.target import configured_forecast
from hpc_muca.methods.forecast import Timings
from hpc_muca.statistics.notices import Code


def test_a_run_writes_its_results_and_figures(finished_toy):
    found = results(finished_toy)
    assert [row["beta"] for row in found["ratios"]] == [2, 4]
    assert max(map(abs, pulls(found))) < 3.5
    errors = [row["error"] for row in found["ratios"]]
    assert np.sqrt(np.diag(found["covariance"])) == pytest.approx(errors)
    assert found["format_version"] == 1 and min(found["round_trips"]) > 10
    names = "histograms", "history", "ratio", "weight_change", "weight_slope"
    figures = sorted(path.name for path in (finished_toy / "plots").iterdir())
    assert figures == [f"{name}.{suffix}" for name in names for suffix in ("csv", "pdf", "png")]
    assert "the weight W(S) is fixed after" in (finished_toy / "run.log").read_text()


def test_analyze_prints_the_same_results(toy_copy):
    stored = (toy_copy / "results.json").read_text()
    assert json.loads(run("analyze", toy_copy, "--json").stdout) == json.loads(stored)
    assert (
        f"{results(toy_copy)['ratios'][0]['ln_ratio']:.2f}"[:-1] in run("analyze", toy_copy).stdout
    )
    other = run_json("analyze", toy_copy, "--json", "--beta", "1.5", "3", "--reference", "3")
    first, second = other["ratios"]
    assert abs(first["ln_ratio"] - exact_ratio(1.5) + exact_ratio(3)) < 3.5 * first["error"]
    assert (second["ln_ratio"], second["error"]) == (0, 0)
    assert (toy_copy / "results.json").read_text() == stored
    assert "outside the run's range" in refusal("analyze", toy_copy, "--beta", "4.1")


def test_analyze_merges_independent_runs_only(finished_toy, toy_copy, tmp_path):
    other, unlike = tmp_path / "other", tmp_path / "unlike"
    run(TOY, "--output", other, *settings(seed=2))
    merged = run_json("analyze", finished_toy, other, "--json", "--output", tmp_path / "merged")
    parts = [results(finished_toy), results(other)]
    assert merged == results(tmp_path / "merged")
    assert merged["round_trips"] == np.sum([part["round_trips"] for part in parts], axis=0).tolist()
    values, errors = ([part["ratios"][1][key] for part in parts] for key in ("ln_ratio", "error"))
    assert merged["ratios"][1]["ln_ratio"] == pytest.approx(np.mean(values), abs=0.5 * min(errors))
    assert merged["ratios"][1]["error"] == pytest.approx(np.hypot(*errors) / 2, rel=0.3)
    assert "share the seed 1" in refusal("analyze", finished_toy, toy_copy)
    run(TOY, "--output", unlike, *settings(seed=3, gaussian__extra=20, production__updates=10))
    assert "gaussian.extra is 22 there and 20 here" in refusal("analyze", finished_toy, unlike)
    assert "never overwritten" in refusal("analyze", other, "--output", tmp_path / "merged")


def test_status_of_a_finished_run(finished_toy, tmp_path):
    status = run_json("status", finished_toy, "--json")
    assert (status["finished"], status["running"], status["seconds_left"]) == (True, False, 0)
    assert status["round_trips"] == results(finished_toy)["round_trips"]
    assert "3000 of 3000 updates" in run("status", finished_toy).stdout
    assert "holds no checkpoint" in refusal("status", tmp_path)


def test_without_a_config_it_says_what_it_runs(tmp_path):
    assert "built-in demo" in run("--time-limit", "1s", cwd=tmp_path).stdout
    assert not run_json("status", tmp_path / "runs" / "demo", "--json")["finished"]
    assert "no production samples" in refusal("analyze", tmp_path / "runs" / "demo")
    shutil.copy(TOY, tmp_path / "hpc_muca.yaml")
    assert "configuration: hpc_muca.yaml" in run("--time-limit", "1s", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([TINY, "--set", "beta.mim=5"], "beta.mim is not a known key. Did you mean beta.min?"),
        ([TINY, "--set", "parallel.grid=[1,1,1,3]"], "needs 3 ranks, but the job has 2"),
        ([TINY, "--set", "lattice=1000^4"], "GB"),
        ([TINY, "--set", "weight.reuse=nowhere"], "weight.reuse: nowhere holds no checkpoint"),
        ([TINY, "--time-limit", "5"], "ambiguous without a unit"),
        (["missing.yaml"], "missing.yaml: No such file"),
        (["analyse"], "Did you mean analyze?"),
        (["--frobnicate"], "unrecognized arguments"),
    ],
)
@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.long)])
def test_bad_input_gets_one_message_and_writes_nothing(tmp_path, words, message, ranks):
    assert message in refusal(*words, ranks=2 if "has 2" in message else ranks, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_existing_output_is_never_overwritten(toy_copy, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in toy_copy.rglob("*") if path.is_file()}

    before = contents()
    assert "seed is 1 there and 2 here" in refusal(TOY, "--output", toy_copy, "--set", "seed=2")
    assert contents() == before
    for path in toy_copy.glob("checkpoint*"):
        path.unlink()
    before = contents()
    assert "never overwritten" in refusal(TOY, "--output", toy_copy)
    assert contents() == before


def test_a_stalled_run_says_why_and_can_be_given_more_patience(finished_toy, tmp_path):
    words = TOY, "--output", tmp_path
    assert "Likely cause" in refusal(*words, *settings(weight__patience=0.05), status=3)
    run(*words)
    assert results(tmp_path) == results(finished_toy)


def test_a_terminal_gets_progress_bars(tmp_path):
    ours, theirs = pty.openpty()
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "160"}
    words = command(TOY, "--output", tmp_path, *settings(production__updates=8000))
    process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=theirs, env=environment)
    os.close(theirs)
    screen = b""
    with contextlib.suppress(OSError):  # how Linux ends a terminal's output
        while chunk := os.read(ours, 4096):
            screen += chunk
    os.close(ours)
    assert process.wait() == 0
    assert "━" in screen.decode() and "ln ratio" in screen.decode()


@pytest.fixture(scope="module")
def gauge_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("fields") / "formula"
    plain.write_openqcd(path, plain.formula_field())
    return path


@pytest.mark.parametrize("ranks", [None, 3, pytest.param(5, marks=pytest.mark.long)])
def test_measure(gauge_file, ranks):
    found = run_json("measure", gauge_file, "--flow-time", "0.2", "--json", ranks=ranks)
    assert found["lattice"] == [4, 4, 6, 8]
    assert found["action"] == pytest.approx(135.08101051794, abs=1e-9)  # by openQCD
    assert found["plaquette"] == pytest.approx(1 - 135.08101051794 / (6 * 768))
    assert found["clover_charge"] == pytest.approx(-0.00203828892220206, abs=1e-12)
    assert found["improved_charge"] == pytest.approx(-0.002382954653922829, abs=1e-12)


@needs_reference_files
def test_measure_a_file_that_openqcd_wrote():
    table = run("measure", REFERENCE / "4x8x8x8_b5.7_plus1.cnfg", "--flow-time", "2.4").stdout
    assert "improved_charge  0.942550435" in table


def test_bench_reports_every_piece_of_work():
    found = run_json("bench", "--lattice", 4, 4, 4, 4, "--json")
    assert {"trajectory_double", "trajectory_mixed", "sector_check"} <= set(found["ns_per_link"])
    assert set(found["ns_per_link"]) - set(found["fraction_of_peak"]) == {
        "halo_double",
        "halo_mixed",
        "quark_trajectory_mixed",
        "physical_trajectory",
    }
    assert {"quark_iteration_double", "quark_iteration_single"} <= set(found["fraction_of_peak"])
    assert {"symanzik_force_double", "symanzik_force_mixed"} <= set(found["fraction_of_peak"])
    assert "did not run" in refusal("bench", "--openqcd", shutil.which("true"))


def test_the_report_is_self_contained_and_keeps_text_as_text(finished_toy, tmp_path):
    name = "<script>alert(1)<b>&$x^{"
    odd = shutil.copytree(finished_toy, tmp_path / name)
    run("analyze", odd)
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed((odd / "report.html").read_text())
    assert not {"script", "b", "link"} & {tag for tag, _ in tags}
    links = [value for _, pairs in tags for key, value in pairs if key in ("src", "href")]
    assert len(links) == 15 and all(link.startswith("data:") for link in links)
    text = " ".join(texts)
    assert name in text and hpc_muca.__version__ in text and "round trips" in text
    (tmp_path / "again.yaml").write_text(next(t for t in texts if t.startswith("method:")))
    assert read_request(tmp_path / "again.yaml").config == read_request(TOY, ["plots=on"]).config


def test_examples_are_written_but_never_over_changed_files(tmp_path):
    run("examples", tmp_path)
    for shipped in (*ROOT.glob("configs/*"), *ROOT.glob("jobscripts/*")):
        assert (tmp_path / shipped.relative_to(ROOT)).read_bytes() == shipped.read_bytes()
    run("examples", cwd=tmp_path)
    (tmp_path / "configs" / "demo.yaml").write_text("mine")
    assert "never overwritten" in refusal("examples", tmp_path)


def test_plan_follows_the_scaling_laws(tmp_path):
    words = "plan", TINY, "--json", *settings(lattice="6x8^3", beta="{min: 6.5, max: 6.7}")
    words += (*settings(beta__reference="", beta__report="", thermalisation__tuning=""),)
    rough, fine = (
        run_json(*words, "--error", e, "--ranks", 7, cwd=tmp_path) for e in (0.01, 0.005)
    )
    assert [row["method"] for row in rough["methods"]] == ["multicanonical", "slope", "charge"]
    assert fine["methods"][2]["updates"] == pytest.approx(4 * rough["methods"][2]["updates"], 1e-3)
    assert all(
        a["updates"] > 2 * b["updates"]
        for a, b in zip(fine["methods"], rough["methods"], strict=True)
    )
    assert {row["ranks"]: row["idle"] for row in rough["ranks"]}.items() >= {(1, 0), (7, 0)}
    assert not rough["warnings"]
    alone, whole = (
        rough["proposal"],
        run_json(*words, "--error", 0.01, "--set", "anchor.beta=6.5")["proposal"],
    )
    assert alone["updates"] == rough["methods"][0]["updates"] < whole["updates"]
    parts = (whole[f"{part}_core_hours"] for part in ("preparation", "production", "anchor"))
    assert sum(parts) == pytest.approx(whole["core_hours"]) and "--ntasks=7" in alone["sbatch"]
    assert not list(tmp_path.iterdir())
    assert "Did you mean beta.min?" in refusal("plan", TINY, "--set", "beta.mim=5")


def test_the_forecast_of_a_run_uses_the_estimator_that_its_own_error_allows():
    """A short run may count the states inside blocks of |Q| = 1, and a long one may not."""
    timings = Timings(heatbath=0.5, per_cost=0.01, check=2.5, bias_force=1.0, width=300.0)

    def variance(updates):
        keys = {"method": "slope", "topology.check_every": [40, 4], "production.updates": updates}
        keys |= {"estimator": "improved"}
        description = resolve(keys | {"lattice": [10, 32, 32, 36], "beta.min": 7, "beta.max": 8})
        return configured_forecast(description, timings)[0].variance

    assert variance(10**7) > 2 * variance(4000)


def test_the_log_names_implied_defaults_and_keys_without_effect(tmp_path):
    idle = settings(slope__points=4, production__updates=10)
    output = run(TOY, "--output", tmp_path, *idle).stdout
    assert "update.algorithm is hmc by default, as a key of HMC is given" in output
    assert output.count("has no effect") == 1
    assert "slope.points has no effect on this run, as the multicanonical method does" in output


def test_the_manual_lists_every_warning_code():
    manual = (ROOT / "docs" / "files.md").read_text()
    assert all(f"`{code.value}`" in manual for code in Code)
