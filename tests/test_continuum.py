"""The continuum limit of ratios, and its error budget, on data whose limit is known."""

import csv
import math

import numpy as np
import pytest
from launch import HASTY, ROOT, TINY, refusal, run, run_json, settings

from hpc_muca.config.request import read_request
from hpc_muca.errors import InputError
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.statistics.notices import is_reliable
from hpc_muca.study.axion import Units
from hpc_muca.study.budget import Measured, limit_of
from hpc_muca.study.continuum import (
    LatticeCurve,
    bad_fit_warnings,
    continuum_results,
    lattice_warnings,
)
from hpc_muca.study.extrapolation import extrapolate
from hpc_muca.study.lattice_curve import check_definitions

UNITS, NTS = Units.of(read_request(TINY).run), np.array([8, 10, 12])


def warnings_of(limit):
    """Those that a conclusion draws from the limit itself."""
    return [*bad_fit_warnings(limit.continuum), *lattice_warnings(limit.lattices)]


def single(value, error, bias=0.0, **shifts):
    curve = CorrelatedCurve(np.zeros(1), np.array([value]), np.array([[error**2]]))
    return Measured(curve, np.array([bias]), **shifts)


@pytest.mark.parametrize("square", [0.0, 0.5, 1.5])
@pytest.mark.parametrize("quartic", [1.7, 0.5, 0.0])
def test_the_total_error_covers_a_quartic_term(square, quartic):
    """Both terms are given by their size at Nt = 8."""
    chance, x, found = np.random.default_rng(1), (8 / NTS) ** 2, []
    for _ in range(200):
        values = chance.normal(-(square * x + quartic * x**2), 0.08)
        limit = limit_of(NTS, [single(value, 0.08) for value in values])
        budget = limit.budgets[0]
        found.append(limit.curve.values[0] / np.array([budget.total, budget.statistics]))
    total, statistical = np.transpose(found)
    assert np.mean(total**2) < 1.5 and abs(total).max() < 3.5
    assert quartic < 1 or statistical.mean() > 5
    assert quartic or square or np.mean(total**2) > 0.6  # it is not simply huge


def test_the_error_of_the_form_grows_without_a_step_until_it_is_the_whole_shift():
    """A step would put a bulge into the band of a curve whose significance drifts with T."""
    lines = [
        extrapolate(NTS, np.array([0, bend, 0]), np.full(3, 0.1), is_log=False)
        for bend in np.linspace(0, 0.5, 201)
    ]
    errors, whole = [line.form_error for line in lines], abs(lines[-1].forms.with_quartic)
    assert errors[-1] == pytest.approx(whole) and errors[0] < whole / 10
    assert abs(np.diff(errors)).max() < whole / 40


def test_each_part_of_the_budget_is_carried_to_the_limit():
    shifts = [np.array([[0.1 + 3 / nt**2], [-0.2]]) for nt in NTS]
    given = [single(0.0, 0.1, 0.05, definitions=shift) for shift in shifts]
    (budget,) = (limit := limit_of(NTS, given)).budgets
    assert budget.sector_definition == pytest.approx(0.2) and budget.scale is None
    assert budget.estimator_bias == pytest.approx(budget.statistics / 2)
    assert limit.covariance[0, 0] == pytest.approx(budget.total**2)


def test_ratios_need_no_anchor():
    def lattice(nt):
        x = np.log(np.linspace(2 + nt / 100, 8, 41))
        walk = np.tri(41, k=-1) * 0.01
        curve = CorrelatedCurve(x, 100 * nt - (7 + 20 / nt**2) * x, walk @ walk.T)
        return LatticeCurve([nt, *[3 * nt] * 3], Measured(curve, 0 * x))

    found = continuum_results([*map(lattice, NTS)], [4.24], UNITS, is_ratio=True)
    assert found.reference_t_over_tc == pytest.approx(2.12) and is_reliable(warnings_of(found))
    assert found.continuum[0].ln_chi_ratio == pytest.approx(-7 * math.log(2))
    assert found.exponent.value == pytest.approx(7) and found.exponent.slope == pytest.approx(20)
    assert found.not_measured == ["sector_definition", "volume", "scale"]


@pytest.mark.parametrize(
    ("keys", "is_consistent"),
    [([], True), (["flow_time=5.4"], True), (["flow_time=3"], False), (["threshold=0.6"], False)],
)
def test_the_sectors_must_be_defined_alike(keys, is_consistent):
    changes = ["lattice=8^4"], ["lattice=12^4", *(f"topology.{key}" for key in keys)]
    theories = [read_request(ROOT / "configs/demo.yaml", x).run.theory for x in changes]
    try:
        check_definitions(theories)
    except InputError as error:
        assert not is_consistent and "inconsistently" in str(error)
    else:
        assert is_consistent


@pytest.mark.long
def test_from_two_runs_without_anchors_to_the_report(tmp_path):
    scale, exponents = {"beta": [5.7, 6.1], "r0_over_a": [3, 6.75]}, []
    for nt, low, high in (4, 5.7, 5.9), (6, 5.9, 6.1):
        keys = {"lattice": f"{nt}x4x6x6", "scale": scale, "production__updates": 60}
        span = {"min": low, "max": high, "reference": low, "report": high}
        run(TINY, "--output", tmp_path / str(nt), *HASTY, *settings(beta=span, **keys))
        (row,) = run_json("analyze", tmp_path / str(nt), "--json")["ratios"]
        exponents.append(row["ln_ratio"] + 4 * math.log(1.5))
    words = "analyze", tmp_path / "4", tmp_path / "6", "--continuum"
    found = run_json(*words, "--output", tmp_path / "out", "--json")
    last = found["continuum"][-1]
    assert [value for value, _ in last["lattices"]] == pytest.approx(exponents)
    assert last["ln_chi_ratio"] == pytest.approx((36 * exponents[1] - 16 * exponents[0]) / 20)
    assert "not measured" in run(*words).stdout and "second" in refusal(
        *words, "--temperature", found["reference_T_over_Tc"]
    )
    _, *lines = (tmp_path / "out" / "susceptibility.csv").read_text().splitlines()
    column = "(Z1/Z0)/V over that at T0"  # the range begins at Tc, where that is not χ
    assert float([*csv.DictReader(lines)][-1][column]) == pytest.approx(last["chi_ratio"])
    assert "the error budget" in (tmp_path / "out" / "report.html").read_text()
