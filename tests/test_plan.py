"""A plan can be submitted as it stands, and `method: auto` agrees with it."""

import json
import math
import re
import subprocess

import pytest
from launch import ROOT, TESTS, TINY, refusal, run, run_json, settings

from hpc_muca.config.request import read_keys, read_request
from hpc_muca.config.resolving import complete, resolve
from hpc_muca.config.study_file import study_in
from hpc_muca.errors import InputError
from hpc_muca.methods.cost import usual_timings
from hpc_muca.physics.box import box_error
from hpc_muca.schema.values import duration
from hpc_muca.tools.plan import plan, study
from hpc_muca.tools.plan.jobs import Site
from hpc_muca.tools.plan.proposal import forecasts_of
from hpc_muca.tools.plan.script import planned_keys

QCD_STUDY, TINY_STUDY = ROOT / "configs" / "qcd_study.yaml", TESTS / "data" / "study.yaml"
TWO_LINES = ROOT / "validation" / "configs" / "two_lines.yaml"
SITE = Site(cores_per_node=48, most_ranks=1024, longest_time=12 * 3600, largest_array=1001)
LINE = [[3.7, 0.002, 0.05], [4.6, 0.0003, 0.008]]
OWN_QUARKS = {"action": "symanzik", "quarks.flavours": [2, 1], "quarks.line": LINE}


@pytest.fixture
def untimed(monkeypatch):
    """Count operations instead of timing them, which is quick and the same everywhere."""
    for module in plan, study:
        monkeypatch.setattr(module, "measure_timings", lambda run, _: usual_timings(run))


def study_plan(*assignments, error=None, site=SITE):
    found = study_in(read_keys(QCD_STUDY, assignments))
    requests = {label: keys.request() for label, keys in found.lattices.items()}
    return study.plan_study(requests, found.seeds, error, None, site)


@pytest.mark.parametrize("error", [1, 0.5, 0.1])
@pytest.mark.parametrize("per_node", [36, 48, 128])
def test_the_jobs_of_a_study_with_quarks_finish_it_within_the_sites_limits(
    untimed, per_node, error
):
    found = study_plan(error=error, site=Site(per_node, 1024, 12 * 3600, 1001))
    options = dict(re.findall(r"--([a-z-]+)=(\S+)", found.sbatch))
    ranks, limit = int(options["ntasks"]), duration(options["time"])
    assert not found.obstacle and ranks <= 1024 and limit <= 12 * 3600
    assert ranks < per_node or ranks == int(options["nodes"]) * per_node
    assert found.jobs.count <= 100
    for lattice in found.lattices:
        per_seed = lattice.proposal.core_hours / found.seeds
        assert per_seed <= ranks * found.jobs.count * limit / 3600
    assert found.seeds * found.jobs.charged_core_hours < 1.5 * found.core_hours


def test_where_no_job_would_finish_the_plan_says_what_would(untimed):
    small = Site(16, 16, 12 * 3600, 1001)
    text = study_plan(error=0.05, site=small).obstacle
    assert text.startswith("no reasonable job finishes this. On 16 ranks")
    seeds, error = re.search(r"(\d+) times as many seeds.*error of about ([\d.]+)", text).groups()
    assert not study_plan(f"study.seeds={2 * int(seeds)}", error=0.05, site=small).obstacle
    assert not study_plan(error=1.05 * float(error), site=small).obstacle


@pytest.mark.parametrize(
    ("keys", "largest", "array", "first"),
    [
        (["seed=1"], 1001, "106,108,110,206,208,210", None),
        (["seed=2024"], 1001, "0-5", "6:2024"),
        (["study.seeds=10"], 1001, "0-29", "6:1"),
        (["seed=1"], 100, "0-5", "6:1"),
    ],
)
def test_the_array_stays_below_the_sites_limit(untimed, keys, largest, array, first):
    found = study_plan(*keys, site=Site(None, 1024, 86400, largest))
    assert found.sbatch.startswith(f"--array={array} ")
    assert (found.runs and found.runs[0]) == first


def test_a_study_with_more_runs_than_an_array_holds_is_refused(untimed):
    with pytest.raises(InputError, match="6 runs, and an array at most 4"):
        study_plan(site=Site(None, 1024, 86400, 4))


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({"lattice": "8x24^3", "temperature": {"min": 2.5, "max": 4}}, "slope"),
        ({"lattice": "4x8^3", "beta": {"min": 5.75, "max": 5.85}}, "multicanonical"),
        ({"lattice": "8x24^3", "quarks": "physical", "beta": {"min": 4.2, "max": 4.7}}, "slope"),
        ({"lattice": "8x16^3", "beta": {"min": 3.9, "max": 4.5}, **OWN_QUARKS}, "charge"),
    ],
)
def test_auto_takes_no_method_that_the_plan_finds_far_dearer(tmp_path, keys, method):
    (tmp_path / "run.yaml").write_text(json.dumps(keys))
    request = read_request(tmp_path / "run.yaml")
    assert request.config.method == method
    hours = {
        other.method.name: (forecast := other.forecast(usual_timings(other), 0.2)).hours(
            forecast.updates_for(0.2)
        )
        for other in plan.alternatives(request.run)
    }
    assert hours[method] <= 10 * min(hours.values())


