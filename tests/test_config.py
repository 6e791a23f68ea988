"""Configurations as people write them, and the messages for those that cannot be used."""

import re
from dataclasses import replace
from functools import reduce

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launch import ROOT
from pydantic import ValidationError

from hpc_muca.config.advice import advice
from hpc_muca.config.compatibility import resumed, theory_differences
from hpc_muca.config.defaults import IMPLIED
from hpc_muca.config.earlier_run import EarlierRun
from hpc_muca.config.request import read_keys, read_request
from hpc_muca.config.resolving import complete, describe, resolve
from hpc_muca.config.study_file import study_in
from hpc_muca.errors import InputError
from hpc_muca.schema import values
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import Fact, key_facts
from hpc_muca.schema.sections import Anchor, Gaussian, Quarks
from hpc_muca.schema.study import StudyKeys
from hpc_muca.statistics.notices import Code

BASE = "lattice: [4, 8, 8, 8]\nbeta:\n  min: 5.7\n  max: 5.9\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "run.yaml"

    def read(text, *assignments, encoding="utf-8"):
        path.write_bytes(text.encode(encoding) if isinstance(text, str) else text)
        return read_request(path, assignments)

    return read


@pytest.mark.parametrize(
    ("assignment", "value"),
    [
        ("production.updates=1e6", 10**6),
        ("production.updates=1_000_000", 10**6),
        ("production.updates=1,000,000", 10**6),
        ("production.updates=2.5E+4", 25_000),
        ("production.updates='300'", 300),
        ("seed=010", 10),
        ("seed=9007199254740993", 2**53 + 1),
        ("lattice=10x32x32x36", [10, 32, 32, 36]),
        ("lattice=10 × 32² × 36", [10, 32, 32, 36]),
        ("lattice=4X8^3", [4, 8, 8, 8]),
        ("lattice=4 8 8 12", [4, 8, 8, 12]),
        ('beta.max="6"', 6.0),
        ("beta.report=5.8", [5.8]),
        ("beta.report=5.8, 5.85", [5.8, 5.85]),
        ("update.precision=Double", "double"),
        ("update.integrator=OMF2", "omf2"),
        ("parallel.sectors=Side by side", "side_by_side"),
        ("topology.check_every=7", [7, 7]),
        ("checkpoint.every=1s", 1),
        ("checkpoint.every=2 h", 7200),
        ("checkpoint.every=1h30min", 5400),
        ("checkpoint.every=24:00:00", 86400),
        ("checkpoint.every=1-12:00:00", 129600),
        ("checkpoint.every=1-12", 129600),
    ],
)
def test_values_mean_what_they_say(read, assignment, value):
    key, _, text = assignment.partition("=")
    assert read(BASE, assignment).config.flat[key] == value
    if "." in key and not key.startswith("beta"):
        in_file = BASE + "{}:\n  {}: ".format(*key.split(".")) + text
        assert read(in_file).config.flat[key] == value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_from_any_editor(read, encoding, newline):
    text = ("# 4×8³\n" + BASE).replace("\n", newline)
    assert read(text, encoding=encoding).config == read(BASE).config


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("lattice=[4, 8, 8]", "lattice: needs four extents"),
        ("lattice=[4, 8, 8, 7]", "even"),
        ("lattice=", "lattice: is missing"),
        ("beta.max=5.6", "beta.max: 5.6 is not above min"),
        ("beta.max=5,9", "ambiguous"),
        ("beta.max=.nan", "not a finite number"),
        ("beta.max=1e999", "not a finite number"),
        ("beta.report=[6.0]", "beta.report: 6.0 is outside the range"),
        ("beta.reference=5", "beta.reference: 5.0 is outside the range"),
        ("beta=6", "beta is a section"),
        ("temperature={min: 2, max: 3}", "Keep one"),
        ("production.update=5", "Did you mean production.updates?"),
        ("flow_time=2", "Did you mean topology.flow_time?"),
        ("production.updates=20.000", "ambiguous"),
        ("production.updates=20,000", "ambiguous"),
        ("production.updates=1.5", "not a whole number"),
        ("production.updates=0", "greater than or equal to 1"),
        ("production.updates=yes", "not a finite number"),
        ("checkpoint.every=15", "ambiguous without a unit"),
        ("checkpoint.every=12:00", "ambiguous without a unit"),
        ("checkpoint.every=soon", "not a time"),
        ("topology.flow_step=0.2", "less than or equal to 0.15"),
        ("topology.flow_step=0.15", "at most 0.12, or set topology.flow_integrator: rk3"),
        ("update.steps=4", "Add update.trajectory_length"),
        ("estimator=In block", "estimator: 'in_block' is not possible. It must be 'improved'"),
        ("charge.steering=accept_reject", "is not possible. It must be 'force' or 'sweeps'"),
        ("update.algorithm=metropolis", "must be 'heatbath' or 'hmc'."),
        ("method=best", "or 'charge', or else 'auto'"),
        ("parallel.sectors=both", "or 'side_by_side', or else 'auto'"),
        ("gaussian.extra=3", "belongs to model: gaussian"),
        ("seed", "no value"),
    ],
)
def test_bad_values_name_the_file_the_key_and_the_cause(read, assignment, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        read(BASE, assignment)
    assert "run.yaml" in str(caught.value)


LAUGHS = "a: &a [x,x,x,x,x,x,x,x,x,x]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 5)}]\n"
    for old, new in zip("abcdef", "bcdefg", strict=True)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "seed: 1\nseed: 2\n", "line 6: seed is given twice"),
        (BASE + "beta.min: 5\n", "beta.min is given twice"),
        (BASE + "update:\n\tsteps: 3\n", "line 6: YAML cannot be indented by tabs"),
        (BASE + "seed: [1\n", "not valid YAML"),
        (BASE + "---\nseed: 2\n", "2 YAML documents"),
        ("", "lattice: is missing"),
        ("just words", "has no keys"),
        (b"\x89HDF\r\n\x1a\n\0\0", "not text"),
        pytest.param("#" * 70_000, "larger than 64 kB", id="large"),
        pytest.param("a: " + "[" * 20_000, "nested over 8 deep", id="deep"),
        pytest.param(LAUGHS, "expands to over", id="laughs"),
        ("a: &a [*a]", "expands to over"),
        pytest.param("a: &a 1\nb: [" + "*a," * 40 + "]", "over 32 aliases", id="aliases"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


@settings(max_examples=400)
@given(
    key=st.sampled_from(list(key_facts(Config))),
    text=st.text("0123456789.,e-+_x^:[]{}'&*! shminauto", max_size=12) | st.text(max_size=6),
)
def test_any_value_is_read_or_refused_without_a_traceback(read, key, text):
    try:
        config = read(BASE, f"{key}={text}").config
    except InputError as error:
        assert "run.yaml" in str(error)
    else:
        assert complete(config.flat, kept={}) == (config, [])
        assert resolve(config.flat).config == config


def test_temperatures_stand_in_for_couplings(read):
    text = (
        "lattice: 10x32x32x36\ntemperature: {min: 2.5, max: 9.4, reference: 2.8, report: [7, 9.4]}"
    )
    span = read(text).config.range
    assert [span.origin, *span.rows] == pytest.approx([6.99311, 7.7629, span.max], abs=1e-4)


def test_a_time_limit_in_slurm_form():
    assert values.duration("2-03:04:05") == ((2 * 24 + 3) * 60 + 4) * 60 + 5


def test_resuming_names_each_key_that_differs(read):
    first = read(BASE, "topology.flow_time=3")
    with pytest.raises(InputError, match=r"seed is 1 there and 2 here; topology.flow_time is 3.0"):
        resumed(first.run, first.given, read(BASE, "seed=2"), "DIR")


def test_resuming_keeps_a_default_that_has_since_changed(read):
    first = read(BASE)
    stored = describe(first.config.with_keys({"update.trajectory_length": 1.5}))
    config = resumed(stored, first.given, read(BASE, "production.updates=7"), "DIR").config
    assert (config.update.trajectory_length, config.production.updates) == (1.5, 7)


@pytest.fixture
def resume(tmp_path):
    """Gives the configuration of a run begun with some keys, and resumed with others."""
    path = tmp_path / "run.yaml"
    path.write_text("lattice: [8, 24, 24, 24]\ntemperature: {min: 2.5, max: 4}\n")

    def resume(first_keys, later_keys):
        first = read_request(path, first_keys.split())
        earlier = EarlierRun(first.run, first.given, first.automatic, print)
        later = read_request(path, later_keys.split(), earlier)
        return resumed(first.run, first.given, later, "DIR").config

    return resume


@pytest.mark.parametrize(
    ("first", "later", "message"),
    [
        ("method=multicanonical", "method=auto", "method is multicanonical there and slope here"),
        ("method=multicanonical", "", "method is multicanonical there and slope here"),
        ("", "method=charge", "method is slope there and charge here"),
        ("estimator=improved", "", "estimator is improved there and local here"),
        ("weight.windows=1", "weight.windows=auto", "weight.windows is 1 there and auto here"),
        ("topology.flow_integrator=rk3", "", "flow_integrator is rk3 there and euler here"),
        ("topology.check_every=3", "topology.check_every=auto", "check_every is .* and not set"),
        (
            "method=charge charge.steering=force",
            "method=charge charge.steering=auto",
            "charge.steering is force there and sweeps here",
        ),
        ("method=charge update.algorithm=hmc", "method=charge", "algorithm is hmc there and heat"),
        ("charge.smearing=2", "charge.smearing=2 anchor.updates=9", "anchor: is not needed"),
    ],
)
def test_a_request_that_contradicts_the_stored_run_is_refused(resume, first, later, message):
    with pytest.raises(InputError, match=message):
        resume(first, later)


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ("method=slope", "method=auto"),
        ("method=slope slope.points=3", ""),
        ("parallel.walkers=auto", "parallel.walkers=auto"),
        # Without its anchor, this file would begin a run of the charge method.
        ("anchor.updates=9 charge.smearing=2", "charge.smearing=2 method=auto"),
    ],
)
def test_a_request_that_agrees_with_the_stored_run_goes_on(resume, first, later):
    config = resume(first, later)
    assert (config.method, config.estimator, config.slope.points) == ("slope", "local", 3)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_shipped_configurations_are_valid(path):
    study = study_in(keys := read_keys(path))
    for request in (own.request() for own in (study.lattices.values() if study else [keys])):
        span, notices = request.config.range, advice(request.run, request.given)
        assert Code.IDLE_KEY not in [notice.code for notice in notices]
        assert all(span.min <= beta <= span.max for beta in span.rows)


