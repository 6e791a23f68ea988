"""Keeping all ranks busy, sharing out an extension, choosing the method, and the status."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from launch import TOY, refusal, results, run, run_json, settings
from scipy.optimize import minimize
from simulation import Simulation, pulls

from hpc_muca.config.resolving import resolve
from hpc_muca.jobs.extension import cheapest_growth_factors
from hpc_muca.sampling.schedule import Teams


def test_every_team_has_equal_work_in_production_however_the_sectors_differ():
    teams = Teams(4, round_cost=10_000)
    simulation = Simulation("topology.check_every=[9, 1]", "update.steps=4").run(
        4, until="production", teams=teams
    )
    orders = simulation.schedule.orders(teams)
    assert sorted((o.sector, o.slot) for o in orders) == [(n, s) for n in (0, 1) for s in range(4)]
    assert len({(order.sector, order.blocks) for order in orders}) == 2
    assert min(order.blocks * order.length for order in orders) > 50
    found = simulation.run(4, teams=teams).results()
    assert all(3000 <= sector["updates"] < 3000 + 4 * 9 for sector in found["sectors"])
    assert max(map(abs, pulls(found))) < 3.5


def test_two_teams_thermalise_side_by_side_and_never_share_one():
    simulation, teams, rounds = Simulation(), Teams(2, round_cost=1000), []
    while simulation.schedule.stage == "thermalisation":
        simulation.clone(2)
        orders = simulation.schedule.orders(teams)
        rounds.append([1 - order.slot if order.sector else order.slot for order in orders])
        simulation.run(2, most_updates=1, teams=teams)
    assert all(len(set(busy)) == len(busy) for busy in rounds) and len(rounds[0]) == 2


@given(st.lists(st.tuples(st.floats(0.01, 1), st.floats(0.01, 1)), min_size=1, max_size=3))
def test_an_extension_is_the_cheapest_that_reaches_the_target(parts):
    variances, costs = np.transpose(parts)
    room = variances.sum() / 1.7
    found = cheapest_growth_factors(variances, costs, room)
    assert (found >= 1).all() and (variances / found).sum() == pytest.approx(room)
    reached = {"type": "ineq", "fun": lambda x: room - (variances / x).sum()}
    bounds = [(1, None)] * len(costs)
    best = minimize(costs.dot, np.full(len(costs), 1.7), bounds=bounds, constraints=reached)
    assert costs @ found <= best.fun * (1 + 1e-3)


def test_a_target_error_lengthens_the_noisier_sector_more(toy_copy):
    target = 0.6 * results(toy_copy)["ratios"][1]["error"]
    run(TOY, "--output", toy_copy, *settings(production__target_error=target))
    zero, one = (sector["updates"] for sector in results(toy_copy)["sectors"])
    assert 3000 <= zero < 0.8 * one


@pytest.mark.parametrize(
    ("lattice", "temperatures", "keys", "chosen"),
    [
        ("8x24^3", (2.5, 3), {}, ("slope", "local", 1)),
        ("8x16^3", (2.5, 4), {}, ("slope", "improved", 1)),
        ("8x24^3", (1.2, 3), {}, ("multicanonical", "improved", "auto")),
        ("4x12^3", (2.5, 2.7), {}, ("multicanonical", "improved", "auto")),
        ("4x12^3", (2.5, 2.7), {"topology.flow_time": 1.2}, ("multicanonical", "local", "auto")),
        ("8x24^3", (2.5, 3), {"weight.windows": 4}, ("multicanonical", "local", 4)),
        ("8x24^3", (2.5, 3), {"weight.patience": 50}, ("slope", "local", 1)),
        ("8x24^3", (2.5, 3), {"estimator": "plain"}, ("slope", "plain", 1)),
        ("8x24^3", (0.9, 3), {"topology.constrained": False}, ("multicanonical", "plain", 1)),
    ],
)
def test_what_auto_chooses(lattice, temperatures, keys, chosen):
    span = dict(zip(("temperature.min", "temperature.max"), temperatures, strict=True))
    config = resolve({"lattice": lattice, **span, **keys}).config
    assert config == resolve({"method": "Auto", "lattice": lattice, **span, **keys}).config
    assert (config.method, config.estimator, config.weight.windows) == chosen


def test_the_choice_is_stored(tmp_path):
    left_open = settings(method="auto", weight__windows="", production__updates=300)
    words = TOY, "--output", tmp_path, *left_open
    assert "weight.windows is auto by default" in run(*words, "--time-limit", "0s").stdout
    run(*words)
    stored = run_json("status", tmp_path, "--json")["configuration"]
    assert (stored["method"], stored["weight"]["windows"]) == ("multicanonical", "auto")


def test_the_status_tells_stopped_from_failed_and_killed(tmp_path):
    def status():
        return run_json("status", tmp_path, "--json")

    message = refusal(TOY, "--output", tmp_path, *settings(weight__patience=0.05), status=3)
    assert status()["failure"] in message and "failed" in run("status", tmp_path).stdout
    run(TOY, "--output", tmp_path, *settings(weight__patience=20), "--time-limit", "0s")
    assert status()["failure"] is None and 0 <= status()["age_seconds"] < 600
    assert "stopped" in run("status", tmp_path).stdout
    (tmp_path / "lock").write_text("another-node 1 token 1")
    assert status()["running"] and status()["failure"] is None
    os.utime(tmp_path / "lock", (0, 0))
    assert not status()["running"] and "on another-node was killed" in status()["failure"]


def test_no_count_of_round_trips_ever_falls():
    simulation, counts = Simulation("weight.builder=paper", "production.updates=500"), []
    while simulation.schedule.stage != "finished":
        simulation.run(most_updates=50)
        counts.append(
            [sector.stage_progress().round_trips for sector in simulation.schedule.sectors]
        )
    assert (np.diff(counts, axis=0) >= 0).all() and min(counts[-1]) > 0


def test_a_range_that_begins_below_the_known_scale_is_not_hot():
    keys = {"method": "auto", "lattice": "4x16^3", "beta.min": 5.5, "beta.max": 6.5}
    assert resolve(keys).config.method == "multicanonical"
