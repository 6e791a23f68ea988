"""The user's own functions, and values on saved fields, against the built-in plaquette."""

import re

import numpy as np
import plain
import pytest
from launch import HASTY, ROOT, TESTS, TINY, refusal, results, run, run_json, settings

import hpc_muca
from hpc_muca.errors import InputError
from hpc_muca.inputs.values_file import read_values

FUNCTIONS = """

def mean_plaquette(u):
    return 1 - plain.action(u) / (6 * np.prod(u.shape[:4]))

def matrix(u):
    return u[0, 0, 0, 0, 0]

def broken(u):
    return 1 / 0

def late(u):
    return 1.0 if u[0, 0, 0, 0, 0, 0, 0] == 1 else float("nan")
"""
SMALL = settings(lattice="4^4", topology__flow_time=0.3, thermalisation__measuring=30)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the manual's example."""
    place, manual = tmp_path_factory.mktemp("own"), (ROOT / "docs" / "observables.md").read_text()
    example = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    head = f"import sys\nsys.path.append({str(TESTS)!r})\nimport plain\n"
    (place / "mine.py").write_text(head + example + FUNCTIONS)
    return place


def measured(folder, name, *more, **options):
    keys = settings(observables="[mine.py:electric, mine.py:mean_plaquette]", save__every=2)
    run(TINY, "--output", name, *SMALL, *keys, *more, cwd=folder, **options)
    return folder / name


@pytest.fixture(scope="module")
def finished(folder):
    """It has one W, so that the column `weight` alone gives the weights of its samples."""
    chain = settings(production__updates=100, weight__windows=1, topology__flow_integrator="rk3")
    return measured(folder, "run", *chain)


def assert_gives_the_plaquette(found, name):
    own = {(row["sector"], row["beta"]): row for row in found["own_observables"][name]}
    assert len(own) >= 82
    for row in found["observables"]["plaquette"]:
        same = own[row["sector"], row["beta"]]
        assert same["value"] == pytest.approx(row["value"], abs=1e-6)
        assert same["error"] == pytest.approx(row["error"], rel=0.05)


def test_a_function_for_the_plaquette_gives_the_built_in_curve(finished):
    assert_gives_the_plaquette(results(finished), "mean_plaquette")
    opened = hpc_muca.open_run(finished)
    path, row = opened.saved_fields(1).popitem()
    samples = opened.samples(1)
    assert samples["plaquette"][row] == pytest.approx(
        run_json("measure", path, "--json")["plaquette"]
    )
    assert np.corrcoef(samples["electric"], samples["plaquette"])[0, 1] > 0.7


def test_the_manuals_function_is_the_electric_plaquette(folder):
    names, u = {}, plain.random_field((4, 4, 4, 6), seed=1)
    exec((folder / "mine.py").read_text(), names)
    expected = np.mean([plain.trace(plain.plaquettes(u, 0, i)).real / 3 for i in (1, 2, 3)])
    assert names["electric"](u) == pytest.approx(expected)


@pytest.mark.long
@pytest.mark.parametrize(
    "more",
    # With a control variate, the built-in plaquette would have the bins of that, and other errors.
    [settings(parallel__grid="1x1x1x2"), [*HASTY, *settings(estimator="plain")]],
    ids=["grid", "slope"],
)
def test_on_two_ranks_and_in_the_report(folder, more):
    directory = measured(folder, more[1], *more, *settings(plots=True), ranks=2)
    assert_gives_the_plaquette(results(directory), "mean_plaquette")
    assert "Your observable electric" in (directory / "report.html").read_text()


def test_values_on_saved_fields_get_the_weights_of_their_samples(finished, tmp_path):
    opened, lines = hpc_muca.open_run(finished), ["A title", "", "<b>P</b>;File"]
    for sector in (1, 0):
        samples, rows = opened.samples(sector), opened.saved_fields(sector)
        lines += [
            f"{samples['plaquette'][n]};{x.name}".replace(".", ",", 1) for x, n in rows.items()
        ]
    chosen = [*rows.values()]
    weights = np.exp((x := samples["weight"] - 5.8 * samples["action"])[chosen] - x.max())
    expected = np.average(samples["plaquette"][chosen], weights=weights)
    values = {path: samples["plaquette"][n] for path, n in rows.items()}
    assert opened.reweight(values, 5.8, 0).value[0] == pytest.approx(expected, rel=1e-12)
    (table := tmp_path / "values.csv").write_text("\n".join(lines))
    found = run_json("analyze", finished, "--values", table, "--json")["own_observables"]
    (row,) = [x for x in found["<b>P</b>"] if (x["sector"], x["beta"]) == (0, 5.8)]
    assert row["value"] == pytest.approx(expected, rel=1e-12)
    table.write_text("file,p\nq0-w7-000000001.cnfg,1")
    assert "is no saved field" in refusal("analyze", finished, "--values", table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,1\nb,2", "has no header"),
        ("file,p,p\na,1,2", "two columns have one name"),
        ("file,p\na,1,5", "line 2 has other columns"),
        ("file p q\na 1", "line 2 has other columns"),
        ("file,p\na,1\nb,#N/A", "line 3: '#N/A' is no number"),
        ("file,p\na,1\na,2", "a has a row already"),
    ],
)
def test_bad_tables_of_values(tmp_path, text, message):
    (path := tmp_path / "values.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_values(path)


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("mine.py", "names no function"),
        ("gone.py:electric", "No such file"),
        ("mine.py:magnetic", "has no function magnetic"),
        ("mine.py:plaquette", "the name plaquette is taken"),
        ("mine.py:matrix", "returns ndarray"),
        ("mine.py:broken", "ZeroDivisionError"),
    ],
)
def test_bad_functions_are_refused_before_anything_is_written(folder, place, message):
    assert message in refusal(TINY, "--output", "bad", *settings(observables=place), cwd=folder)
    assert not (folder / "bad").exists()


@pytest.mark.long
def test_a_function_that_fails_late_ends_every_rank(folder):
    words = TINY, "--output", "late", *HASTY, *SMALL, *settings(observables="mine.py:late")
    assert "has returned nan" in refusal(*words, cwd=folder, ranks=2, status=1)
    assert run_json("status", folder / "late", "--json")["failure"]


@pytest.mark.parametrize("text", ["file,p\na,\nb,2", "p;file\n;a\n2;b"])
def test_a_field_without_a_value_is_left_out(tmp_path, text):
    (path := tmp_path / "values.csv").write_text(text)
    assert read_values(path) == {"p": {"b": 2}}
