"""One file for several lattices: its keys, its plan, its runs and their results for a paper."""

import csv
import math
import re
import shutil

import numpy as np
import pytest
from launch import TESTS, TINY, refusal, results, run, run_json, settings, without_texts

import hpc_muca
from hpc_muca.config.request import read_keys
from hpc_muca.config.study_file import study_in
from hpc_muca.errors import InputError
from hpc_muca.report.latex import with_error
from hpc_muca.theories.registry import theory_of
from hpc_muca.tools.plan.study import shared_errors

STUDY = TESTS / "data" / "study.yaml"


@pytest.fixture
def members(tmp_path):
    def read(*assignments, only=None):
        path = tmp_path / "s.yaml"
        path.write_text("study: {nt: [8, 10, 12]}\ntemperature: {min: 2.8, max: 7}")
        found = study_in(read_keys(path, assignments), only).members()
        return {place: keys.request().config for place, keys in found.items()}

    return read


def test_each_lattice_gets_its_couplings_and_its_flow_time(members):
    found = members("study.flow_radius=0.4", "study.seeds=2", "seed=5", "study.updates=7 8 9")
    assert [*found] == [(nt, seed) for seed in (5, 6) for nt in (8, 10, 12)]
    for (nt, seed), config in found.items():
        assert (config.lattice, config.seed) == ([nt, *[3 * nt] * 3], seed)
        assert config.production.updates == nt / 2 + 3
        assert math.sqrt(8 * config.topology.flow_time) / nt == pytest.approx(0.4)
        assert theory_of(config).temperature(config.range.max) == pytest.approx(7)
    assert found[10, 5].range.min == pytest.approx(6.99311, abs=1e-4)  # arXiv:2103.01069
    (config,) = members("study.aspect=2.5", "study.seeds=3", only=10).values()
    assert (config.lattice, config.topology.flow_time) == ([10, 26, 26, 26], 2.4)


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["lattice=8^4"], "lattice: belongs to one lattice"),
        (["beta.min=7"], "Give the range as temperature"),
        (["anchor.beta=7"], "Give anchor.temperature"),
        (["temperature="], "temperature: is missing"),
        (["study.nt=8"], "study.nt: needs two or more"),
        (["study.nt=[8, 8, 10]"], "each once"),
        (["study.nt=[8, 9]"], "has Nt = 9"),
        (["study.lattices=[8^4, 10^4]"], "and study.nt both"),
        (["study.updates=5"], "one number per lattice, so 3"),
        (["study.flow_radius=0.4", "topology.flow_time=1"], "and study.flow_radius both"),
        (["study.seed=2"], "Did you mean seed?"),
        (["seed=x"], "seed: 'x' is not"),
        (["temperature.min=0.1"], "temperature.min: 0.1 Tc is too cold for the scale"),
    ],
)
def test_a_bad_study_is_refused_by_its_key(members, assignments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        members(*assignments)


def test_the_error_is_shared_at_the_least_cost():
    nts, prices = np.array([8, 10, 12]), np.array([1.0, 7, 40])
    weights = np.linalg.pinv(np.vander(nts**-2.0, 2))[1]
    errors = shared_errors(nts.tolist(), prices.tolist(), 0.3)
    assert np.linalg.norm(weights * errors) == pytest.approx(0.3)
    assert (prices / errors**2).sum() == pytest.approx((abs(weights) @ prices**0.5 / 0.3) ** 2)


def test_the_plan_names_every_task_of_the_array(tmp_path):
    found = run_json("plan", STUDY, "--json", "--ranks", 2, "--error", 0.05, cwd=tmp_path)
    assert found["sbatch"].startswith("--array=104,106,204,206 --ntasks=2 ")
    coarse, fine = (row["error"] for row in found["lattices"])
    assert math.hypot(16 * coarse, 36 * fine) / 20 == pytest.approx(0.05)
    assert {"too_few_lattices", "coarse_lattice"} <= {*found["warning_codes"]}
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-2.254, 0.168, "-2.25(17)"),
        (6.7, 0.0996, "6.70(10)"),
        (-17.44, 3.66, "-17.4(3.7)"),
        (0.5, 0.996, "0.5(1.0)"),
        (1234.5, 123, "1234(123)"),
        (0.59366, 0.00003, "0.593660(30)"),
    ],
)
def test_an_error_is_written_in_the_last_digits(value, error, text):
    assert with_error(value, error) == f"${text}$"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """One run is made as a task of an array would make it, and then the others in turn."""
    folder = tmp_path_factory.mktemp("study")
    run(STUDY, "--nt", 6, *settings(seed=2), cwd=folder)
    assert [*run_json("status", folder / "runs/study", "--json")["runs"]] == ["nt6/seed-2"]
    assert "the continuum limit of Nt = 4, 6" in run(STUDY, cwd=folder).stdout
    return folder / "runs" / "study"