def test_the_manual_lists_every_key_and_no_other():
    manual = (ROOT / "docs" / "configuration.md").read_text()
    listed = set(re.findall(r"^\| `([a-z0-9_.]+)` \|", manual, re.MULTILINE))
    keys = *key_facts(Config), *key_facts(StudyKeys)
    assert listed == {key for key in keys if not key.startswith("temperature.")}


def documented_keys():
    """The key, the default and the meaning in each row of the manual's table, but for a study's."""
    manual = (ROOT / "docs" / "configuration.md").read_text()
    rows = re.findall(r"^\| `([a-z0-9_.]+)` \|(.*?)\|(.*)", manual, re.MULTILINE)
    return [
        (key, default.strip(" `"), text)
        for key, default, text in rows
        if not key.startswith("study.")
    ]


def test_the_manual_marks_exactly_the_keys_that_may_change():
    marked = {key for key, _, text in documented_keys() if "↻" in text}
    keys = (key for key in key_facts(Config) if not key.startswith("temperature."))
    assert marked == {key for key in keys if Config.has_fact(key, Fact.MAY_CHANGE)}


def test_the_manual_gives_the_defaults_of_the_fields(read):
    """Each section's keys have the defaults of its class, where the section itself has none."""
    sections = {"quarks": Quarks, "anchor": Anchor, "gaussian": Gaussian}
    defaults = Config.model_construct(**{k: kind.model_construct() for k, kind in sections.items()})
    # That field has no default, since only pure glue has one.
    defaults = defaults.with_keys({"scale.r0_tc": read(BASE).config.scale.r0_tc})
    plain = {key: x for key, x, _ in documented_keys() if re.fullmatch(r"\d[\d.e]*|[a-z]\w*", x)}
    assert len(plain) > 30
    for key, text in plain.items():
        expected = None if text == "auto" else float(text) if text[0].isdigit() else text
        expected = {"true": True, "false": False}.get(text, expected)
        assert reduce(getattr, key.split("."), defaults) == expected, key


