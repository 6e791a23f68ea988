"""QCD at the physical point: its keys, its scale, temperatures in MeV, and the power law."""

import math

import numpy as np
import pytest
from launch import REFERENCE, needs_reference_files, run, run_json

from hpc_muca.config.request import read_request
from hpc_muca.config.resolving import resolve
from hpc_muca.errors import InputError
from hpc_muca.physics import physical_point
from hpc_muca.report.published_qcd import published_curve
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.study.absolute import Conversion, Fit
from hpc_muca.theories.qcd.theory import sea_of

HBAR_C = 197.3269804
HOT = "lattice: 6x16^3\nquarks: physical\ntemperature: {min: 400 MeV, max: 1.2 GeV}\n"
QCD = REFERENCE.parent / "qcd"


@pytest.fixture
def request_of(tmp_path):
    def read(*assignments, text=HOT):
        (tmp_path / "run.yaml").write_text(text)
        return read_request(tmp_path / "run.yaml", assignments)

    return read


def test_the_shorthand_sets_the_theory_and_every_default_suits_it(request_of):
    description = request_of().run
    config, sea = description.config, sea_of(description.config)
    assert (config.action, config.quarks.flavours) == ("symanzik", [2, 1])
    assert (sea.stout_steps, sea.rho, sea.up_over_down) == (2, 0.15, 0.485)
    assert (config.method, description.estimator.name) == ("slope", "local")
    assert description.sectors == (0, 1) and all(each.lifted_mass for each in sea.flavours)
    ends = [description.theory.t_mev(beta) for beta in (config.range.min, config.range.max)]
    assert ends == pytest.approx([400, 1200]) and config.range.max == pytest.approx(4.58, abs=0.005)
    assert resolve(config.flat).theory.scale.other_forms  # the stored keys keep their scale


@needs_reference_files
def test_the_line_the_scale_and_the_published_values_are_those_of_the_reference(request_of):
    description = request_of().run
    flavours = sea_of(description.config).flavours
    for beta, *masses, spacing in np.loadtxt(QCD / "line.tsv", skiprows=1):
        assert [flavour.mass(beta) for flavour in flavours] == pytest.approx(masses)
        assert description.theory.t_mev(beta) == pytest.approx(HBAR_C / 6 / spacing, rel=0.004)
    t_mev, minus_log, error = np.loadtxt(QCD / "susceptibility.tsv", skiprows=1)[6:].T
    curve = published_curve()
    assert np.exp(curve.points) == pytest.approx(t_mev)
    assert np.exp(curve.values) / HBAR_C**4 == pytest.approx(10**-minus_log, rel=1e-9, abs=0)
    assert curve.errors == pytest.approx(math.log(10) * error)


def test_beyond_the_table_the_masses_run_and_the_scale_spreads(request_of):
    light, strange = sea_of(request_of().config).flavours
    for beta in 4.3, 4.6, 5.1:
        running = strange.mass(beta) / physical_point.spacing(beta) * beta ** (4 / 9)
        assert running == pytest.approx(0.02354 / 0.062 * 4.08477 ** (4 / 9), rel=0.005)
        assert strange.mass(beta) / light.mass(beta) == pytest.approx(28.15, rel=0.001)
    ratios = [physical_point.spacing(4.6) / a(4.6) for a in physical_point.other_spacings()]
    assert np.reshape(ratios, (2, 2)).mean(axis=1) == pytest.approx([1.02, 0.91], abs=0.005)


@pytest.mark.parametrize(
    "text",
    [
        "500 MeV",
        "500MeV",
        "500 mev",
        "0.5 GeV",
        ".5GEV",
        "5e2 MeV",
        f"{500 / 155}",
        f"{500 / 155} Tc",
    ],
)
def test_a_temperature_as_people_write_it(request_of, text):
    config = request_of(f"temperature.report=[{text}]", f"anchor.temperature={text}").config
    usual = request_of("temperature.min=500 MeV").config.range.min
    assert [*config.range.report, config.anchor.beta] == pytest.approx([usual, usual], abs=1e-9)


def test_units_work_in_pure_glue_and_in_a_list_without_brackets(request_of):
    glue = "lattice: 8x24^3\ntemperature: {min: 3, max: 2 GeV, report: '1 GeV, 1500 MeV'}\n"
    description = request_of(text=glue).run
    assert [*map(description.theory.t_mev, description.config.range.report)] == pytest.approx(
        [1000, 1500]
    )
    assert description.theory.temperature(description.config.range.min) == pytest.approx(3)


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["temperature.min=300 MeV"], "temperature.min: 300 MeV .* too cold for this method"),
        (["temperature.min=100 MeV"], "100 MeV is too cold for the scale"),
        (["temperature=", "beta.min=3.8", "beta.max=4"], r"β = 3.8\) is too cold for this method"),
        (["temperature.max=5 GeV"], "5000 MeV is too hot for the scale.* ends at 2930"),
        (["temperature.max=1200"], "too hot for the scale.* write MeV if you mean that"),
        (["temperature=", "beta.min=4", "beta.max=6"], "beta.max: .* too hot for the scale"),
        (["temperature.max=390 MeV"], "390 MeV is not above min, 400 MeV"),
        (["temperature.report=2 GeV"], "2000 MeV is outside the range, 400 MeV to 1200 MeV"),
        (["anchor.temperature=380 MeV"], "380 MeV is outside the range, 400 MeV"),
        (["temperature.report=[500, 600 MeV]"], "ambiguous, as a bare number is in units of Tc"),
        (["temperature.min=400 K"], "has no known unit"),
        (["temperature.min=0,4 GeV"], "ambiguous: a comma"),
        (["temperature.min=-400 MeV"], "must be greater than 0"),
        (["action=wilson"], "action: is set by quarks: physical"),
        (["quarks.stout.steps=4"], "quarks.stout.steps: is set by quarks: physical"),
        (["quarks.masses=[0.1, 0.2]"], "quarks.masses: is set by quarks: physical"),
        (["quarks=real"], "Give the word physical, or its keys"),
    ],
)
def test_what_is_refused(request_of, assignments, message):
    with pytest.raises(InputError, match=message):
        request_of(*assignments)


