"""The joint curve, the continuum limit and physical units, on inputs whose answers are known."""

import csv
import math
from types import SimpleNamespace

import numpy as np
import pytest
from launch import TINY, TOY, refusal, results, run, run_json, settings
from simulation import assert_standard_normal, scale_on
from test_continuum import UNITS, warnings_of

from hpc_muca import open_run
from hpc_muca.errors import InputError
from hpc_muca.report import paper
from hpc_muca.report.document import plain
from hpc_muca.statistics.curve import AbsoluteValue, CorrelatedCurve
from hpc_muca.statistics.notices import is_reliable
from hpc_muca.study.absolute import Conversion
from hpc_muca.study.budget import Measured
from hpc_muca.study.continuum import LatticeCurve, continuum_results
from hpc_muca.study.joint import JointFit

TRIALS = 300


def noisy(truth, points, chance, step, offset=0.0):
    """Errors that add up along the curve, as those of an integral do, from its eighth point."""
    walk = np.tri(len(points)) * step
    walk = np.hstack([walk - walk[7], np.full((len(points), 1), offset)])
    return CorrelatedCurve(
        points, truth(points) + walk @ chance.normal(size=walk.shape[1]), walk @ walk.T
    )


def truth(beta):
    return -3 - 14 * (beta - 6) + 2 * (beta - 6) ** 2


def test_the_joint_fit_has_correct_pulls_and_chi_squared():
    chance, points, pulls, fits = np.random.default_rng(1), [6.0, 6.33, 6.6, 7.0, 7.3], [], []
    for _ in range(TRIALS):
        pieces = [
            noisy(lambda b: truth(b) - truth(b[7]), np.linspace(*ends, 41), chance, step)
            for ends, step in (((6.0, 6.6), 0.03), ((6.4, 7.0), 0.05))
        ]
        anchors = [
            AbsoluteValue(beta, chance.normal(truth(beta), error), error)
            for beta, error in ((6.05, 0.1), (6.3, 0.2), (6.3, 0.1), (6.9, 0.15), (7.3, 0.3))
        ]
        joint = JointFit(pieces, anchors)
        curve = joint.at(points)
        pulls.append(
            np.linalg.solve(
                np.linalg.cholesky(curve.covariance), curve.values - truth(curve.points)
            )
        )
        fits.append(joint.chi_squared)
    for column in np.transpose(pulls):
        assert_standard_normal(column)
    assert joint.freedom == 4
    assert abs(np.mean(fits) - 4) < 3.5 * math.sqrt(8 / TRIALS)
    assert curve.errors[1] < 0.1  # better than any one anchor


def test_a_piece_without_an_anchor_is_refused():
    piece = noisy(truth, np.linspace(6, 6.5, 41), np.random.default_rng(1), 0.1)
    with pytest.raises(InputError, match="no absolute value lies in the range"):
        JointFit([piece], [AbsoluteValue(6.6, -3, 0.1)])


def lattice(extents, curve, bias=0.0):
    return LatticeCurve(extents, Measured(curve, bias * (curve.values - curve.values[0])))


def lattices(chance, extents):
    def one(nt, *space):
        points = np.log(np.linspace(2 + nt / 100, 5, 41))
        curve = noisy(lambda x: -2 - 7 * x + (30 + 10 * x) / nt**2, points, chance, 0.02, nt / 100)
        return lattice((nt, *space), curve)

    return [one(*each) for each in extents]


