"""The volume's and the scale's parts of a continuum limit's error."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from launch import TINY, refusal, run, run_json, settings

import hpc_muca
from hpc_muca.config.request import read_keys, read_request
from hpc_muca.config.resolving import resolve
from hpc_muca.config.study_file import study_in
from hpc_muca.errors import InputError
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.study.axion import Units
from hpc_muca.study.budget import Measured
from hpc_muca.study.continuum import LatticeCurve, continuum_results
from hpc_muca.study.lattice_curve import measured_curve
from hpc_muca.study.volumes import with_volume_shifts

UNITS = Units.of(read_request(TINY).run)
LOG_T = np.log(np.linspace(2, 8, 13))
# Far too small for physics. The scale is made up.
STUDY = """
study: {lattices: [4x4x4x4, 6x4x4x4], second_volume: 4x4x4x6, updates: [60, 48, 36]}
temperature: {min: 1.02, max: 1.3}
scale: {beta: [5.5, 5.9, 6.1], r0_over_a: [3, 6, 8.5]}
method: slope
slope: {points: 3, settling: 4}
topology: {flow_time: 0.3}
thermalisation: {measuring: 10}
plots: false
"""


def lattice(extents, exponent, error):
    """A power law whose exponent has this error, with a constant that a ratio cannot know."""
    offsets = LOG_T - LOG_T.mean()
    curve = CorrelatedCurve(
        LOG_T, sum(extents) - exponent * LOG_T, error**2 * np.outer(offsets, offsets)
    )
    return LatticeCurve(extents, Measured(curve, 0 * LOG_T))


def limit(exponent_at, aspects, second_aspect, error, is_ratio=True):
    first = [
        lattice([nt, *[aspect * nt] * 3], exponent_at(aspect), error)
        for nt, aspect in zip((8, 10, 12), aspects, strict=True)
    ]
    second = lattice([8, *[8 * second_aspect] * 3], exponent_at(second_aspect), error)
    return continuum_results(with_volume_shifts(first, second, LOG_T), [8], UNITS, is_ratio)


@pytest.mark.parametrize("aspects", [(3, 3, 3), (3, 4, 2.5)])
@pytest.mark.parametrize("second_aspect", [2, 5])
def test_an_effect_that_falls_as_the_volume_is_found_exactly(aspects, second_aspect):
    found = limit(lambda aspect: 7 + 9 / aspect**3, aspects, second_aspect, error=1e-7)
    assert found.exponent.budget.volume == pytest.approx(abs(found.exponent.value - 7), rel=1e-4)
    (row,) = found.continuum
    assert row.budget.volume == pytest.approx(abs(row.ln_chi_ratio + 7 * math.log(4)), rel=1e-4)
    assert "volume" not in found.not_measured


@pytest.mark.parametrize("second_aspect", [2, 5])
def test_an_effect_that_is_screened_is_covered(second_aspect):
    found = limit(lambda aspect: 7 + 30 * math.exp(-2 * aspect), (3, 3, 3), second_aspect, 1e-7)
    assert 1 <= found.exponent.budget.volume / (found.exponent.value - 7) < 3


def test_a_noisy_second_volume_that_shows_nothing_still_gives_an_error():
    found = limit(lambda aspect: 7, (3, 3, 3), second_aspect=2, error=0.3)
    assert found.exponent.budget.volume == pytest.approx(math.hypot(0.3, 0.3) * 8 / (27 - 8))


def test_ratios_say_nothing_of_the_volume_of_an_anchor():
    found = limit(lambda aspect: 7, (3, 3, 3), second_aspect=2, error=0.3, is_ratio=False)
    assert "volume" in found.not_measured and found.exponent.budget.volume


def test_the_scales_error_is_what_the_other_scales_would_make_of_the_same_ratios():
    description = resolve({"lattice": "10x32^3", "temperature.min": 2.8, "temperature.max": 7})
    scale, span = description.theory.scale, description.config.range
    betas = np.linspace(span.min, span.max, 9)
    log_t = np.log([*map(scale.temperature, betas)])
    curve = CorrelatedCurve(betas, -11 * log_t, np.eye(9))
    results = SimpleNamespace(sector_definitions=None)
    analysis = SimpleNamespace(curve=curve, bias=0.0, results=results)
    measured = measured_curve(description, [analysis], curve, anchors=None)
    for form, shifts in zip(scale.other_forms, measured.scale, strict=True):
        other_log_t = np.array([*map(form, betas)])
        exponent = -np.polyfit(other_log_t, curve.values + 4 * other_log_t, 1)[0]
        assert -np.polyfit(log_t, shifts, 1)[0] == pytest.approx(exponent - 7, abs=0.02)
        assert 0.1 < abs(exponent - 7) < 0.5


def test_the_other_scales_meet_the_built_in_one_where_it_is_measured():
    scale = resolve({"lattice": "8x24^3", "beta.min": 7, "beta.max": 7.5}).theory.scale
    for form in scale.other_forms:
        for beta in (6.0, 6.3, 6.6, 6.9):
            assert form(beta) == pytest.approx(scale.log_r0_over_a(beta), abs=0.015)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    (path := tmp_path_factory.mktemp("config") / "study.yaml").write_text(STUDY)
    return path


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["study.second_volume=8x4^3"], "study.second_volume: has Nt = 8. Give it one of [4, 6]"),
        (["study.second_volume=4x4^3"], "has the first one's volume"),
        (["study.updates=[5, 5]"], "so 3, the last for the second volume"),
        (["method=charge"], "study.second_volume: compares ratios"),
    ],
)
def test_a_second_volume_that_can_show_nothing_is_refused(config, assignments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        study_in(read_keys(config, assignments))


def test_the_second_volume_runs_no_anchor(config):
    keys = read_keys(config, ["anchor.temperature=1.1", "study.anchor_updates=[7, 9]"])
    runs = {label: each.request().run for label, each in study_in(keys).lattices.items()}
    assert [run.config.anchor.updates for run in (runs[4], runs[6])] == [7, 9]
    assert runs["4b"].anchor is None and runs["4b"].config.lattice == [4, 4, 4, 6]


def test_the_plans_script_runs_the_second_volume_too(config, tmp_path):
    found = run_json("plan", config, "--json", "--script", tmp_path / "job.sbatch")
    assert found["runs"] == ["4:1", "6:1", "4b:1"]
    assert found["lattices"][2]["error"] == pytest.approx(found["target_error"] / 2 / 3)
    assert "RUNS=${RUNS:-4:1 6:1 4b:1}" in (tmp_path / "job.sbatch").read_text()


def test_a_study_gains_the_volumes_error_when_its_second_volume_has_run(config, tmp_path):
    folder = tmp_path / "runs" / "study"
    for nt in (4, 6):
        run(config, "--nt", nt, cwd=tmp_path)
    before = run_json("analyze", folder, "--json")
    assert "volume" in before["not_measured"] and "narrow_box" in before["warning_codes"]
    assert any("Not begun: nt4b/seed-1" in text for text in before["warnings"])

    run(config, "--nt", "4B", cwd=tmp_path)
    status = run_json("status", folder, "--json")
    assert status["finished"] and [*status["runs"]] == [f"nt{n}/seed-1" for n in (4, "4b", 6)]
    after = run_json("analyze", folder, "--json")
    assert after["second_volume"] == [4, 4, 4, 6] and after["lattices"] == before["lattices"]
    assert "volume" not in after["not_measured"] and "narrow_box" not in after["warning_codes"]
    assert after["exponent"]["value"] == pytest.approx(before["exponent"]["value"])
    assert after["exponent"]["error"] == pytest.approx(
        math.hypot(before["exponent"]["error"], after["exponent"]["budget"]["volume"])
    )
    lattices = hpc_muca.open_run(folder).lattices
    assert {key: each.config["lattice"][-1] for key, each in lattices.items()} == {
        4: 4,
        6: 4,
        "4b": 6,
    }

    # Outside a study, the second volume is the one whose shape is less like the other lattices'.
    copies = {name: tmp_path / name for name in ("nt4b", "nt4", "nt6")}
    for name, copy in copies.items():
        run("archive", folder / name / "seed-1", copy)
    listed = run_json("analyze", *copies.values(), "--continuum", "--json")
    assert listed["exponent"] == after["exponent"]

    other = tmp_path / "other"
    run(config, "--nt", "4b", "--output", other, *settings(study__second_volume="4x4x6x6"))
    assert "takes one second volume" in refusal("analyze", *copies.values(), other, "--continuum")
