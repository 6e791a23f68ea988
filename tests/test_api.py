"""The Python API, the manual's examples of it, and thermodynamics."""

import re
import subprocess
import sys

import numpy as np
import pytest
from launch import ENVIRONMENT, ROOT, TAIL, TINY, TOY, results, run, settings
from simulation import bare_grid

import hpc_muca
from hpc_muca.analysis import thermodynamics
from hpc_muca.statistics.estimate import Estimate


def test_the_manuals_examples_run_without_mpi_or_numba(finished_tiny):
    folder = finished_tiny.parents[1]
    pages = [(ROOT / "docs" / name).read_text() for name in ("python.md", "files.md")]
    examples = re.findall(r"```python\n(.*?)```", "".join(pages), re.DOTALL)
    assert len(examples) >= 4
    code = "\n".join(["import sys; sys.modules.update(mpi4py=None, numba=None)", *examples])
    subprocess.run([sys.executable, "-c", code], cwd=folder, env=ENVIRONMENT, check=True)


def test_the_curve_is_that_of_the_results(finished_toy):
    opened, stored = hpc_muca.open_run(finished_toy), results(finished_toy)
    curve = opened.curve([2, 4])
    assert curve.value == pytest.approx([row["ln_ratio"] for row in stored["ratios"]])
    assert curve.covariance == pytest.approx(np.array(stored["covariance"]))
    assert opened.results() == stored and len(opened.curve().beta) > 40


@pytest.mark.parametrize("method", ["multicanonical", "slope"])
def test_reweighting_gives_exact_means(tmp_path, method):
    run(TOY, "--output", tmp_path, *settings(method=method))
    opened, betas = hpc_muca.open_run(tmp_path), np.array([1, 2.2, 4])
    half = opened.config["gaussian"]["variables"] / 2
    for observable, exact in (
        ("first_square", 1 / betas),
        (lambda samples: samples["action"] ** 2, half * (half + 1) / betas**2),
    ):
        mean = opened.reweight(observable, betas, sector=0)
        assert max(abs(mean.value - exact) / mean.error) < 3.5
    for mistake in (
        ("action", 5, 0),
        ("nothing", 1, 0),
        ("action", 1),
        (np.ones(3), 1, 0),
        ("action", [], 0),
        ("action", "hot", 0),
    ):
        with pytest.raises(hpc_muca.Failure):
            opened.reweight(*mistake)


def test_reweighting_undoes_the_bias_in_the_charge(tmp_path):
    run(TAIL, "--output", tmp_path)
    opened = hpc_muca.open_run(tmp_path)
    everywhere, tail = (opened.reweight("first_square", 1, sector) for sector in (None, 1))
    assert abs(everywhere.value[0] - 1) < 3.5 * everywhere.error[0]
    assert abs(tail.value[0] - 12.1027) < 3.5 * tail.error[0]  # 1 + c φ(c) / (1 − Φ(c))
    assert opened.to_pyerrors("first_square", 1, 1).value == pytest.approx(tail.value[0])


@pytest.mark.parametrize("sector", [0, 1])
def test_pyerrors_reproduces_a_reweighted_mean(finished_toy, sector):
    opened = hpc_muca.open_run(finished_toy)
    ours, theirs = opened.reweight("action", 2, sector), opened.to_pyerrors("action", 2, sector)
    theirs.gamma_method()
    assert theirs.value == pytest.approx(ours.value[0], rel=1e-12)
    assert theirs.dvalue == pytest.approx(ours.error[0], rel=0.3)


def test_the_plaquettes_susceptibility_is_its_derivative(finished_tiny):
    rows = [r for r in results(finished_tiny)["thermodynamics"] if r["sector"] == 0]
    slopes = np.gradient(*([row[key] for row in rows] for key in ("plaquette", "beta")))
    assert slopes[1:-1] == pytest.approx([r["plaquette_susceptibility"] for r in rows[1:-1]], 0.01)


def test_without_a_constraint_the_plaquette_is_that_of_the_whole_theory(tmp_path):
    span = "{min: 5.84, max: 5.86, reference: 5.85, report: 5.86}"
    options = settings(lattice="4x8^3", beta=span, topology__constrained="no")
    run(TINY, "--output", tmp_path, *options, *settings(production__updates=2000))
    found = results(tmp_path)
    row = found["thermodynamics"][20]
    assert abs(row["plaquette"] - 0.5776) < 1e-4 + 3.5 * row["plaquette_error"] < 1e-3  # openQCD's
    assert found["ratios"] == [] and row["sector"] is None


def test_a_peak_is_found_between_the_points_but_not_at_an_end():
    grid = bare_grid(5.0, 6.0, 5.0, [])

    def peak(*places):
        table = -(np.subtract.outer(places, grid.curve) ** 2)
        return thermodynamics.peak(Estimate(table[0], table[1:]), grid)

    found = peak(5.31, 5.30, 5.32)
    assert (found.beta, found.error) == pytest.approx((5.31, 0.01))
    assert peak(6.1, 6.1, 6.2) is None