def test_the_continuum_fit_has_correct_pulls_and_chi_squared(monkeypatch):
    monkeypatch.setattr("hpc_muca.study.continuum.CURVE_POINTS", 5)
    chance, pulls, fits = np.random.default_rng(1), [], []
    for _ in range(TRIALS):
        found = plain(
            continuum_results(
                lattices(chance, [[n, *[3 * n] * 3] for n in (8, 10, 12, 16)]), [2.5, 4.5], UNITS
            )
        )
        misses = [
            r["ln_chi_over_Tc4"] + 2 + 7 * math.log(r["T_over_Tc"]) for r in found["continuum"]
        ]
        b = found["exponent"]
        whitened = np.linalg.solve(np.linalg.cholesky(found["statistical_covariance"]), misses)
        pulls.append([*whitened, (b["value"] - 7) / b["budget"]["statistics"]])
        fits.append(found["continuum"][0]["fit"]["chi_squared"])
    for column in np.transpose(pulls):
        assert_standard_normal(column)
    assert abs(np.mean(fits) - 2) < 3.5 * math.sqrt(4 / TRIALS)


@pytest.mark.parametrize(
    ("sizes", "reliable", "warning"),
    [
        ({8: 24, 10: 30, 12: 36}, True, None),
        ({8: 24, 10: 30}, False, "too few"),
        ({6: 18, 8: 24, 10: 30}, False, "at Nt = 6 the lattice is too coarse"),
        ({8: 32, 10: 32, 12: 36}, True, "Ns/Nt differs"),
        ({8: 16, 10: 20, 12: 24}, True, "below 3"),
    ],
)
def test_what_makes_a_continuum_limit_doubtful_is_said(sizes, reliable, warning):
    given = lattices(np.random.default_rng(1), [[nt, ns, ns, ns] for nt, ns in sizes.items()])
    found = warnings_of(continuum_results(given, None, UNITS))
    assert is_reliable(found) == reliable
    assert [warning in notice.text for notice in found] == ([True] if warning else [])


def test_units():
    """χ^¼ = 75.5 MeV gives the well-known 5.70 µeV at f_a = 10¹² GeV."""
    tc = 0.7457 * 197.327 / 0.5
    value = math.log((75.5 / tc / 2) ** 4 * 27)  # at 2 Tc, on a lattice of volume 27/T⁴
    curve = CorrelatedCurve(np.array([6.0]), np.array([value]), np.array([[0.04]]))
    theory = SimpleNamespace(temperature=lambda _: 2.0, t_mev=lambda _: 2 * tc, scale=None)
    (row,) = plain(Conversion([4, 12, 12, 12], theory, UNITS).rows(curve, 0.0, None))
    assert (row["axion_mass_eV"], row["axion_mass_error_eV"]) == pytest.approx(
        (5.7e-6, 5.7e-7), 1e-3
    )
    assert (row["T_MeV"], row["chi_over_Tc4"]) == pytest.approx((2 * tc, 16 * row["chi_over_T4"]))
    assert row["chi_a4"] == pytest.approx(row["chi_over_T4"] / 256)


def test_a_table_of_the_scale_reproduces_it():
    usual, betas = scale_on(6), np.linspace(5.8, 7, 13).tolist()
    table = scale_on(
        6, beta=betas, r0_over_a=[usual.temperature(beta) * 6 * usual.r0_tc for beta in betas]
    )
    assert table.temperature(6.37) == pytest.approx(usual.temperature(6.37), 1e-4)
    assert table.coupling(2) == pytest.approx(usual.coupling(2), abs=1e-4)
    assert table.temperature(7.1) is None


def test_the_papers_table_is_shown_on_its_lattice_only():
    curve = noisy(lambda b: -12 * b, np.linspace(6.9, 7.5, 41), np.random.default_rng(1), 0.0)
    rows = plain(paper.comparison([10, 36, 32, 32], curve))
    assert [row.get("ln_ratio") for row in rows[2:]] == [pytest.approx(-12 * 0.48329), None, None]
    assert rows[-1]["paper_ln_ratio"] == -12.2 and not paper.comparison([10, 32, 32, 32], curve)


