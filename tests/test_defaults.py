"""The best choice is the default, and a stored run keeps the choices that it was made with."""

import json
import shutil
import zlib

import h5py
import numpy as np
import pytest
from launch import HASTY, TESTS, TINY, refusal, results, run, run_json, settings

import hpc_muca
from hpc_muca.config.resolving import resolve
from hpc_muca.study.other_boxes import joining_differences

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# The range is wide and hot, and the local estimator applies.
HOT = {"lattice": [8, 24, 24, 24], "temperature.min": 2.5, "temperature.max": 4}
LINE = {"quarks.flavours": 2, "quarks.line": [[4, 0.2], [7, 0.1]], "beta.min": 5.4}


def chosen(keys, *names):
    config = resolve(keys).config.flat
    return tuple(config.get(name) for name in names)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ("slope", "local", 1, 3)),
        ({"method": "slope"}, ("slope", "local", 1, 3)),
        ({"method": "slope", "topology.flow_time": 9}, ("slope", "improved", 1, 6)),
        ({"method": "multicanonical"}, ("multicanonical", "local", "auto", 6)),
        ({"method": "charge"}, ("charge", "plain", 1, 6)),
        ({"weight.builder": "paper"}, ("multicanonical", "local", 1, 6)),
        ({"weight.builder": "temperature"}, ("multicanonical", "local", "auto", 6)),
        ({"weight.reuse": "elsewhere"}, ("multicanonical", "local", "auto", 6)),
        ({"slope.points": 4, "weight.reuse": "elsewhere"}, ("multicanonical", "local", "auto", 4)),
        ({"slope.points": 4, "topology.constrained": False}, ("multicanonical", "plain", 1, 4)),
        ({"slope.points": 4, "temperature.min": 1.2}, ("slope", "improved", 1, 4)),
        ({"charge.smearing": 5}, ("charge", "plain", 1, 6)),
        ({"charge.smearing": 5, "weight.reuse": "elsewhere"}, ("charge", "plain", 1, 6)),
        ({"charge.smearing": 5, "anchor.updates": 9}, ("slope", "local", 1, 3)),
        ({"charge.smearing": 5, "estimator": "improved"}, ("slope", "improved", 1, 3)),
    ],
)
def test_every_method_gets_its_best_settings(keys, expected):
    assert chosen(HOT | keys, "method", "estimator", "weight.windows", "slope.points") == expected


def test_a_charge_key_lets_a_list_of_couplings_stand_for_the_range():
    keys = {"lattice": "4x8^3", "beta.report": [5.8], "charge.steering": "force"}
    assert chosen(keys, "method", "beta.min", "update.algorithm") == ("charge", 5.8, "hmc")


def test_moving_masses_get_windows_only_across_a_wide_range():
    """Without windows, seeds can be merged although each has its own W."""
    keys = LINE | {"lattice": "4x8^3", "method": "multicanonical"}
    assert chosen(keys | {"beta.max": 5.5}, "weight.windows") == (1,)
    assert chosen(keys | {"beta.max": 6.5}, "weight.windows") == ("auto",)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ("euler", 0.12, "varied")),
        ({"estimator": "plain", "topology.check_every": 5}, ("euler", 0.12, "varied")),
        ({"topology.flow_step": 0.1}, ("euler", 0.1, "varied")),
        ({"topology.flow_integrator": "rk3"}, ("rk3", 0.15, "varied")),
    ],
)
def test_the_sector_check_follows_only_its_own_keys(keys, expected):
    names = "topology.flow_integrator", "topology.flow_step", "topology.block_lengths"
    assert chosen(HOT | keys, *names) == expected


def test_all_methods_and_anchors_share_one_definition_of_the_sectors():
    local = resolve(HOT | {"anchor.updates": 100})
    assert local.config.estimator == "local"
    others = {"method": "charge"}, {"method": "multicanonical"}, {"estimator": "improved"}
    for other in (local.anchor, *(resolve(HOT | keys) for keys in others)):
        assert not joining_differences(local, other)


def test_a_default_charge_run_joins_a_default_ratio_run(tmp_path):
    ratios, charge = tmp_path / "ratios", tmp_path / "charge"
    small = TINY, *settings(lattice="4^4", topology__flow_time=0.3)
    run(*small, "--output", ratios, *settings(production__updates=100))
    at_one_coupling = settings(method="charge", beta="", beta__report=5.7, production__updates=300)
    run(*small, "--output", charge, *at_one_coupling)
    joined = run_json("analyze", ratios, charge, "--json")
    (alone,) = results(charge)["absolute"]
    del alone["scale_error"], alone["axion_mass_error_eV"]  # they depend on the curve's exponent
    assert {key: joined["absolute"][0][key] for key in alone} == pytest.approx(alone)
    assert joined["absolute"][-1]["beta"] == 5.9


