"""The program deletes and overwrites only the files that it wrote itself."""

import json
import shutil

import pytest
from launch import TOY, results, run, settings

LONGER = settings(production__updates=3050)
COPIES = {
    "ratio-6000.pdf": "ratio.pdf",
    "ratio-2.pdf": "ratio.pdf",
    "ratio-2.csv": "ratio.csv",
    "history-6000.png": "history.png",
    "observable-7.csv": "ratio.csv",
    "sizes.png": "ratio.png",  # a name that other runs have, but not this one
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def copy_plots(directory):
    plots = directory / "plots"
    for name, source in COPIES.items():
        shutil.copy(plots / source, plots / name)
    return {name: (plots / name).read_bytes() for name in COPIES}


def forget_the_list(directory):
    """The folder is then as version 0.2.0 left it."""
    (directory / ".written.json").unlink(missing_ok=True)


@pytest.mark.parametrize("lost", [(), (".written.json",), (".written.json", "report.html")])
def test_copies_stay_while_outdated_figures_go(toy_copy, lost):
    copies = copy_plots(toy_copy)
    for name in lost:
        (toy_copy / name).unlink(missing_ok=True)
    run(TOY, "--output", toy_copy, *LONGER)
    assert contents(toy_copy / "plots") == copies
    assert not (toy_copy / "report.html").exists()
    # Without the page, nothing shows whether the figures were edited, and so they are kept.
    assert (toy_copy / "superseded-1" / "plots").exists() == ("report.html" in lost)


@pytest.mark.parametrize("has_list", [True, False])
def test_an_edited_file_is_kept_when_a_new_one_needs_its_name(toy_copy, has_list):
    if not has_list:
        forget_the_list(toy_copy)
    latex, figure = toy_copy / "results-tables.tex", toy_copy / "plots" / "ratio.pdf"
    edited = latex.read_text().replace(r"\caption{", r"\caption{Our result. ")
    latex.write_text(edited)
    figure.write_text("annotated")
    assert "results-tables.tex" in run(TOY, "--output", toy_copy, *LONGER).stdout
    assert (toy_copy / "superseded-1" / latex.name).read_text() == edited != latex.read_text()
    assert contents(toy_copy / "plots") == {"ratio.pdf": b"annotated"}


def test_a_table_that_the_user_made_stays(toy_copy):
    (toy_copy / "susceptibility.csv").write_text("my own")
    run(TOY, "--output", toy_copy, *LONGER)
    assert (toy_copy / "susceptibility.csv").read_text() == "my own"


def test_outdated_figures_go_even_if_their_results_are_gone(toy_copy):
    (toy_copy / "results.json").unlink()
    run(TOY, "--output", toy_copy, *LONGER)
    assert contents(toy_copy / "plots") == {}


def test_copies_stay_when_better_results_are_set_aside(toy_copy):
    own, copies = contents(toy_copy / "plots"), copy_plots(toy_copy)
    better = results(toy_copy) | {"absolute": [{"beta": 1}]}
    (toy_copy / "results.json").write_text(json.dumps(better))
    run(TOY, "--output", toy_copy, *LONGER)
    assert contents(toy_copy / "plots") == copies
    assert contents(toy_copy / "superseded-1" / "plots") == own
    assert results(toy_copy / "superseded-1") == better
