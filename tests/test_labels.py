"""Every output calls Z1/Z0 by its name where that is not χV, and carries the result's warnings."""

import csv
import math
import re
from dataclasses import replace

import pytest
from launch import TESTS, results, run

import hpc_muca
from hpc_muca.analysis.rarity import guessed_not_rare_warnings
from hpc_muca.report import outputs
from hpc_muca.report.canvas import Canvas
from hpc_muca.report.latex import as_latex
from hpc_muca.report.spreadsheet import as_csv
from hpc_muca.report.tables import result_tables
from hpc_muca.storage.collection import runs_in
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.conclusion import conclude
from hpc_muca.study.options import read_options

KEPT = TESTS / "data" / "format3"
CHI = re.compile(r"χ(?!²)|\\chi|\bchi\b")


def stored(name):
    return [StoredRun.open(place, print) for place in runs_in([KEPT / name])]


def table(text):
    comment, *lines = text.splitlines()
    return comment, list(csv.DictReader(lines))


def headings(conclusion):
    """The titles and the headers of the tables, in the terminal and on the page."""
    return " ".join(" ".join([each.title, *each.cells[0]]) for each in result_tables(conclusion))


@pytest.fixture
def figures(monkeypatch):
    """Returns each figure's texts by its name, and the page, without the time that images take."""

    def figures(conclusion):
        found = {}

        def read(figure, name):
            labels = (axes.get_ylabel() for axes in figure.axes)
            titles = (axes.get_title() for axes in figure.axes)
            found[name] = " ".join([figure.get_suptitle(), *labels, *titles, figure.caption])
            return dict.fromkeys(("png", "pdf", "csv"), b"")

        monkeypatch.setattr(Canvas, "files", read)
        directory = RunDirectory(KEPT / "nowhere")
        return found, outputs._figures_and_page(conclusion, directory)[directory.page].decode()

    return figures


def test_the_files_of_ratios_that_are_not_rare_say_so(tmp_path):
    printed = run("analyze", KEPT / "in_block", "--output", tmp_path).stdout
    found, latex = results(tmp_path), (tmp_path / "results-tables.tex").read_text()
    assert "not_rare" in found["warning_codes"] and not found["reliable"]
    assert printed.startswith("ln[(Z₁/Z₀)(β) / (Z₁/Z₀)(β₀)]")
    assert "Z_1/Z_0" in latex and "Other topological sectors" in latex and not CHI.search(latex)
    assert "ln χa⁴" not in (tmp_path / "report.html").read_text()
    assert "Z_1/Z_0" in table((tmp_path / "plots" / "ratio.csv").read_text())[1][0]["y axis"]
    for path in (tmp_path / "plots").glob("*.csv"):
        comment, _ = table(path.read_text())
        assert "UNRELIABLE" in comment and "not_rare" in comment


def test_chi_and_the_axion_mass_are_given_only_where_z1_is_small():
    """The anchor makes Z1/Z0 large at the first rows, and small at the last."""
    runs = stored("study/nt4/seed-1")
    lowest = runs[0].record.config.range.min
    conclusion = conclude(runs, read_options(anchor=[(lowest, -1, 0.1)]))
    _, rows = table(as_csv(conclusion, conclusion.absolute))
    is_large = [float(row["ln(Z1/Z0)"]) > math.log(0.1) for row in rows]
    assert is_large[0] and not is_large[-1]
    for name in ("chi a^4", "chi/Tc^4", "chi [MeV^4]", "pure-glue axion mass [eV]"):
        assert [math.isnan(float(row[name])) for row in rows] == is_large
    shown = next(each for each in result_tables(conclusion) if each.title == "Z₁/Z₀ itself")
    header, first, *_, last = shown.cells
    for name in ("χ/Tc⁴", "m_a [eV]"):
        assert first[header.index(name)] == "-" != last[header.index(name)]
    assert "& -- & --" in as_latex(conclusion) and "susceptibility" not in as_latex(conclusion)


def test_results_json_keeps_its_keys_and_marks_the_rows():
    opened = hpc_muca.open_run(KEPT / "study/nt4/seed-1")
    lowest = opened.results()["curve"][0]["beta"]
    first, *_, last = opened.results(anchor=[(lowest, -1, 0.1)])["absolute"]
    assert first["not_rare"] and "not_rare" not in last
    assert first["chi_a4"] == pytest.approx(math.exp(-1) / 4**4)


def test_a_range_where_z1_is_small_is_still_labelled_chi(figures):
    runs = stored("study/nt4/seed-1")
    conclusion = conclude(runs, read_options(anchor=[(runs[0].record.config.range.min, -9, 0.1)]))
    assert "χ itself" in headings(conclusion) and "χa⁴(β)" in headings(conclusion)
    assert "nan" not in as_csv(conclusion, conclusion.absolute)
    assert CHI.search(figures(conclusion)[0]["susceptibility"])


def test_a_curve_that_reaches_the_transition_is_not_rare_though_its_rows_are():
    description = stored("windows")[0].description
    hottest = description.config.range.max
    grid = description.grid([hottest], hottest)
    assert [warning.code for warning in guessed_not_rare_warnings(grid, [])] == ["not_rare"]
    assert not guessed_not_rare_warnings(replace(grid, beta_min=grid.curve[-5]), [])


@pytest.mark.parametrize("ln_z1_over_z0", [None, -1, 9])
def test_a_continuum_limit_that_is_not_rare_is_not_labelled_chi(ln_z1_over_z0, figures):
    runs = stored("study")
    for each in runs if ln_z1_over_z0 else ():
        config = each.record.config
        anchor = {"beta": config.range.min, "ln_z1_over_z0": ln_z1_over_z0, "error": 0.1}
        each.record.config = config.model_validate(config.model_dump() | {"anchor": anchor})
    conclusion = conclude(runs, read_options(continuum=True))
    comment, rows = table(as_csv(conclusion, conclusion.results))
    assert "not_rare" in comment and "narrow_box" in comment
    if ln_z1_over_z0 == -1:  # only the lowest temperatures are not rare
        assert rows[0]["chi/Tc^4"] == "nan" != rows[0]["(Z1/Z0)/(V Tc^4)"]
        assert rows[-1]["chi/Tc^4"] == rows[-1]["(Z1/Z0)/(V Tc^4)"]
    else:
        assert not CHI.search(" ".join(rows[0])) and "axion" not in " ".join(rows[0])
        assert not CHI.search(headings(conclusion))
    latex, (texts, page) = as_latex(conclusion), figures(conclusion)
    assert not CHI.search(latex) and latex.count("The box is narrow") == 2
    assert "χ(T)" not in page and {"susceptibility", "continuum", "exponent"} < set(texts)
    for text in texts.values():
        assert "Unreliable" in text and "Other topological" in text and not CHI.search(text)