def test_typed_anchors_and_runs_over_adjoining_ranges(finished_toy, tmp_path):
    words = TOY, "--output", tmp_path, *settings(seed=2, beta="{min: 4, max: 6, report: 6}")
    run(*words)
    assert "cannot be merged" in refusal("analyze", finished_toy, tmp_path)
    found = run_json("analyze", finished_toy, tmp_path, "--anchor", 1, -2, 0.1, "--json")
    rows = [results(path)["ratios"][-1] for path in (finished_toy, tmp_path)]
    assert found["absolute"][-1]["ln_z1_over_z0"] == pytest.approx(
        -2 + sum(r["ln_ratio"] for r in rows)
    )
    assert found["absolute"][-1]["error"] == pytest.approx(
        math.hypot(0.1, *(r["error"] for r in rows))
    )
    odd = run_json(
        "analyze", finished_toy, *("--anchor", 1, -2, 0.1, "--anchor", 4, -2, 0.1), "--json"
    )
    assert not odd["reliable"] and "disagree" in "".join(odd["warnings"])
    run(*words, *settings(anchor="{beta: 4, ln_z1_over_z0: -17, error: 0.1}"))
    with pytest.raises(InputError, match="outside the first run's range"):
        open_run(finished_toy, tmp_path).curve([2, 5])
    assert "must be positive" in refusal("analyze", finished_toy, "--anchor", 1, -2, 0)


@pytest.mark.long
def test_from_two_lattices_to_the_continuum_and_its_csv(tmp_path):
    short = settings(production__updates=30, method="slope", slope="{points: 3, settling: 10}")
    for name, lattice, low in (("a", "4x4x6x6", 5.7), ("b", "6x4x6x6", 5.9)):
        span = {"min": low, "max": low + 0.2, "reference": low, "report": low + 0.2}
        anchor = {"beta": low, "ln_z1_over_z0": -9, "error": 0.1}
        run(
            TINY,
            "--output",
            tmp_path / name,
            *short,
            *settings(lattice=lattice, beta=span, anchor=anchor),
        )
    words = "analyze", tmp_path / "a", tmp_path / "b"
    assert "another lattice" in refusal(*words)
    (tmp_path / "scale.csv").write_text("beta,r0/a\n5.7,3\n6.1,6.75\n")
    more = "--scale", tmp_path / "scale.csv", "--decay-constant", "1e11", "--output", tmp_path / "c"
    found = run_json(*words, "--continuum", *more, "--json")
    first = found["continuum"][0]
    assert first["T_over_Tc"] == pytest.approx(3 / 4 / 0.7457)
    coarse, fine = (-9 + math.log((nt * first["T_over_Tc"]) ** 4 / (144 * nt)) for nt in (4, 6))
    assert first["ln_chi_over_Tc4"] == pytest.approx((36 * fine - 16 * coarse) / 20)
    assert not found["reliable"]
    comment, *lines = (tmp_path / "c" / "susceptibility.csv").read_text().splitlines()
    assert "f_a = 1e+11 GeV" in comment and "UNRELIABLE" in comment
    row = next(csv.DictReader(lines))
    mass = math.sqrt(float(row["chi [MeV^4]"])) * 1e-8
    assert float(row["pure-glue axion mass [eV]"]) == pytest.approx(mass)
    assert row["of it volume"] == "nan" and float(row["of it scale"]) > 0


def test_the_continuum_limit_bridges_no_gap_between_runs():
    points = np.log([2.0, 8.0])
    curve = CorrelatedCurve(points, -7 * points, np.eye(2) / 400)
    given = [lattice([nt, *[3 * nt] * 3], curve) for nt in (8, 10, 12)]
    rows = plain(continuum_results(given, None, UNITS))["continuum"]
    assert [row["T_over_Tc"] for row in rows] == pytest.approx([2, 8])
    with pytest.raises(InputError, match="They do at 2, 8 Tc"):
        continuum_results(given, [4], UNITS)


def test_the_choice_of_rows_switches_no_check_off(tmp_path):
    run(TOY, "--output", tmp_path, *settings(method="slope", production__updates=20))
    assert not run_json("analyze", tmp_path, "--beta", 1, "--json")["reliable"]
