"""The error of the slope method's integral, and the couplings that a run adds to lower it."""

import math

import numpy as np
import pytest
from launch import results, run, run_json, settings
from scipy.integrate import quad
from simulation import Simulation

import hpc_muca
from hpc_muca.config.resolving import resolve
from hpc_muca.statistics import quadrature

CURVED = {  # exactly, ln_ratio is the change in ln erf(0.41 √(β/2))
    "model": "gaussian",
    "method": "slope",
    "gaussian.variables": 1,
    "gaussian.extra": 0,
    "gaussian.bound": 0.41,
    "beta.min": 1,
    "beta.max": 50,
    "slope.points": 3,
    "topology.check_every": 1,
    "production.updates": 4000,
    "plots": False,
    "seed": 2,
}


def exact(beta):
    return math.log(math.erf(0.41 * math.sqrt(beta / 2)) / math.erf(0.41 * math.sqrt(1 / 2)))


def errors(nodes, slopes, noise, betas):
    arrays = np.array(slopes, float), np.full(len(nodes), noise)
    return np.sqrt(np.diag(quadrature.error_covariance(nodes, *arrays, betas, nodes[0])))


def test_slopes_on_a_line_still_have_an_error_and_it_has_no_step():
    nodes = [7.0, 7.5, 8.0]
    on_line = (84 + 100 * np.log(np.divide(nodes, 7))) / nodes
    bends = np.linspace(0, 3, 301)
    found = [errors(nodes, on_line + np.array([0, bend, 0]), 0.3, [8.0])[0] for bend in bends]
    assert found[0] > 0.01 and found[-1] > 0.45  # Simpson's rule less the trapezoids is bend / 6
    assert abs(np.diff(found)).max() < 0.01 / 5


def test_noise_alone_adds_little_to_the_statistical_error():
    nodes, chance = [7.0, 7.5, 8.0], np.random.default_rng(1)
    found = [
        errors(nodes, 90 / np.array(nodes) + chance.normal(size=3), 1, [8]) for _ in range(200)
    ]
    statistical = np.linalg.norm(quadrature.integration(nodes, [8.0], 7.0))
    assert np.sqrt(np.mean(np.square(found))) < 0.5 * statistical


@pytest.mark.parametrize("count", [3, 4, 6, 10])
@pytest.mark.parametrize(
    "slope",
    [
        lambda beta: 1 / beta**3,
        lambda beta: 11 / beta + math.exp(-beta / 3),
        lambda beta: math.tanh(2 * math.log(beta / 5)) / beta,
        lambda beta: math.sqrt(beta),
    ],
)
def test_the_error_covers_the_true_one(slope, count):
    nodes, betas = np.linspace(1, 20, count).tolist(), [2, 5, 10, 15, 20]
    slopes = np.array([*map(slope, nodes)])
    misses = quadrature.integration(nodes, betas, 1) @ slopes + [
        quad(slope, 1, b)[0] for b in betas
    ]
    assert (abs(misses) < 2 * errors(nodes, slopes, 0, betas)).all()


def test_three_couplings_do_not_pass_a_curved_slope_for_a_line():
    found = Simulation(description=resolve(CURVED)).run().results()
    row = found["ratios"][0]
    assert row["beta"] == 10.8 and abs(row["ln_ratio"] - exact(10.8)) < 2 * row["error"]
    assert row["quadrature_error"] > 0.1


def test_a_run_adds_couplings_until_the_quadrature_is_the_smaller_part(tmp_path):
    (config := tmp_path / "curved.yaml").write_text(
        "".join(f"{k}: {v}\n" for k, v in CURVED.items())
    )
    assert "adds the coupling β = 5.04975" in run(config, "--output", tmp_path / "a").stdout
    found = results(tmp_path / "a")
    assert found["reliable"] and len(found["slopes"]) > 3
    for row in found["ratios"]:
        assert abs(row["ln_ratio"] - exact(row["beta"])) < 3 * row["error"] < 0.25
        assert 0 < row["quadrature_error"] < row["error"] / math.sqrt(2)

    # A seed that has added no coupling merges with it, and every coupling can be reweighted to.
    run(config, "--output", tmp_path / "b", *settings(seed=3, production__updates=60))
    assert len(results(tmp_path / "b")["slopes"]) == 3
    merged = run_json("analyze", tmp_path / "b", tmp_path / "a", "--json")
    assert [row["beta"] for row in merged["slopes"]] == [row["beta"] for row in found["slopes"]]
    mean = hpc_muca.open_run(tmp_path / "a").reweight("action", 5.049752, sector=0)
    assert abs(mean.value[0] - 0.5 / 5.049752) < 3.5 * mean.error[0]
