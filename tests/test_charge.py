"""The charge method: its force, its errors against exact answers, and whole runs."""

import json
import math

import pytest
from launch import TAIL, TINY, refusal, results, run, run_json, settings
from simulation import Simulation, assert_standard_normal


def exact(beta, bound=3.2):
    x = bound * math.sqrt(beta / 2)
    return math.log(math.erfc(x) / math.erf(x))


def pull(row):
    return (row["ln_z1_over_z0"] - exact(row["beta"])) / row["error"]


def at_one(*options, walkers=1):
    return Simulation("beta.report=1", *options, path=TAIL).run(walkers).results()["couplings"][0]


@pytest.mark.parametrize(
    ("ranks", "grids"),
    [
        (2, [[2, 1, 1, 1]]),
        pytest.param(1, [[1, 1, 1, 1]], marks=pytest.mark.long),
        pytest.param(2, [[1, 1, 2, 1]], marks=pytest.mark.long),
        pytest.param(4, [[1, 2, 1, 2]], marks=pytest.mark.long),
    ],
)
def test_the_bias_force_is_the_derivative_and_hmc_with_it_is_reversible(ranks, grids):
    found = run_json(json.dumps(grids), ranks=ranks, program="bias_force.py")
    for double, mixed in zip(found[::2], found[1::2], strict=True):
        assert double["charge"] < 1e-9 and double["force"] < 1e-6 and double["returned"] < 1e-8
        assert mixed["charge"] < 1e-6 and mixed["force"] < 1e-2 and mixed["returned"] < 1e-5
        assert double["moved"] > 0.5 and abs(double["order"] - 2) < 0.3


@pytest.mark.long
def test_pulls_are_correct_where_counting_would_fail():
    """Z1/Z0 is 0.0014, and a run has 2,000 correlated updates."""
    options = "charge.bias=[0, -0.4, -1.7, -3.8, -6.8]", "charge.highest=1.2"
    assert_standard_normal([pull(at_one(f"seed={seed}", *options)) for seed in range(100)])


@pytest.mark.parametrize("bias", ["[0, -1, -2, -4, -6]", "[0, 0, -1, -4, -8]"])
def test_the_result_does_not_depend_on_a_given_bias(bias):
    options = f"charge.bias={bias}", "charge.highest=1.2", "production.updates=20000"
    row = at_one(*options, walkers=2)
    assert abs(pull(row)) < 3.5 and row["error"] < 0.25


def test_sweeps_build_their_bias_and_give_the_weight_of_the_tail():
    """The tail is heavy, since this model's heatbath must stay in it to thermalise."""
    options = "charge.steering=sweeps", "update.algorithm=heatbath", "gaussian.bound=1.3"
    row = at_one(*options, "production.updates=4000")
    assert abs(row["ln_z1_over_z0"] - exact(1, bound=1.3)) < 3.5 * row["error"] < 0.25


def test_a_run_resumes_to_the_same_digits_and_merges_and_lends_its_bias(tmp_path):
    whole, pieces, other = (tmp_path / name for name in ("whole", "pieces", "other"))
    ample = TAIL, *settings(production__updates=4000)
    run(*ample, "--output", whole)
    found = results(whole)
    assert found["reliable"] and max(abs(pull(row)) for row in found["absolute"]) < 3.5
    first, second = (row["ln_z1_over_z0"] for row in found["absolute"])
    assert found["ratios"][0]["ln_ratio"] == pytest.approx(second - first)
    run(*ample, "--output", pieces, "--time-limit", "0s")
    run(*ample, "--output", pieces, *settings(checkpoint__every="50ms"))
    assert results(pieces) == found
    assert "beta.report is" in refusal(TAIL, "--output", whole, *settings(beta__report=[1, 1.1]))
    options = settings(seed=2, weight__reuse=whole, production__target_error=0.12)
    assert "constructing the bias" not in run(TAIL, "--output", other, *options).stdout
    assert max(row["error"] for row in results(other)["absolute"]) <= 0.12
    for row in run_json("analyze", whole, other, "--json")["absolute"]:
        assert abs(pull(row)) < 3.5 and row["error"] < 0.12


def test_without_round_trips_there_is_no_number(tmp_path):
    flat = settings(charge__bias=[0, 0], charge__highest=1.2, production__updates=300)
    assert "There is no number to use" in run(TAIL, "--output", tmp_path, *flat).stdout
    found = results(tmp_path)
    assert (found["absolute"], found["ratios"], found["reliable"]) == ([], [], False)
    longer = settings(production__updates=10**6, weight__patience=2)
    assert "no chain has changed sector" in refusal(
        TAIL, "--output", tmp_path, *flat, *longer, status=3
    )


def test_one_configuration_gives_the_curve_and_its_anchor(tmp_path):
    run(TINY, "--output", tmp_path, *settings(production__updates=100))
    assert "absolute" not in results(tmp_path)
    words = TINY, "--output", tmp_path, *settings(production__updates=100, anchor__updates=600)
    run(*words, "--time-limit", "0s")
    status = run_json("status", tmp_path, "--json")
    assert (status["finished"], status["stage"]) == (False, "anchor")
    run(*words)
    assert run_json("status", tmp_path, "--json")["finished"]
    found, (anchor,) = results(tmp_path), results(tmp_path / "anchor-5.7")["absolute"]
    # A row of the curve is also marked `not_rare` if Z1/Z0 is large at any higher coupling.
    # The scale's error depends on the exponent, which only the curve knows.
    del anchor["scale_error"], anchor["axion_mass_error_eV"]
    assert {key: found["absolute"][0][key] for key in anchor} == pytest.approx(anchor)
    _, reference, _, last = (row["ln_z1_over_z0"] for row in found["absolute"])
    assert last - reference == pytest.approx(found["ratios"][-1]["ln_ratio"])
    assert run_json("analyze", tmp_path, tmp_path / "anchor-5.7", "--json") == found
    run("analyze", tmp_path)
    assert (tmp_path / "plots" / "susceptibility.pdf").exists()


@pytest.mark.long
def test_a_target_error_lengthens_the_anchor_too(tmp_path):
    too_few = 100
    short = settings(production__updates=300, anchor__updates=too_few)
    run(TINY, "--output", tmp_path, *short, *settings(production__target_error=0.5), ranks=2)
    found, state = results(tmp_path), run_json("status", tmp_path, "--json")
    assert state["finished"] and max(row["error"] for row in found["absolute"]) <= 0.5
    assert state["anchor"]["configuration"]["production"]["updates"] > too_few
