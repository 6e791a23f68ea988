"""Anchors in a narrower box than their ratios."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from launch import ROOT, results, run, run_json, settings

from hpc_muca.config.request import read_request
from hpc_muca.config.resolving import resolve
from hpc_muca.errors import InputError
from hpc_muca.parallel.memory import method_bytes
from hpc_muca.physics.box import box_error, volume_error
from hpc_muca.report.prose import method_paragraph
from hpc_muca.schema.sections import Anchor, KeyProblem
from hpc_muca.statistics.curve import AbsoluteValue, CorrelatedCurve
from hpc_muca.statistics.notices import Code
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.absolute import AnchorRow
from hpc_muca.study.axion import Units
from hpc_muca.study.continuum import LatticeCurve, continuum_results
from hpc_muca.study.joining import conclude_lattice
from hpc_muca.study.joint import JointFit
from hpc_muca.study.lattice_curve import measured_curve
from hpc_muca.study.options import AnalysisOptions
from hpc_muca.study.other_boxes import box_warnings, joining_differences
from hpc_muca.study.volumes import split_second_volume, with_volume_shifts

RANGE = {"temperature.min": 2.5, "temperature.max": 4}
ANCHORED = RANGE | {"lattice": "8x32^3", "anchor.temperature": 2.5}
# Far too small for physics. The made-up scale puts these couplings above 2 Tc.
NARROWED = """
lattice: [4, 8, 8, 24]
beta: {min: 5.75, max: 5.8}
scale: {beta: [5.5, 6.1], r0_over_a: [6, 12]}
method: slope
slope: {points: 3, settling: 4}
update: {overrelaxation: 1}
topology: {flow_time: 0.6}
thermalisation: {measuring: 20}
production: {updates: 60}
anchor: {updates: 150}
charge: {bias: [0, 0], highest: 0.6}
plots: false
"""


def archived(name, **keys):
    """An archived run, which pretends to have been made with these keys."""
    stored = StoredRun.open(RunDirectory(ROOT / "validation" / "data" / name), print)
    config = stored.record.config.with_keys({k.replace("__", "."): v for k, v in keys.items()})
    return StoredRun(stored.directory, replace(stored.record, config=config))


def narrow_anchor(**keys):
    """The anchor on 8×16³, with the definition of the sectors that the runs of ratios have."""
    return archived(
        "anchor_8/1", topology__flow_integrator="euler", topology__flow_step=0.12, **keys
    )


@pytest.mark.parametrize("target", [1, 0.5, 0.3, 0.2, 0.05, 0.01])
def test_by_default_the_box_takes_at_most_half_of_the_target_error(target):
    found = resolve(ANCHORED | {"production.target_error": target})
    own, anchor = found.config.lattice, found.anchor.config.lattice
    assert anchor[0] == 8 and min(anchor[1:]) >= 16
    assert 0 <= box_error(anchor, own) <= target / 2
    if target == 1:
        assert anchor == [8, 16, 16, 16]
    assert (anchor == own) == (target < 0.1)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"temperature.min": 1.5, "anchor.temperature": 1.5}, "only from 2 Tc upwards"),
        ({"quarks": "physical", "temperature.min": 3, "anchor.temperature": 3}, "without quarks"),
    ],
)
def test_where_the_effect_is_unknown_the_anchor_keeps_the_runs_box(keys, reason):
    assert resolve(ANCHORED | keys).anchor.config.lattice == [8, 32, 32, 32]
    with pytest.raises(KeyProblem, match=reason):
        resolve(ANCHORED | keys | {"anchor.aspect": 2})
    assert resolve(ANCHORED | keys | {"anchor.aspect": 4}).anchor.config.lattice == [8, 32, 32, 32]


def test_a_box_that_is_too_narrow_is_refused():
    with pytest.raises(KeyProblem, match="only from Ns/Nt = 2 upwards"):
        resolve(ANCHORED | {"anchor.aspect": 1.5})
    with pytest.raises(KeyProblem, match=r"leaves no room for production\.target_error"):
        resolve(ANCHORED | {"anchor.aspect": 2, "production.target_error": 0.05})


@pytest.mark.parametrize("target", [0.5, 0.3, 0.25, 0.2, 0.15, 0.1])
def test_lattices_of_one_shape_get_anchors_of_one_shape(target):
    keys = ANCHORED | {"production.target_error": target}
    runs = [resolve(keys | {"lattice": f"{nt}x{3 * nt}^3"}) for nt in (8, 10, 12)]
    assert len({each.config.anchor.aspect for each in runs}) == 1


def test_a_narrow_anchor_needs_memory_only_for_its_own_lattice():
    with_anchor, without = (resolve(keys | {"lattice": "8x32^3"}) for keys in (ANCHORED, RANGE))
    assert method_bytes(with_anchor) == method_bytes(without) < method_bytes(with_anchor.anchor)


def test_a_narrow_anchor_takes_nothing_that_fits_only_the_wide_lattice():
    keys = {"anchor.aspect": 2.5, "parallel.grid": [1, 1, 1, 8], "start.q0": "wide.cnfg"}
    anchor = resolve(ANCHORED | keys | {"lattice": [8, 32, 16, 32], "parallel.walkers": 2}).anchor
    assert anchor.config.lattice == [8, 20, 16, 20] and anchor.config.parallel.walkers == 2
    assert not (anchor.config.parallel.grid or anchor.config.start.q0)


def test_chi_at_the_anchor_is_that_of_its_own_box_with_a_larger_error():
    anchor = narrow_anchor()
    (alone,) = conclude_lattice([anchor]).absolute.absolute
    joined = conclude_lattice([anchor, archived("slope_8/301")])
    row, of_box = joined.absolute.absolute[0], box_error([8, 16, 16, 16], [8, 20, 20, 20])
    assert joined.lattice == [8, 20, 20, 20] and row.beta == alone.beta
    assert row.ln_z1_over_z0 == pytest.approx(alone.ln_z1_over_z0 + 3 * math.log(20 / 16))
    assert row.chi.chi_over_tc4 == pytest.approx(alone.chi.chi_over_tc4)
    assert of_box > 0 and row.error == pytest.approx(math.hypot(alone.error, of_box))
    assert "scaled it by the ratio of the volumes" in method_paragraph(joined)

    for error, codes in (1.5 * of_box, []), (1.3 * of_box, [Code.ANCHOR_BOX]):
        precise = replace(joined.absolute, absolute=[replace(row, error=error)])
        assert [warning.code for warning in box_warnings(precise)] == codes


def test_the_box_of_an_anchor_that_hardly_counts_adds_hardly_any_error():
    runs = [narrow_anchor(), archived("slope_8/301")]
    known = AbsoluteValue(runs[0].record.config.range.min, -9, 0.02)
    joined = conclude_lattice(runs, AnalysisOptions(anchors=[known]))
    assert 0 < joined.box_error < 0.002 and joined.reliable and not joined.warnings


@pytest.mark.parametrize(("r0_tc", "is_reliable"), [(0.95, True), (1.2, False)])
def test_another_scale_that_makes_the_anchor_cold_makes_the_result_unreliable(r0_tc, is_reliable):
    keys = {"anchor": Anchor(beta=6.73, aspect=2), "scale__r0_tc": r0_tc}
    joined = conclude_lattice([narrow_anchor(scale__r0_tc=r0_tc), archived("slope_8/301", **keys)])
    assert joined.reliable == is_reliable and joined.box_error


def test_only_an_anchor_may_have_another_box_and_only_where_its_effect_is_known():
    ratios = archived("slope_8/301")
    for other, reason in (
        (narrow_anchor(lattice=[8, 12, 16, 16]), "known only from Ns/Nt = 2"),
        (narrow_anchor(lattice=[10, 20, 20, 20]), "lattice is"),
        (archived("anchor_8/1"), "flow_integrator is euler there and rk3 here"),
        (archived("two_lines/101"), "lattice is"),
    ):
        assert reason in joining_differences(ratios.description, other.description)
    with pytest.raises(InputError, match="cannot be joined"):
        conclude_lattice([narrow_anchor(lattice=[8, 12, 16, 16]), ratios])


def test_more_anchors_in_one_box_do_not_lower_its_error():
    flat = CorrelatedCurve(np.array([0.0, 1.0]), np.zeros(2), np.zeros((2, 2)))
    anchors = [AbsoluteValue(point, -9, 0.2, box_error=0.15) for point in np.linspace(0, 1, 4)]
    assert JointFit([flat], anchors).at([0.5]).errors[0] == pytest.approx(math.hypot(0.1, 0.15))


def test_an_anchor_in_the_box_of_the_second_volume_serves_the_first():
    first = [archived(f"continuum/nt{nt}-1") for nt in (8, 10, 12)]
    second, anchor = archived("slope_8/301", lattice=[8, 16, 16, 16]), narrow_anchor()
    assert split_second_volume([*first, anchor, second]) == ([*first, anchor], [second])
    asking = archived("slope_8/301", lattice=[8, 16, 16, 16], anchor=Anchor(beta=6.73))
    its_own = StoredRun(asking.anchor_directory, anchor.record)
    assert split_second_volume([*first, its_own, asking]) == (first, [asking, its_own])
    too_narrow = [8, 12, 12, 12]
    second, anchor = archived("slope_8/301", lattice=too_narrow), narrow_anchor(lattice=too_narrow)
    assert split_second_volume([*first, anchor, second]) == (first, [second, anchor])


def exact_lattice(nt, aspect, anchor_aspect, exponent=7, with_volume=True):
    """A lattice with all but exact ratios, whose anchor at 2.5 Tc has an error of 0.1."""
    extents = [nt, *[aspect * nt] * 3]
    description = resolve(RANGE | {"lattice": extents})
    betas = np.linspace(description.config.range.min, description.config.range.max, 9)
    log_t = np.log([*map(description.theory.temperature, betas)])
    rise = log_t - log_t[0]
    ratios = CorrelatedCurve(betas, -(exponent + 4) * rise, 1e-10 * np.outer(rise, rise))
    anchor = AbsoluteValue(betas[0], -9, 0.1, box_error([nt, *[anchor_aspect * nt] * 3], extents))
    analysis = SimpleNamespace(
        curve=ratios, bias=0.0, results=SimpleNamespace(sector_definitions=None)
    )
    curve = JointFit([ratios], [anchor]).at(betas.tolist())
    measured = measured_curve(description, [analysis], curve, [AnchorRow.of(anchor)], with_volume)
    return LatticeCurve(extents, measured, anchored_at=log_t[:1])


def limit_of(lattices):
    return continuum_results(lattices, [2.5, 4], Units.of(resolve(ANCHORED)))


@pytest.mark.parametrize("anchor_aspect", [2, 3])
def test_in_the_continuum_the_anchors_box_is_the_volumes_part_of_the_error(anchor_aspect):
    limit = limit_of([exact_lattice(nt, 3, anchor_aspect) for nt in (8, 10, 12)])
    plain = limit_of([exact_lattice(nt, 3, 3, with_volume=False) for nt in (8, 10, 12)])
    assert "volume" in plain.not_measured and "volume" not in limit.not_measured
    assert "volume_dependence_of_the_exponent" in limit.not_measured
    for row, without in zip(limit.continuum, plain.continuum, strict=True):
        assert row.budget.volume == pytest.approx(volume_error([1, *[anchor_aspect] * 3]))
        assert row.budget.statistics == pytest.approx(without.budget.statistics)
    assert limit.exponent.budget.volume is None  # only a second volume can tell


def test_boxes_that_differ_never_cancel_to_less_than_the_widest_leaves():
    limit = limit_of([exact_lattice(8, 3, 2.25), exact_lattice(10, 3, 3), exact_lattice(12, 3, 3)])
    assert limit.continuum[0].budget.volume == pytest.approx(volume_error([1, 3, 3, 3]))


def test_a_second_volume_adds_how_the_effect_changes_away_from_the_anchor():
    first = [exact_lattice(nt, 3, 2) for nt in (8, 10, 12)]
    second = exact_lattice(8, 2, 2, exponent=7.95)
    cold, hot = limit_of(with_volume_shifts(first, second, second.curve.points)).continuum
    of_anchor, of_ratios = volume_error([1, 2, 2, 2]), 0.95 * math.log(4 / 2.5) * 8 / (27 - 8)
    assert cold.budget.volume == pytest.approx(of_anchor)
    assert hot.budget.volume == pytest.approx(math.hypot(of_anchor, of_ratios))


@pytest.mark.long
def test_a_run_makes_its_anchor_in_the_narrow_box_and_keeps_it_there(tmp_path):
    (config := tmp_path / "narrowed.yaml").write_text(NARROWED)
    words = config, "--output", tmp_path / "run"
    log = run(*words, ranks=2).stdout
    assert "by default, as χ hardly depends on the box" in log
    assert "the anchor is running on 2 ranks: " in log
    lattice = read_request(config).run.anchor.config.lattice
    assert lattice[3] <= 12 and f"on the 4×8×8×{lattice[3]} lattice, which gives" in log
    own, (folder,) = results(tmp_path / "run"), (tmp_path / "run").glob("anchor-*")
    (narrow,), wide = results(folder)["absolute"], own["absolute"][0]
    assert wide["chi_a4"] == pytest.approx(narrow["chi_a4"])
    assert wide["ln_z1_over_z0"] == pytest.approx(
        narrow["ln_z1_over_z0"] + math.log(24 / lattice[3])
    )
    assert own["fit"]["anchors"][0]["box_error"] == box_error(lattice, [4, 8, 8, 24])

    # Neither another box nor the defaults that would go with it keep the anchor from going on.
    wider = settings(anchor__aspect=6, anchor__updates=170, charge__smearing="auto")
    log = run(*words, *wider, *settings(parallel__grid="1x1x1x1")).stdout
    assert f"stays on the 4×8×8×{lattice[3]} lattice" in log and "anew on 4×8×8×24" in log
    assert results(folder)["couplings"][0]["updates"] >= 170
    # Under a scale that makes the anchor cold, the error of its box is no longer known.
    colder = run_json("analyze", tmp_path / "run", "--r0-tc", 1.5, "--json")
    assert any("does not show the anchor to be so hot" in text for text in colder["warnings"])


@pytest.mark.long
def test_an_anchor_that_has_begun_in_the_runs_own_box_stays_there(tmp_path):
    """Every anchor of version 0.2.0 has, although the default is now a narrower box."""
    (config := tmp_path / "narrowed.yaml").write_text(NARROWED)
    words = config, "--output", tmp_path / "run"
    run(*words, *settings(scale__r0_over_a=[3, 6]))  # this scale is too cold for a narrower box
    log = run(*words, *settings(anchor__updates=170)).stdout
    assert "stays on the 4×8×8×24 lattice" in log
    assert "box_error" not in results(tmp_path / "run")["fit"]["anchors"][0]