@pytest.mark.long
def test_the_limit_rests_on_each_lattices_own_curve(finished):
    found = results(finished)
    row = found["curve"][12]
    own = [
        run_json("analyze", finished / f"nt{nt}", "--json", "--temperature", row["T_over_Tc"])
        for nt in (4, 6)
    ]
    assert [len(each["seeds"][0]["seeds"]) for each in own] == [2, 2]
    falls = [each["ratios"][0]["ln_ratio"] + 4 * math.log(row["T_over_Tc"] / 1.02) for each in own]
    assert [value for value, _ in row["lattices"]] == pytest.approx(falls, abs=1e-7)
    assert row["ln_chi_ratio"] == pytest.approx((36 * falls[1] - 16 * falls[0]) / 20, abs=1e-6)


@pytest.mark.long
def test_the_tables_and_figures_hold_the_results(finished):
    found, latex = results(finished), (finished / "results-tables.tex").read_text()
    b, last = found["exponent"], found["continuum"][-1]
    assert latex.isascii() and latex.count("unreliable") == latex.count(r"\begin{table}") == 2
    assert all(with_error(*pair) in latex for pair in [(b["value"], b["error"]), *b["lattices"]])

    def drawn(name, series):
        _, *lines = (finished / "plots" / f"{name}.csv").read_text().splitlines()
        rows = (row for row in csv.DictReader(lines) if row["series"] == series)
        return np.array([[float(row[key]) for key in ("x", "y", "low", "high")] for row in rows])

    pairs = zip([0, 1 / 16, 1 / 36], [(b["value"], b["error"]), *b["lattices"]], strict=True)
    expected = np.array([[x, y, y - error, y + error] for x, (y, error) in pairs])
    assert drawn("exponent", "points") == pytest.approx(expected)
    chi = last["chi_ratio"] * np.exp([0, -last["error"], last["error"]])
    assert drawn("susceptibility", "points")[-1] == pytest.approx([1.48, *chi])
    assert (finished / "plots" / "exponent.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.long
def test_a_study_is_archived_and_opened_as_a_whole(finished, tmp_path):
    assert run_json("status", finished, "--json")["finished"]
    run("archive", finished, tmp_path / "copy")
    expected = without_texts(results(finished))
    assert without_texts(run_json("analyze", tmp_path / "copy", "--json")) == expected
    assert without_texts(hpc_muca.open_run(tmp_path / "copy").results()) == expected
    assert sorted(path.name for path in (tmp_path / "copy").iterdir()) == [
        "nt4",
        "nt6",
        "study.json",
    ]


@pytest.mark.long
def test_a_study_that_has_lost_a_run_keeps_its_results(finished, tmp_path):
    copy = shutil.copytree(finished, tmp_path / "copy")
    shutil.rmtree(copy / "nt4" / "seed-2")
    assert "lack some of the samples" in run("analyze", copy).stderr
    assert results(copy) == results(finished)


@pytest.mark.long
def test_a_study_and_a_run_are_not_mixed_up(finished):
    assert "has no study keys" in refusal(TINY, "--nt", 4)
    assert "Choose from [4, 6]" in refusal(STUDY, "--nt", 8)
    assert "nt4/seed-1" in refusal(STUDY, "--nt", 4, "--output", finished)
    assert "holds a single run" in refusal(STUDY, "--output", finished / "nt4" / "seed-1")


def test_a_stopped_study_begins_no_further_run(tmp_path):
    (first := tmp_path / "nt4" / "seed-1").mkdir(parents=True)
    (first / "STOP").touch()
    assert "stopped with a checkpoint" in run(STUDY, "--output", tmp_path, ranks=2).stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["nt4", "study.json"]