def test_results_hold_nothing_that_the_run_has_not_measured(finished_toy):
    assert "slopes" not in results(finished_toy)
    local = TESTS / "data" / "format3" / "local"
    for found in (hpc_muca.open_run(local).results(), run_json("status", local, "--json")):
        assert len(found["round_trips"]) == len(found["sectors"]) == 1
    limit = hpc_muca.open_run(TESTS / "data" / "format3" / "study").results()
    assert limit["curve"] and not {"lattice", "absolute_curve"} & limit.keys()


# Resuming


def rewrite_as_format_3(directory, change):
    """Make a run look as if version 0.2.0 had stored it. `change` alters its record in place."""
    for path in directory.glob("checkpoint*.h5"):
        with h5py.File(path, "r+") as file:
            record = json.loads(file["record"][()].tobytes())
            record.pop("automatic", None)
            change(record)
            text = json.dumps(record).encode()
            del file["record"]
            file["record"] = np.frombuffer(text, np.uint8)
            file["record"].attrs["crc32"], file.attrs["format_version"] = zlib.crc32(text), 3


def stored_configuration(directory):
    return run_json("status", directory, "--json")["configuration"]


@pytest.fixture
def wide(tmp_path):
    """The arguments of a run that names no method, and for which `auto` chooses the slope."""
    path = tmp_path / "wide.yaml"
    path.write_text("model: gaussian\ngaussian: {variables: 2000}\nbeta: {min: 1, max: 2}\n")
    return path, "--output", tmp_path / "run", "--time-limit", "0s"


def test_auto_is_refused_where_it_would_change_the_method_of_an_older_run(wide, tmp_path):
    def forget_the_keys(record):
        """Version 0.2.0 took them by default."""
        record["given"] = [k for k in record["given"] if k not in ("method", "weight.windows")]

    run(*wide, *settings(method="multicanonical", weight__windows=1))
    rewrite_as_format_3(tmp_path / "run", forget_the_keys)
    for _ in range(2):  # the second time, the record is one that this version has written
        message = refusal(*wide, *settings(method="auto"))
        assert "method is multicanonical there and slope here" in message
        run(*wide, *settings(production__updates=50))
        stored = stored_configuration(tmp_path / "run")
        assert (stored["method"], stored["weight"]["windows"]) == ("multicanonical", 1)


def test_a_run_begun_with_auto_goes_on_with_or_without_the_key(wide, tmp_path):
    for method in ("", "auto", "slope", "auto", ""):
        run(*wide, *settings(method=method))
    assert stored_configuration(tmp_path / "run")["method"] == "slope"


def test_an_older_file_resumes_although_a_new_run_could_not_use_it(tmp_path):
    """Version 0.2.0 took Runge–Kutta steps, and a trajectory of 0.75 where `steps` was given."""
    implied = "topology.flow_integrator", "update.trajectory_length"

    def forget_the_keys(record):
        record["given"] = [key for key in record["given"] if key not in implied]

    own = TINY, *HASTY, *settings(topology__flow_step=0.15, update__steps=5), "--time-limit", "0s"
    then = settings(topology__flow_integrator="rk3", update__trajectory_length=0.75)
    run(*own, *then, "--output", tmp_path / "old")
    rewrite_as_format_3(tmp_path / "old", forget_the_keys)
    before = stored_configuration(tmp_path / "old")
    run(*own, "--output", tmp_path / "old")
    assert stored_configuration(tmp_path / "old") == before
    assert "topology.flow_integrator: rk3" in refusal(*own, "--output", tmp_path / "new")


def test_a_stored_anchor_that_was_steered_by_accept_reject_goes_on(tmp_path):
    kept = TESTS / "data" / "format2" / "multicanonical"
    copy = shutil.copytree(kept, tmp_path / "run")

    def steer_by_accept_reject(record):
        record["config"]["charge"]["steering"] = "accept_reject"
        record["given"].append("charge.steering")
        record["config"]["topology"] |= {"flow_integrator": "rk3", "block_lengths": "fixed"}

    # The stored charge run has the physics of this one's anchor, and so can take its place.
    shutil.rmtree(anchor := copy / "anchor-5.6")
    shutil.copytree(TESTS / "data" / "format3" / "accept_reject", anchor)
    given_to_anchor = ["charge.smearing", "charge.steering", "plots", "production.updates"]
    rewrite_as_format_3(anchor, lambda record: record.update(given=given_to_anchor))
    rewrite_as_format_3(copy, steer_by_accept_reject)
    before = hpc_muca.open_run(anchor).samples(None)["action"]
    run(kept / "config.yaml", "--output", copy, *settings(anchor__updates=340))
    stored = stored_configuration(anchor)
    assert (stored["charge"]["steering"], stored["update"]["algorithm"]) == ("force", "hmc")
    assert stored["topology"]["flow_integrator"] == "rk3"
    after = hpc_muca.open_run(anchor).samples(None)["action"]
    assert len(after) > len(before) and np.isin(before, after).all()
