"""Whole runs with quarks, against ensembles of MILC and OpenStaPLE, and their limits."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from fields import qcd
from kills import run_with_kills
from launch import ROOT, TESTS, refusal, results, run, run_json, settings
from mpi4py import MPI

import hpc_muca
from hpc_muca.analysis.sector_ensemble import SectorSamples
from hpc_muca.analysis.summary import ratio_ensemble
from hpc_muca.config.compatibility import discretisation_differences, merging_differences
from hpc_muca.config.request import read_request
from hpc_muca.config.resolving import resolve
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import MeasurementContext
from hpc_muca.errors import InputError
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.statistics.bins import autocorrelation_time
from hpc_muca.study.continuum import unequal_mass_warnings
from hpc_muca.theories.qcd import columns
from hpc_muca.theories.qcd.theory import sea_of
from hpc_muca.theories.theory import gauge_log_weight
from hpc_muca.tools.plan.plan import plan_warnings

SHORT, LINE = TESTS / "data" / "quarks.yaml", ROOT / "configs" / "quark_line.yaml"
# On 4⁴: β, the theory, and the plaquette and condensates with their errors. The first three are
# from MILC. The last is from a short chain of OpenStaPLE, whose errors count 1.5 times.
ENSEMBLES = [
    (4.8, {"flavours": [4], "masses": [0.1]}, [(0.40359, 0.00075), (1.25297, 0.00632)]),
    (4.8, {"flavours": [2], "masses": [0.1]}, [(0.38851, 0.00067), (1.31441, 0.00463)]),
    (5.1, {"flavours": [2], "masses": [0.06]}, [(0.44083, 0.00155), (1.08564, 0.00843)]),
    (
        3.2,
        {"flavours": [2, 1], "masses": [0.1, 0.3], "action": "symanzik", "steps": 2},
        [(0.40861, 1.5 * 0.00072), (0.68182, 1.5 * 0.00584), (0.92532, 1.5 * 0.00372)],
    ),
]
NAMES = "plaquette", "condensate_0", "condensate_1"
LIMIT = 3.5  # on some twenty pulls, which rounding makes anew on another kind of CPU


def pull(value, error, expected):
    return (value - expected[0]) / np.hypot(error, expected[1])


def mean_and_error(series):
    return series.mean(), (2 * autocorrelation_time(series) * series.var() / len(series)) ** 0.5


@pytest.mark.long
@pytest.mark.parametrize(("beta", "keys", "expected"), ENSEMBLES)
def test_the_ensembles_of_other_codes(beta, keys, expected):
    theory, weight, stream = qcd(**keys, sources=1), FixedBeta(beta), Stream(1)
    system = theory.systems.create(MPI.COMM_SELF, (1, 1, 1, 1), [0], StoutSmearing())[0]
    steps = 12 if keys["flavours"] == [4] else 5  # with no root, fewer than ten are unstable
    hmc, action, rows = Hmc(INTEGRATORS["omf2"], 1.0, steps, forces=theory.costs.forces), 0.0, []
    for n in range(1100):
        action, _, delta_h, *_ = hmc.update(system, action, weight, stream, n, metropolis=n > 20)
        seen = system.observe(action, MeasurementContext(weight, stream, n, 0))
        rows.append([np.exp(-delta_h), *(seen[name] for name in NAMES[: len(expected)])])
    found = [*map(mean_and_error, np.transpose(rows[100:]))]
    pulls = [pull(*own, other) for own, other in zip(found, [(1, 0), *expected], strict=True)]
    print(np.round(found, 5).tolist(), np.round(pulls, 1))
    assert np.abs(pulls).max() < LIMIT and found[1][1] < 2 * expected[0][1]


def pulls_at_the_ends(found):
    return [
        pull(row["value"], row["error"], expected)
        for name, *ends in zip(NAMES, ENSEMBLES[1][2], ENSEMBLES[2][2], strict=False)
        for row, expected in zip(found["observables"][name], ends, strict=True)
    ]


@pytest.mark.long
def test_one_chain_along_a_line_gives_both_of_its_ensembles(tmp_path, monkeypatch):
    run(LINE, "--output", tmp_path, *settings(plots=False))
    found, opened = results(tmp_path), hpc_muca.open_run(tmp_path)
    print(found["observables"], pulls_at_the_ends(found))
    assert found["reliable"] and np.abs(pulls_at_the_ends(found)).max() < LIMIT
    assert opened.reweight("condensate_0", [4.8, 5.1]).value == pytest.approx(
        [row["value"] for row in found["observables"]["condensate_0"]]
    )

    def without_determinants(sea, samples, beta, origin):
        return gauge_log_weight(samples, beta, origin) + samples[columns.OFFSET]

    monkeypatch.setattr(columns, "log_weight", without_determinants)
    # A run that is already open keeps the weights of its theory.
    print(without := pulls_at_the_ends(hpc_muca.open_run(tmp_path).results()))
    assert np.abs(without[:2]).max() > 4


@pytest.mark.long
def test_windows_along_a_line_give_the_ensemble_at_its_start(tmp_path):
    """Its other end is near the transition, where windows need a far longer run."""
    options = settings(weight__windows=2, production__updates=2000, plots=False)
    run(LINE, "--output", tmp_path, *options, *settings(beta__max=5.0, beta__report=5.0))
    found = results(tmp_path)
    print(pulls := pulls_at_the_ends(found)[::2], found["observables"]["plaquette"])
    assert found["reliable"] and np.abs(pulls).max() < LIMIT


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_digits(tmp_path):
    calm, killed = tmp_path / "calm", tmp_path / "killed"
    run(SHORT, "--output", calm, *settings(plots=True), ranks=2)
    assert sum(run_with_kills([SHORT], calm, killed, 4, seed=1).stages.values()) == 4
    assert (killed / "results.json").read_bytes() == (calm / "results.json").read_bytes()
    assert "condensate_1" in (calm / "report.html").read_text()


@pytest.mark.long
def test_a_solver_that_fails_ends_the_job_and_leaves_a_run_that_resumes(tmp_path):
    words = SHORT, "--output", tmp_path
    message = refusal(*words, *settings(solver__most_iterations=12), status=3, ranks=2)
    assert "has not converged in 12 iterations" in message and "solver.most_iterations" in message
    assert "not converged" in run_json("status", tmp_path, "--json")["failure"]
    run(*words, *settings(solver__most_iterations=1000))
    found = results(tmp_path)
    assert {"condensate_0", "condensate_1"} <= set(found["observables"])
    assert found["quarks"]["flavours"] == [2, 1] and found["reference"]["T_over_Tc"] is None


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["update.algorithm=heatbath"], r"heatbath is not valid for QCD with 2\+1 flavours"),
        (["topology.constrained=yes", "estimator=control_variate"], "Choose local or plain"),
        (["quarks=", "action=symanzik", "update.algorithm=heatbath"], "for Symanzik's action"),
        (["beta=", "temperature.min=2", "temperature.max=3"], "needs your own scale"),
        (["scale.beta=[4, 6]", "scale.r0_over_a=[1, 5]"], "scale.r0_tc: is missing"),
        (["beta.max=5.2"], "never extrapolated"),
        (["quarks.masses=[0.1, 0.2]"], "Keep one"),
        (["quarks.line=", "quarks.masses=0.1"], "one mass per entry"),
        (["quarks.line=[[4.8, 0.1], [5.1, 0.1]]"], "each of β and then 2"),
        (["quarks.line=[[0.1, 0.2, 4.8], [0.2, 0.3, 5.1]]"], "has the mass 4.8"),
        (["quarks.flavours="], "quarks.flavours: is missing"),
    ],
)
def test_what_does_not_hold_with_quarks_is_refused(assignments, message):
    with pytest.raises(InputError, match=message):
        read_request(SHORT, assignments)


def test_temperatures_come_from_the_users_scale():
    scale = "scale.beta=[4, 6]", "scale.r0_over_a=[1, 4]", "scale.r0_tc=0.4"
    assert read_request(SHORT, scale).run.theory.temperature(5) == pytest.approx(1.25)


def test_the_users_r0_tc_may_equal_that_of_pure_glue():
    scale = "scale.beta=[4, 6]", "scale.r0_over_a=[1, 4]", "scale.r0_tc=0.7457"
    assert read_request(SHORT, scale).run.theory.temperature(5) == pytest.approx(2 / 4 / 0.7457)


@pytest.mark.parametrize("assignments", [[], ["scale.r0_tc=0.7457"]])
def test_quarks_have_no_scale_without_a_table(assignments):
    theory = read_request(SHORT, assignments).run.theory
    assert theory.scale is None and theory.temperature(6) is None


@pytest.mark.parametrize(
    "change", ["action=symanzik", "quarks.stout.steps=1", "quarks.flavours=[2, 2]", "quarks="]
)
def test_other_quarks_or_actions_are_never_merged_or_extrapolated_together(change):
    runs = read_request(SHORT).run, read_request(SHORT, [change]).run
    assert merging_differences(*runs) and discretisation_differences(*runs)


@pytest.mark.parametrize(
    ("keys", "warns"),
    [
        ([], False),
        (["lattice=8x24^3"], True),
        (["lattice=8x24^3", "anchor="], False),
        (["lattice=8x24^3", "quarks=", "temperature.min=2", "anchor.temperature=2"], False),
    ],
)
def test_the_plan_warns_of_an_anchor_with_quarks_on_an_untried_lattice(keys, warns):
    notices = plan_warnings(read_request(ROOT / "configs" / "qcd.yaml", keys))
    assert any("measured only up to 6×16³" in notice.text for notice in notices) == warns


@pytest.mark.long
def test_plan_with_quarks():
    found = run_json("plan", ROOT / "configs" / "quark_sectors.yaml", "--json")
    assert "rough_forecast" in found["warning_codes"] and json.dumps(found, allow_nan=False)
    assert all(method["core_hours"] > 0 for method in found["methods"])


def test_slopes_follow_a_line_whose_masses_are_rounded():
    """Two exact zero modes make Z1 ∝ m² for two flavours. The slopes alone are 0.36 off."""
    betas = np.linspace(5.6, 6.4, 17).round(2)
    line = np.transpose([betas, (0.05 * np.exp(-1.8 * (betas - 5.6))).round(3)]).tolist()
    keys = {"method": "slope", "lattice": "4^4", "beta.min": 5.6, "beta.max": 6.4}
    description = resolve(
        keys | {"quarks.flavours": [2], "quarks.line": line, "quarks.lifted_mass": 0}
    )
    couplings = description.sampling.couplings
    flavour, beta = sea_of(description.config).flavours[0], np.repeat(couplings, 50)
    noise = np.random.default_rng(1).normal(0, 1e-6, len(beta))
    traces = 4 / np.array([*map(flavour.mass, beta)])
    samples = dict.fromkeys(("action", "plaquette", "polyakov_loop"), noise) | {
        "beta": beta,
        "condensate_0": traces / 256,
        "conjugate": noise - traces / 2 * [*map(flavour.dm_dbeta, beta)],
        **dict.fromkeys(("walker", "visit", "round_trips"), 0 * beta),
        "stayed": 0 * beta + 1,
    }
    given = SectorSamples(0, samples, burn_in=100, couplings=couplings)
    found = ratio_ensemble(given, description.grid([6.0, 6.4], 5.6)).log_z().change.values
    assert found[:2] == pytest.approx(2 * np.log([0.024 / 0.05, 0.012 / 0.05]), abs=1e-4)


def test_a_continuum_limit_needs_one_physical_mass():
    def run_on(nt, mass):
        keys = {"lattice": [nt, 4, 4, 4], "beta.min": 5, "beta.max": 6, "quarks.flavours": 2}
        scale = {"scale.beta": [4, 7], "scale.r0_over_a": [1, 20], "scale.r0_tc": 0.4}
        return resolve(keys | scale | {"quarks.masses": mass})

    limit = SimpleNamespace(continuum=[SimpleNamespace(t_over_tc=2.0)])
    assert not unequal_mass_warnings([run_on(4, 0.15), run_on(6, 0.1)], limit)
    assert unequal_mass_warnings([run_on(4, 0.1), run_on(6, 0.1)], limit)[0].is_doubt


@pytest.mark.long
def test_the_charge_method_agrees_with_a_count_of_sectors(tmp_path):
    """The count is from validation/count_sectors.py, with 2,000 fields."""
    keys = settings(quarks="{flavours: 2, line: [[5.2, 0.4], [5.4, 0.3]]}", method="charge")
    keys += settings(topology="", update="", weight="", beta="")
    keys += settings(beta__report=5.3, topology__flow_time=0.3, production__updates=800)
    keys += settings(topology__flow_integrator="rk3")  # as in the count
    run(SHORT, "--output", tmp_path, *keys)
    (row,), (shifted,) = (results(tmp_path)[key] for key in ("absolute", "zero_modes"))
    without = shifted["ln_z1_over_z0_without"]
    assert abs(pull(without, shifted["ln_z1_over_z0_error_without"], (-1.331, 0.075))) < LIMIT
    assert row["error"] < 0.2 and -0.02 < row["ln_z1_over_z0"] - without < 0
    assert row["ln_z1_over_z0"] == pytest.approx(without + shifted["ln_z1_shift"])
