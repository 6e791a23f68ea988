"""The local estimator: its maps against plain numpy, where it applies, and whole runs."""

import json
import math
import shutil

import numpy as np
import plain
import pytest
from fields import Lattice
from launch import TESTS, refusal, results, run, run_json, settings

import hpc_muca
from hpc_muca.config.resolving import resolve
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.estimators.local_terms import Terms
from hpc_muca.estimators.radial_filters import RadialFilters
from hpc_muca.estimators.shells import ShellSeries
from hpc_muca.lattice import shells
from hpc_muca.lattice.caloron import caloron_links
from hpc_muca.lattice.domain import ALONE, Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.physics.calorons import FLOWED
from hpc_muca.physics.calorons import SCHWINGER_DYSON_MAPS as MAPS
from hpc_muca.physics.flows import Flow
from hpc_muca.sampling.chain import Measurements, Order, Position, execute
from hpc_muca.sampling.system import CheckRequest
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem

LOCAL = TESTS / "data" / "local.yaml"
SHORT = SectorDefinition(Flow(0.96, 0.12, "euler"), 0.5)


def run_on(lattice, low, high, flow_time=2.4):
    keys = {"method": "slope", "estimator": "local", "slope.points": 3, "lattice": lattice}
    keys["topology.flow_time"] = flow_time
    return resolve(keys | {"beta.min": low, "beta.max": high, "beta.report": high})


def locality(lattice, beta, flow_time=2.4):
    return run_on(lattice, beta, beta + 0.1, flow_time).theory.locality


def system_with(u, sector=1, mixed=False):
    system = WilsonSystem(Engine(Domain(u.shape[:4], ALONE), mixed), sector, SHORT)
    system.field.fill(lambda box: u[box])
    return system


def shells_of(u):
    """A check gives them only in the chain's own sector, which a small caloron may flow out of."""
    system = system_with(u, system_with(u).check().sector)
    system.begin_block()
    system.derivatives(0.0, reuse_force=False)
    return system.check(CheckRequest(shells=True)).shells


def caloron(extents):
    rows = caloron_links(extents, 2.0, tuple(map(slice, extents)))
    third = np.cross(rows[..., 0, :], rows[..., 1, :]).conj()
    smooth = np.concatenate([rows, third[..., None, :]], axis=-2)
    return plain.random_field(extents, seed=1, size=0.05) @ smooth


@pytest.mark.parametrize("extents", [(4, 8, 4, 6), (8, 4, 4, 4)])
@pytest.mark.parametrize("mixed", [False, True])
def test_the_maps_are_those_of_plain_numpy(extents, mixed):
    u = plain.random_field(extents, seed=1)
    work = Lattice(u, mixed).fast
    planes = [(mu, nu, sign) for mu in range(4) for nu in range(4) if mu != nu for sign in (1, -1)]
    action = sum(1 - plain.trace(plain.plaquettes(u, *plane)).real / 3 for plane in planes) / 4
    force = (abs(plain.force(u)) ** 2).sum(axis=(4, 5, 6))
    found = work.layout.maps(work.compute_force())
    assert found == pytest.approx(np.array([action, force]).sum(axis=1), rel=1e-5)


def test_the_shells_do_not_depend_on_where_the_caloron_sits():
    u = caloron((4, 8, 10, 8))
    here, shift = shells_of(u), (1, 3, 7, 4)
    there = shells_of(np.roll(u, shift, range(4)))
    assert here.peak == pytest.approx([3.5, 4.5, 3.5], abs=0.1)
    assert there.peak == pytest.approx(np.add(here.peak, shift[1:]) % (8, 10, 8), abs=1e-9)
    assert there.excess == pytest.approx(here.excess, abs=1e-9)
    assert here.totals[MAPS.index("action")] == pytest.approx(plain.action(u))
    flowed = u
    for _ in range(2):
        flowed = plain.exp_algebra(-0.12 * plain.force(flowed)) @ flowed
    assert here.totals[MAPS.index(FLOWED[1])] == pytest.approx(plain.action(flowed))