def test_auto_keeps_a_method_that_a_key_asks_for_and_says_why_it_takes_another():
    keys = {"lattice": "8x16^3", "beta.min": 3.9, "beta.max": 4.5, **OWN_QUARKS}
    assert "multicanonical method is forecast to cost far more" in str(complete(keys, {})[1][0])
    for more in {"weight.windows": 3}, {"anchor.beta": 3.9}, {"beta.report": [4.2]}:
        assert resolve(keys | more).method.name == "multicanonical"


@pytest.mark.parametrize("error", [0.5, 0.3, 0.2, 0.05, 0.02])
def test_the_planned_keys_give_the_anchor_a_box_that_allows_the_planned_error(untimed, error):
    keys = ["lattice=8x32^3", "anchor.temperature=2.8"]
    found = plan.plan_run(read_keys(TWO_LINES, keys).request(), error, None, SITE)
    planned = read_keys(TWO_LINES, [*keys, *planned_keys(found)]).request().run
    forecasts = forecasts_of(planned, usual_timings(planned), error)
    updates = found.proposal.updates, found.proposal.anchor_updates
    of_box = box_error(planned.anchor.config.lattice, planned.config.lattice)
    assert of_box <= error / 2 and (of_box > 0) == (error > 0.05)
    errors = [each.error(count) for each, count in zip(forecasts, updates, strict=True)]
    assert math.hypot(of_box, *errors) <= 1.05 * error


def test_a_box_that_the_user_has_chosen_is_planned_or_refused(untimed):
    def planned(aspect, error):
        keys = ["anchor.temperature=2.8", f"anchor.aspect={aspect}"]
        return plan.plan_run(read_keys(TWO_LINES, keys).request(), error, None, SITE).proposal

    assert planned(3, 2).anchor_core_hours > 27 / 8 * planned(2, 2).anchor_core_hours
    with pytest.raises(InputError, match="so narrow a box gives an error"):
        planned(2, 0.02)


def test_the_anchors_of_a_planned_study_share_one_aspect(untimed):
    def aspects(error, *more):
        assignments = ["anchor.temperature=2.8", *more]
        found = study_in(read_keys(ROOT / "configs" / "study.yaml", assignments))
        requests = {label: keys.request() for label, keys in found.lattices.items()}
        keys = planned_keys(study.plan_study(requests, found.seeds, error, None, SITE))
        return [key for key in keys if key.startswith("anchor.aspect")]

    assert aspects(1) == ["anchor.aspect=2"] and aspects(0.02) in ([], ["anchor.aspect=4"])
    assert aspects(1, "production.target_error=0.02") == []


def arguments_in(script):
    """The words that the script passes on, as the shell reads them."""
    (line,) = re.findall(r"^set -- .*", script.read_text(), re.MULTILINE)
    words = subprocess.check_output(["bash", "-c", f"{line}; printf '%s\\n' \"$@\""], text=True)
    return words.splitlines()


def test_the_script_of_a_run_holds_the_plan_and_is_never_overwritten(tmp_path):
    script = tmp_path / "my job.sbatch"
    words = "plan", TINY, *settings(seed=7), "--cores-per-node", 4, "--script", script
    proposal = run_json(*words, "--longest-time", "30min", "--error", 0.01, "--json")["proposal"]
    text = script.read_text()
    assert all(text.count(f"\n#SBATCH {option}\n") == 1 for option in proposal["sbatch"].split())
    assert text.count("#SBATCH --time") == text.count("#SBATCH --ntasks") == 1
    config, _, *options = arguments_in(script)
    asked = read_request(ROOT / config, options[1::2]).config
    assert (asked.seed, asked.production.target_error) == (7, 0.01)
    assert asked.production.updates == proposal["updates"]
    assert "never overwritten" in refusal(*words) and script.read_text() == text


def test_the_script_of_a_study_lists_its_runs_and_their_lengths(tmp_path):
    script = tmp_path / "study.sbatch"
    found = run_json("plan", TINY_STUDY, *settings(seed=2024), "--script", script, "--json")
    assert "RUNS=${RUNS:-4:2024 6:2024 4:2025 6:2025}" in script.read_text()
    _, _, *options = arguments_in(script)
    members = study_in(read_keys(TINY_STUDY, options[1::2])).members()
    for lattice in found["lattices"]:
        config = members[lattice["lattice"][0], 2025].request().config
        assert config.production.updates == lattice["proposal"]["updates"]


def test_no_script_is_written_for_a_plan_that_cannot_finish(tmp_path):
    words = "--error", 1e-5, "--most-ranks", 2, "--script", tmp_path / "job"
    output = run("plan", TINY, *words, status=2)
    assert "NOT FEASIBLE" in output.stdout and "is not written" in output.stderr
    assert not list(tmp_path.iterdir())
