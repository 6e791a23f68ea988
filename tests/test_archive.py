"""An archive is read like its run, and is never resumed or written to."""

import numpy as np
import pytest
from launch import TESTS, TOY, refusal, run, run_json, without_texts

import hpc_muca

KEPT = TESTS / "data" / "format2"


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["multicanonical", "slope", "charge"])
def test_an_archive_gives_all_that_its_run_gives(method, tmp_path):
    size = run_json("archive", KEPT / method, tmp_path / "new" / "copy", "--json")["bytes"]
    copy, original = hpc_muca.open_run(tmp_path / "new" / "copy"), hpc_muca.open_run(KEPT / method)
    assert without_texts(copy.results()) == without_texts(original.results())
    assert copy.config == original.config
    sector = None if method == "charge" else 1
    assert (copy.samples(sector)["action"] == original.samples(sector)["action"]).all()
    assert size < sum(map(len, contents(KEPT / method).values())) / 2


def test_the_archives_of_the_papers_table_give_the_row_in_the_readme():
    archives = sorted((TESTS.parent / "validation" / "data" / "paper").iterdir())
    found = run_json("analyze", *archives, "--json")
    cells = [f"−{-row['ln_ratio']:.2f}({100 * row['error']:.0f})" for row in found["ratios"]]
    assert len(cells) == 5 and all(row["quadrature_error"] > 0.05 for row in found["ratios"])
    assert found["reliable"] and not found["warnings"]
    assert " | ".join(cells) in (TESTS.parent / "README.md").read_text(encoding="utf-8")


def test_the_archive_of_the_anchor_gives_the_value_in_the_manual():
    found = run_json("analyze", TESTS.parent / "validation" / "data" / "anchor_8" / "1", "--json")
    (row,) = found["couplings"]
    value = f"−{-row['ln_z1_over_z0']:.2f} ± {row['error']:.2f}"
    assert found["reliable"]
    assert value in (TESTS.parent / "docs" / "validation.md").read_text(encoding="utf-8")


def test_the_anchor_at_nt_10_gives_the_value_in_the_manual_and_anchors_the_papers_table():
    anchors, ratios = default_runs("anchor_10"), default_runs("paper")
    (row,) = run_json("analyze", *anchors, "--json")["couplings"]
    value = f"−{-row['ln_z1_over_z0']:.2f} ± {row['error']:.2f}"
    assert value in (TESTS.parent / "docs" / "validation.md").read_text(encoding="utf-8")
    cold, *_, hot = run_json("analyze", *ratios, *anchors, "--json")["absolute"]
    assert [cold["T_over_Tc"], hot["T_over_Tc"]] == pytest.approx([2.8, 9], rel=1e-3)
    volumes = 32 * 32 * 36 / 20**3
    assert cold["ln_z1_over_z0"] == pytest.approx(row["ln_z1_over_z0"] + np.log(volumes))


def test_the_archives_of_the_study_give_the_exponents_in_the_manual():
    archives = sorted((TESTS.parent / "validation" / "data" / "continuum").iterdir())
    found = run_json("analyze", *archives, "--continuum", "--json")
    exponent = found["exponent"]
    manual = (TESTS.parent / "docs" / "validation.md").read_text(encoding="utf-8")
    assert [nt for nt, *_ in found["lattices"]] == [8, 10, 12] and not found["not_measured"]
    for value, error in [(exponent["value"], exponent["error"]), *exponent["lattices"]]:
        assert f"{value:.2f} ± {error:.2f}" in manual
    assert " | ".join(f"{part:.2f}" for part in exponent["budget"].values() if part) in manual