@pytest.mark.parametrize(
    ("ranks", "grids"),
    [
        (2, [[2, 1, 1, 1], [1, 2, 1, 1], [1, 1, 1, 2]]),
        pytest.param(4, [[1, 2, 2, 1], [2, 1, 1, 2]], marks=pytest.mark.long),
    ],
)
def test_the_shells_do_not_depend_on_the_rank_count(ranks, grids):
    assert max(run_json(json.dumps(grids), program="shells.py", ranks=ranks)) < 1e-8


def test_the_centre_lies_midway_along_the_calorons_move_across_the_boundary():
    layout = Engine(Domain((4, 8, 8, 8), ALONE), False).double.layout
    maps = np.zeros((2, 8, 8, 8))
    maps[0, 0, 3, 3], maps[1, 1, 3, 3] = 1, -1
    found = shells.shells_around(layout, maps, before=(7.0, 3.0, 3.0))
    assert found.peak == pytest.approx((1, 3, 3))
    assert found.excess[0, 0] == pytest.approx(1 - 1 / 8**3)


def as_columns(found):
    excess, totals = np.array([s.excess for s in found]), np.array([s.totals for s in found])
    columns = {"sample": np.arange(len(found)), "peak": np.array([s.peak for s in found])}
    for n, name in enumerate(MAPS):
        columns |= {name: excess[:, n], f"total_{name}": totals[:, n]}
    return columns


def test_the_mean_is_zero_where_there_is_no_caloron(monkeypatch):
    """Around a fixed place: the largest of many bumps has about 1 of action by being chosen."""
    monkeypatch.setattr(shells, "find_peak", lambda charge, nt: (2.0, 7.0, 11.0))
    extents, count = (4, 12, 12, 12), 480
    system = WilsonSystem(Engine(Domain(extents, ALONE), True), 0, SHORT)
    how = FixedBeta(7.5), Heatbath(2), 1
    order = Order(0, 0, Stream(1), Position(), *how, blocks=40 + count, start=0)
    order = order._replace(measurements=Measurements(shells=True))
    found = [block.shells for block in execute(system, order)[40:]]
    samples = dict.fromkeys(("stayed", "block_length", "walker"), np.ones(count))
    windows = RadialFilters(4, tuple(shells.shell_sites(extents)), (0.12, 0.24, 0.48, 0.84))
    series = ShellSeries(samples, as_columns(found), windows, locality(extents, 7.5))
    (rough, _), (flowed, _) = Terms(series, (0.6, 0.7, 0.8, 1.2)).parts
    means = (rough + flowed).reshape(20, -1).mean(axis=1)
    error = means.std(ddof=1) / math.sqrt(20)
    assert abs(means.mean()) < 3 * error < 2.2  # one caloron would give 12
    assert series.unclear_share > 0.9


@pytest.mark.parametrize(
    ("lattice", "beta", "reasons"),
    [
        ((10, 32, 32, 36), 6.99311, []),
        ((8, 24, 24, 24), 6.3, ["below 2 Tc"]),
        ((8, 16, 32, 32), 7.0, ["only 2/T wide"]),
        ((6, 18, 18, 18), 6.7, []),
        ((4, 16, 16, 16), 6.7, ["flow_time is above 1.28, the most for Nt = 4"]),
        ((4, 8, 8, 8), 5.0, ["below 2 Tc", "only 2/T wide", "flow_time is above 1.28"]),
    ],
)
def test_where_it_stands_aside(lattice, beta, reasons):
    found = locality(lattice, beta).obstacles
    assert len(found) == len(reasons)
    assert all(reason in text for reason, text in zip(reasons, found, strict=True))


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    directory = tmp_path_factory.mktemp("local") / "run"
    output = run(LOCAL, "--output", directory).stdout
    assert "no Q = 0 chain is needed" in output and "systematic part" in output
    return directory