def test_a_configuration_cannot_be_changed(read):
    config = read(BASE).config
    for section, key in (config, "seed"), (config.production, "updates"):
        with pytest.raises(ValidationError, match="frozen"):
            setattr(section, key, 7)
    assert config.with_keys({"production.updates": 7}).production.updates == 7
    assert config == read(BASE).config


@pytest.mark.parametrize(
    ("assignments", "expected"),
    [
        ([], ("heatbath", None, "temperature")),
        (["topology.check_every=5"], ("heatbath", None, "temperature")),
        (["update.integrator=omf2"], ("hmc", None, "temperature")),
        (["update.trajectory_length=1", "weight.reduction=0.5"], ("hmc", 1, "temperature")),
        (["update.steps=4", "update.algorithm=heatbath"], ("heatbath", None, "temperature")),
    ],
)
def test_the_keys_of_an_option_imply_it(assignments, expected):
    config = read_request(ROOT / "configs" / "demo.yaml", assignments).config
    found = config.update.algorithm, config.update.trajectory_length, config.weight.builder
    assert found == expected


@pytest.mark.parametrize(
    ("assignments", "idle"),
    [
        (["slope.points=4", "charge.smearing=2"], ["charge.smearing"]),
        (["method=multicanonical", "slope.points=4"], ["slope.points"]),
        (["weight.initial_change=3"], ["weight.initial_change"]),
        (["method=slope", "weight.knots=5", "weight.patience=3"], ["weight.knots"]),
        (["anchor.updates=9", "charge.smearing=2"], []),
        (["update.algorithm=heatbath", "update.steps=3"], ["update.steps"]),
        (["update.algorithm=hmc", "update.overrelaxation=3"], ["update.overrelaxation"]),
        (["weight.builder=temperature", "weight.reduction=0.5"], ["weight.reduction"]),
        (["local.cross_check=true", "save.format=nersc"], ["local.cross_check", "save.format"]),
        (["topology.constrained=no", "topology.threshold=0.4"], ["topology.threshold"]),
    ],
)
def test_a_key_that_has_no_effect_gets_a_warning(read, assignments, idle):
    request = read(BASE, *assignments)
    notices = advice(request.run, request.given)
    assert [notice.text.split()[0] for notice in notices] == idle


def test_a_new_key_counts_as_physics_until_it_is_declared_otherwise(read):
    class WithQuarks(Config):
        mass: float = 0.0

    run = read(BASE).run
    keys = run.config.model_dump()
    light, heavy = (replace(run, config=WithQuarks(**keys, mass=mass)) for mass in (0.1, 0.2))
    assert theory_differences(light, heavy) == "mass is 0.1 there and 0.2 here"
    assert not theory_differences(run, read(BASE, "seed=2", "method=slope").run)


def test_the_manual_lists_every_implied_default():
    manual = (ROOT / "docs" / "configuration.md").read_text().partition("## Defaults that")[2]
    listed = re.findall(r"^\| \d+ \| `([a-z0-9_.]+)` \|", manual, re.MULTILINE)
    assert listed == [row.key for row in IMPLIED]
