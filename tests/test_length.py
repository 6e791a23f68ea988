"""A run without `production.updates` ends when it has an answer, and says so beforehand."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from launch import TINY, TOY, results, run, run_json, settings
from simulation import Simulation, assert_standard_normal, pulls

from hpc_muca.analysis.results import Analysis, RatioRow, Results
from hpc_muca.config.resolving import resolve
from hpc_muca.jobs.extension import Extension
from hpc_muca.jobs.target import length_announcement, target_error
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.statistics.notices import Code, doubt, needs_more
from hpc_muca.study.absolute import Fit
from hpc_muca.study.joining import LatticeConclusion
from hpc_muca.study.merging import MergedAnalysis

OPEN = settings(production__updates="")
TWO_LINES = {"lattice": "8x24^3", "temperature.min": 2.5, "temperature.max": 4}


def test_a_run_goes_on_until_it_is_reliable_and_meets_the_default_error(tmp_path):
    output = run(TOY, "--output", tmp_path, *OPEN).stdout
    found = results(tmp_path)
    assert "until its errors are reliable and at most 0.2" in output
    assert found["reliable"] and 0.1 < found["ratios"][-1]["error"] <= 0.2
    assert max(map(abs, pulls(found))) < 3.5
    # It has ended at a length that it announced, and the same command adds nothing.
    last = [line for line in output.splitlines() if "is extended to" in line][-1]
    planned = [*map(int, re.findall(r"(\d+) updates in", last))]
    assert "should be enough" in last
    assert [sector["updates"] for sector in found["sectors"]] == pytest.approx(planned, abs=2)
    assert "is extended" not in run(TOY, "--output", tmp_path, *OPEN).stdout
    assert results(tmp_path) == found


def test_the_advice_for_a_quicker_result_works_on_a_run_that_has_begun(tmp_path):
    output = run(TOY, "--output", tmp_path, *OPEN, "--time-limit", "0s").stdout
    assert not run_json("status", tmp_path, "--json")["finished"]
    quicker = re.search(r"rougher result, add --set (\S+),", output)[1]
    run(TOY, "--output", tmp_path, *OPEN, "--set", quicker)
    assert results(tmp_path)["reliable"] and results(tmp_path)["ratios"][-1]["error"] <= 0.4


def test_a_lattice_run_forecasts_its_cost_at_the_start(tmp_path):
    output = run(TINY, "--output", tmp_path, *OPEN, "--time-limit", "0s").stdout
    assert re.search(r"forecast is [\d,]+ updates and [\d.,]+ core-hours", output)

    def hours(keys):
        text = " ".join(length_announcement(resolve(TWO_LINES | keys)))
        return float(re.search(r"([\d.,]+) core-hours", text)[1].replace(",", ""))

    assert 0.2 < hours({}) < 1.5 < 20 < hours({"estimator": "improved"})
    assert not length_announcement(resolve(TWO_LINES | {"production.updates": 100}))


def test_the_default_target_leaves_room_for_a_wide_range_and_an_anchor():
    def target(keys):
        return target_error(resolve(TWO_LINES | keys))

    assert target({}) == 0.2 and target({"anchor.temperature": 2.5}) == 0.3
    wide = {"temperature.max": 9}
    assert 0.35 < target(wide) < target(wide | {"anchor.temperature": 2.5}) < 0.5
    assert target(wide | {"estimator": "improved"}) == 0.2
    assert target(wide | {"production.target_error": 0.1}) == 0.1


def test_a_lucky_look_never_ends_a_run():
    """The first look meets so loose a target, but nothing had forecast that."""
    options = "production.updates=", "production.target_error=5", "beta.max=1.2", "beta.report=1.2"
    done = Simulation(*options, "gaussian.bound=").run_to_its_end()
    (look,) = [note for note in done.notes if "is extended to" in note]
    assert "not yet reliable" not in look and done.results()["sectors"][0]["updates"] == 1500


@pytest.mark.parametrize("walkers", [1, 2])
def test_a_slope_run_that_is_stopped_early_has_samples_at_all_its_couplings(walkers):
    options = "method=slope", "slope.points=5", "production.updates=1e6"
    found = Simulation(*options).run(walkers, until="production").run(walkers, most_updates=2000)
    assert len(found.results()["slopes"]) == 5


@pytest.mark.long
def test_stopping_biases_neither_the_result_nor_its_error():
    options = "production.updates=", "production.target_error=0.3"
    found = [Simulation(*options, f"seed={n}").run_to_its_end().results() for n in range(100)]
    assert_standard_normal([pulls(one)[-1] for one in found])
    assert np.mean([one["reliable"] for one in found]) >= 0.9


def look(rows, doubts=(), wanted=None, anchor=None, **keys):
    """Return a function that looks at a made-up analysis, the notes and the run's state."""
    description = resolve(TWO_LINES | {key.replace("__", "."): x for key, x in keys.items()})
    state, notes = description.sampling.initial_state(), []
    state.is_length_forecast = True
    sector = SimpleNamespace(updates_made=1000, update_cost=1, name="", extend=lambda _: None)
    betas = np.array([row.beta for row in rows])
    curve = CorrelatedCurve(betas, np.array([row.ln_ratio for row in rows]), np.eye(len(rows)))
    found = Results(reference=rows[0], ratios=rows, estimator="local")
    error = max(row.error for row in rows)
    analysis = Analysis(found, doubts, error, 100, curve, wanted_coupling=wanted)
    conclusion = LatticeConclusion(
        [MergedAnalysis(description, [], analysis, doubts)], doubts, anchor
    )
    of_anchor = anchor and SimpleNamespace(**vars(sector))
    extension = Extension(description, state, [sector], conclusion, notes.append, of_anchor)
    return extension.make, notes, state