def test_keys_beside_the_shorthand(request_of):
    section = HOT.replace("physical", "{line: Physical, up_over_down: 1, lifted_mass: 0.1}")
    config = request_of("action=Symanzik", "quarks.flavours=2+1", text=section).config
    assert (config.quarks.up_over_down, config.quarks.lifted_mass) == (1, 0.1)
    assert config.quarks.line == request_of().config.quarks.line


@pytest.mark.parametrize(
    "name", ["a_fm", "a [fm]", "a (fm)", "a/fm", "A_FM", "lattice spacing in fm"]
)
def test_a_line_of_ones_own_may_give_the_spacing(request_of, tmp_path, name):
    rows = f"beta,am_ud,am_s,{name}\n6.0,0.002,0.05,0.1\n7.0,0.0005,0.0125,0.025\n"
    (tmp_path / "line.csv").write_text(rows)
    own = HOT.replace("physical", "{flavours: 2+1, line: line.csv}")
    for assignments in [], ["axion.r0=0.47"], [f"scale.file={tmp_path / 'line.csv'}"]:
        theory = request_of(*assignments, text=own).run.theory
        assert theory.t_mev(6.5) == pytest.approx(HBAR_C / 6 / 0.05)
    (tmp_path / "line.csv").write_text(rows.replace("0.025", "0.25"))
    with pytest.raises(InputError, match="line 3: a must fall with β"):
        request_of(text=own)


def test_the_power_law_and_the_error_of_the_scale(request_of):
    """χ = 3000 MeV⁴ (T/420 MeV)⁻⁸, with errors of 0.3 on its logarithm and 0.2 on the exponent."""
    description = request_of().run
    betas = np.linspace(4.0, 4.58, 41)
    t_mev = np.array([*map(description.theory.t_mev, betas)])
    values = np.log(3000 * (t_mev / 420) ** -8 * (16 / 6) ** 3 / t_mev**4)
    offsets = np.log(t_mev) - np.log(t_mev).mean()
    curve = CorrelatedCurve(betas, values, 0.3**2 + 0.2**2 * np.outer(offsets, offsets))
    found = Conversion.of(description).results(curve, curve, Fit.of(0, 0))
    assert (found.exponent.value, found.exponent.error) == pytest.approx((8, 0.2))
    law, hot = found.power_law, found.absolute[-1]
    assert math.exp(law.ln_chi_mev4) * (law.pivot_mev / 420) ** 8 == pytest.approx(3000)
    assert 75.5**4 * (law.t_chi_mev / 420) ** 8 == pytest.approx(3000)
    assert law.covariance[1][1] == pytest.approx(0.2**2 + found.exponent.scale_error**2, rel=0.01)

    # The same numbers, read with each other scale and with the masses that it would have given.
    def log_chi(spacing):
        true_t, last = HBAR_C / 6 / spacing(4.58), physical_point.MEASURED[-1][0]
        masses = [a(4.58) / a(last) for a in (spacing, physical_point.spacing)]
        at_true_t = values[-1] + math.log(true_t**4 * (6 / 16) ** 3 * (masses[0] / masses[1]) ** 3)
        return at_true_t + 8 * math.log(true_t / t_mev[-1])

    spread = max(
        abs(log_chi(a) - log_chi(physical_point.spacing)) for a in physical_point.other_spacings()
    )
    assert hot.scale_error == pytest.approx(spread) and 0.9 < spread < 1.3
    mass = hot.chi.physical
    assert mass.axion_mass_error_ev / mass.axion_mass_ev == pytest.approx(
        math.hypot(hot.error, spread) / 2
    )


@pytest.mark.parametrize(
    "keys",
    [
        "quarks: physical\ntemperature: {min: 900 MeV, max: 1 GeV}\nanchor: {updates: 10}",
        "scale: {beta: [5.5, 6.5], a_fm: [0.2, 0.05]}\ntemperature: {min: 400 MeV, max: 500 MeV}",
        "temperature: {min: 1.5, max: 1.7}",
    ],
)
def test_a_run_with_any_kind_of_scale_begins_on_several_ranks(tmp_path, keys):
    (tmp_path / "run.yaml").write_text(f"lattice: 4^4\n{keys}")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "STOP").touch()
    run("run.yaml", "--output", "out", cwd=tmp_path, ranks=2)
    assert run_json("status", tmp_path / "out", "--json")["stage"] == "thermalisation"