def test_a_local_run_needs_no_chain_in_the_other_sector(alone):
    found = results(alone)
    assert found["estimator"] == "local" and [s["sector"] for s in found["sectors"]] == [1]
    assert not (alone / "samples-q0.bin").exists()
    for row, variance in zip(found["ratios"], np.diag(found["covariance"]), strict=True):
        bound = row["systematic_error"]
        assert bound == pytest.approx(found["local"]["bias_bound"] * abs(row["ln_ratio"]), rel=0.3)
        assert row["error"] == pytest.approx(math.sqrt(variance)) and row["error"] > bound
    core = [row["action"] for row in found["local"]["profile"][:4]]  # out to 0.9/T
    action = core @ shells.shell_sites((4, 12, 12, 12))[:4] / 4**3
    assert 0.5 < action / (8 * math.pi**2 / 6) < 1  # most of an instanton's
    with pytest.raises(hpc_muca.Failure, match="has no Q = 0 chain"):
        hpc_muca.open_run(alone).samples(0)


def test_the_report_shows_the_plateau_and_the_profile(alone, tmp_path):
    run("analyze", alone, "--output", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert 'download="plateau.pdf"' in page and 'download="profile.pdf"' in page


def test_a_cross_check_can_be_added_to_a_finished_run(alone, tmp_path):
    copy = shutil.copytree(alone, tmp_path / "run")
    run(LOCAL, "--output", copy, *settings(local__cross_check="true"))
    before, after = results(alone)["ratios"][-1], results(copy)["ratios"][-1]
    assert abs(after["ln_ratio"] - before["ln_ratio"]) < 2 * before["error"]
    assert min(results(copy)["local"]["exact_weights"][1:]) > 0
    assert abs(after["whole_box_ln_ratio"] - after["ln_ratio"]) < 3.5 * after["whole_box_error"]
    assert "would be lost" in refusal(LOCAL, "--output", copy)


def test_runs_with_different_checks_are_not_merged(alone, tmp_path):
    other = settings(seed=2, topology__flow_integrator="rk3")
    run(LOCAL, "--output", tmp_path, *other, "--time-limit", "1s")
    assert "topology.flow_integrator is euler there and rk3" in refusal("analyze", alone, tmp_path)


def test_in_a_narrow_box_the_whole_box_takes_over(tmp_path):
    narrow = settings(estimator="local", production__updates=60)
    output = run(TESTS / "data" / "tiny.yaml", *narrow, "--output", tmp_path).stdout
    found = results(tmp_path)
    assert "the local estimator is not used" in output.partition("starting")[0]
    assert found["estimator"] == "improved" and len(found["sectors"]) == 2
    assert "is not used, as the range begins below 2 Tc" in found["warnings"][-1]


@pytest.mark.long
def test_the_multicanonical_run_on_two_domains_sees_the_same_caloron(alone, tmp_path):
    more = settings(method="multicanonical", parallel__grid="1x1x1x2", production__updates=300)
    run(LOCAL, "--output", tmp_path, *more, ranks=2)
    rows = [results(path)["ratios"][-1] for path in (alone, tmp_path)]
    miss = abs(rows[0]["ln_ratio"] - rows[1]["ln_ratio"])
    assert miss < 3.5 * math.hypot(*(row["error"] for row in rows))
    assert rows[1]["ln_ratio"] < -2 * rows[1]["error"]


@pytest.mark.long
def test_a_run_that_adds_a_chain_in_q0_keeps_its_samples_and_resumes_with_both(tmp_path):
    words = TESTS / "data" / "local.yaml", "--output", tmp_path
    log = run(*words, program="wanting_q0.py", ranks=2).stdout
    assert log.count("a short chain in Q = 0 is now the cheapest way") == 1

    def updates():
        return {row["sector"]: row["updates"] for row in results(tmp_path)["sectors"]}

    before, actions = updates(), hpc_muca.open_run(tmp_path).samples(1)["action"]
    assert 90 <= before[1] < 120 and 90 / 4 <= before[0] < 60
    assert any(results(tmp_path)["local"]["exact_weights"][1:])
    run(*words, *settings(production__updates=200))  # with the command that began it
    assert updates()[1] >= 200 and 50 <= updates()[0] < 100
    assert set(actions) <= set(hpc_muca.open_run(tmp_path).samples(1)["action"])