def test_a_systematic_error_above_the_target_is_no_reason_to_stop():
    """It falls as the run grows, like the statistical one."""
    rows = [RatioRow(7.0, None, -5, 0.3, systematic_error=0.25)]
    goes_on, notes, _ = look(rows, production__target_error=0.1)
    assert goes_on() and "is extended to 3000 updates" in notes[0]
    assert not look(rows, production__target_error=0.3)[0]()


def anchored(error, box_error=None):
    """Made-up results for χ itself."""
    fit = Fit(0, 0, None, box_error=box_error)
    return SimpleNamespace(absolute=[SimpleNamespace(error=error)], fit=fit)


def test_an_anchored_run_ends_once_chi_itself_meets_the_target():
    def goes_on(error_of_chi):
        rows = [RatioRow(7.0, None, -5, 0.2)]
        return look(rows, anchor=anchored(error_of_chi), anchor__temperature=2.5)[0]()

    assert goes_on(0.35) and not goes_on(0.29)


def test_a_run_ends_if_its_anchors_box_alone_would_miss_the_target():
    rows = [RatioRow(7.0, None, -5, 0.05)]
    for of_box, is_in_reach in (0.08, True), (0.11, False):
        keys = {"anchor__temperature": 2.5, "production__target_error": 0.1}
        goes_on, notes, _ = look(rows, anchor=anchored(0.2, of_box), **keys)
        assert goes_on() == is_in_reach
        assert ("the anchor's narrow box gives an error of 0.11" in notes[0]) != is_in_reach


def test_only_doubts_that_length_may_never_remove_are_given_up():
    rows = [RatioRow(7.0, None, -5, 0.1)]
    short, _, _ = look(rows, [needs_more(Code.TOO_FEW_BINS, "", 1.05)])
    assert all(short() for _ in range(10))
    hopeless, _, _ = look(rows, [doubt(Code.NO_CLEAR_LUMP, "", "")])
    assert [hopeless() for _ in range(5)] == [True, True, True, False, False]


def test_a_coupling_is_added_once_the_run_is_long_enough_to_tell():
    rows = [RatioRow(7.0, None, -5, 0.33, quadrature_error=0.18, systematic_error=0.27)]
    for doubts, added in ([needs_more(Code.TOO_FEW_BINS, "")], []), ([], [6.8]):
        goes_on, _, state = look(rows, doubts, wanted=6.8, production__target_error=0.3)
        assert goes_on() and state.added == added


def test_a_cross_check_that_is_added_later_is_as_long_as_the_run():
    sampling = resolve(TWO_LINES | {"local.cross_check": True}).sampling
    state = sampling.initial_state()
    state.sectors[1].extended_to = 7000
    assert [sector.goal for sector in sampling.schedule(state, print).sectors] == [7000, 7000]