def test_the_archives_of_qcd_give_the_manuals_values_and_a_table_for_mimes(tmp_path):
    found = run_json("analyze", *default_runs("qcd"), "--output", tmp_path, "--json")
    manual = (TESTS.parent / "docs" / "qcd.md").read_text(encoding="utf-8")
    b, (cold, *_, hot) = found["exponent"], found["absolute"]
    assert found["reliable"] and found["warning_codes"] == ["one_lattice"]
    assert b["error"] < 0.4 and found["fit"]["degrees_of_freedom"] == 1
    assert f"b = {b['value']:.2f} ± {b['error']:.2f}, and ± {b['scale_error']:.2f}" in manual
    for row in cold, hot:
        assert (
            f"| {row['T_MeV']:.0f} | {np.log(row['chi_MeV4']):.2f} | {row['error']:.2f}" in manual
        )
    t_gev, chi_gev4 = np.loadtxt(tmp_path / "susceptibility-mimes.dat", unpack=True)
    assert t_gev[0] == 0 and (np.diff(t_gev) > 0).all() and (np.diff(chi_gev4) <= 0).all()
    expected = 0.0755**4, cold["chi_MeV4"] / 1e12, hot["chi_MeV4"] / 1e12
    assert np.interp([0, 0.42, 1.2], t_gev, chi_gev4) == pytest.approx(expected, rel=1e-4)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index(f"b = {b['value']:.2f}") < page.index("passed every check")
    assert "second-hand" in page and "sampled by RHMC" in page


def test_the_rates_of_lifted_quarks_do_not_make_their_ratio_seem_common():
    ratios = hpc_muca.open_run(TESTS.parent / "validation" / "data" / "qcd" / "ratios_1")
    assert "not_rare" not in ratios.results()["warning_codes"]


def test_records_beyond_the_checkpoint_are_left_behind(toy_copy, tmp_path):
    whole = (toy_copy / "samples-q1.bin").read_bytes()
    (toy_copy / "samples-q1.bin").write_bytes(whole + b"half a record")
    run("archive", toy_copy, tmp_path / "archive")
    assert (tmp_path / "archive" / "samples-q1.bin").read_bytes() == whole


def test_an_archive_is_only_ever_read(finished_toy, tmp_path):
    run("archive", finished_toy, tmp_path)
    before = contents(tmp_path)
    assert "ln ratio" in run("analyze", tmp_path).stdout
    assert run_json("status", tmp_path, "--json")["finished"]
    assert "is an archive" in refusal(TOY, "--output", tmp_path)
    assert "is an archive" in refusal("measure", tmp_path, "--sector", 1)
    assert "never overwritten" in refusal("archive", finished_toy, tmp_path)
    assert "never overwritten" in refusal("analyze", finished_toy, "--output", tmp_path)
    assert contents(tmp_path) == before


def test_nothing_is_written_for_what_is_no_run(tmp_path):
    assert "holds no checkpoint" in refusal("archive", tmp_path, tmp_path / "copy")
    assert not any(tmp_path.iterdir())


def default_runs(name):
    return sorted((TESTS.parent / "validation" / "data" / name).iterdir())


@pytest.mark.parametrize("name", ["two_lines", "multicanonical_8", "slope_8"])
def test_the_archives_of_default_runs_are_reliable_and_stand_in_the_manual(name):
    manual = (TESTS.parent / "docs" / "validation.md").read_text(encoding="utf-8")
    for archive in default_runs(name):
        found = hpc_muca.open_run(archive).results()
        last = found["ratios"][-1]
        assert found["reliable"]
        assert f"| −{-last['ln_ratio']:.2f} ± {last['error']:.2f} |" in manual


def test_the_default_multicanonical_runs_agree_with_the_slopes():
    """Both share the local estimator's systematic error, so it must not hide a difference."""
    one, other = (
        hpc_muca.open_run(*default_runs(name)).results()["ratios"][-1]
        for name in ("multicanonical_8", "slope_8")
    )
    variance = sum(row["error"] ** 2 - row["systematic_error"] ** 2 for row in (one, other))
    assert one["beta"] == other["beta"]
    assert (one["ln_ratio"] - other["ln_ratio"]) ** 2 < 9 * variance
