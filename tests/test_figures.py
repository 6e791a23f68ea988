"""Every figure fits a journal's column, is legible there, and can be read without its colours."""

import csv
import re
from itertools import combinations
from types import SimpleNamespace

import matplotlib
import pytest
from launch import ROOT, TESTS
from matplotlib.colors import to_rgb
from matplotlib.container import ErrorbarContainer
from matplotlib.text import Text

from hpc_muca.analysis.results import UserMean
from hpc_muca.report import outputs, plots, prose, style
from hpc_muca.report.canvas import Canvas
from hpc_muca.report.exhibits import Table, lattice_name
from hpc_muca.report.page import Page
from hpc_muca.statistics.notices import Code
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.study.conclusion import conclude
from hpc_muca.study.options import read_options
from hpc_muca.study.selection import Selection

pytestmark = pytest.mark.filterwarnings("error:.*(Glyph|layout)")

ARCHIVES = ROOT / "validation" / "data"
RUNS = {
    "pure glue": [*ARCHIVES.glob("paper/*")],
    "multicanonical": [TESTS / "data" / "format3" / "windows"],
    "a part of the paper's range": [ARCHIVES / "paper_windows" / "1"],
    "QCD": [*ARCHIVES.glob("qcd/*")],
    "study": [*ARCHIVES.glob("continuum/*")],
}
MAY_TAKE_TWO_COLUMNS = {"history", "histograms", "profile", "thermodynamics"}


def conclusion_of(name):
    selection = Selection.open(sorted(RUNS[name]), print)
    return conclude(selection.with_anchors, read_options(continuum=name == "study"))


def means(sector):
    return [UserMean(beta, None, sector, beta + sector, 0.1, True) for beta in (6.0, 6.1, 6.2)]


def with_every_caveat():
    """Return a figure of a user's observable, under all the warnings that a figure can carry."""
    figure = plots.own_observable([*means(0), *means(1)], is_continuous=True)
    figure.flag(SimpleNamespace(reliable=False, warnings=[SimpleNamespace(code=c) for c in Code]))
    return figure


@pytest.fixture(scope="module")
def figures():
    """The figures of all reports, laid out but not saved, by their report and their name."""
    found = {("own", "observable"): with_every_caveat()}
    with pytest.MonkeyPatch.context() as patch:
        for report in RUNS:

            def keep(figure, name, report=report):
                found[report, name] = figure
                return dict.fromkeys(("png", "pdf", "csv"), b"")

            patch.setattr(Canvas, "files", keep)
            outputs._figures_and_page(conclusion_of(report), RunDirectory(TESTS / "nowhere"))
    for figure in found.values():
        figure.lay_out()
    return found


@pytest.fixture(scope="module")
def texts(figures):
    """The texts that each figure really draws, each with its box in pixels."""
    found = {key: [] for key in figures}
    with pytest.MonkeyPatch.context() as patch:
        for key, figure in figures.items():

            def keep(text, renderer, drawn=found[key]):
                if text.get_visible() and text.get_text():
                    drawn.append((text, text.get_window_extent(renderer)))

            patch.setattr(Text, "draw", keep)
            style.styled(figure.draw_without_rendering)()
    return found


def without_colour(artist):
    """Return what is left of a series in a print that has no colours."""
    if isinstance(artist, ErrorbarContainer):
        points = artist.lines[0]
        return points.get_marker(), points.get_markerfacecolor() == "none"
    return str(getattr(artist, "_unscaled_dash_pattern", None) or artist.get_linestyle())


def test_every_kind_of_figure_is_among_those_tested(figures):
    assert len({name.split("-")[0] for _, name in figures}) == len(plots.__all__)


def test_a_figure_is_one_column_wide_or_else_two_and_fits_a_page(figures):
    for (report, name), figure in figures.items():
        width, height = 2.54 * figure.get_size_inches()
        widths = (8.6, 17.8) if name.split("-")[0] in MAY_TAKE_TWO_COLUMNS else (8.6,)
        assert round(width, 3) in widths and height < 24, (report, name)
        for panel in figure.panels:
            assert min(panel.bbox.size) / figure.dpi * 2.54 > 2.5, (report, name)


def test_all_type_is_of_one_family_and_at_least_eight_points(texts):
    for key, drawn in texts.items():
        assert min(text.get_fontsize() for text, _ in drawn) >= 8, key
        assert {text.get_fontname() for text, _ in drawn} == {"STIXGeneral"}, key


def test_no_text_is_clipped_or_overlaps_another(figures, texts):
    for key, drawn in texts.items():
        for text, box in drawn:
            assert all(figures[key].bbox.contains(*corner) for corner in box.corners()), (key, text)
        for (one, box), (other, other_box) in combinations(drawn, 2):
            assert not box.padded(-1).overlaps(other_box), (key, one, other)


def test_no_legend_or_text_covers_a_panel(figures, texts):
    for key, figure in figures.items():
        boxes = [box for _, box in texts[key]] + [x.get_window_extent() for x in figure.legends]
        for panel in figure.panels:
            assert not any(box.overlaps(panel.bbox) for box in boxes), key


def test_every_axis_has_a_label_and_those_with_a_dimension_have_a_unit(figures):
    for key, figure in figures.items():
        assert all(panel.get_xlabel() and panel.get_ylabel() for panel in figure.panels), key
    (published,) = figures["QCD", "published"].panels
    assert "[MeV]" in published.get_xlabel() and "[MeV$^4$]" in published.get_ylabel()
    for panel in figures["QCD", "profile"].panels:
        assert "[$1/T$]" in panel.get_xlabel() and "[$T^3$]" in panel.get_ylabel()


def test_the_series_of_a_panel_differ_without_their_colours(figures):
    for key, figure in figures.items():
        for panel in figure.panels:
            looks = [frozenset(map(without_colour, each)) for each in panel.symbols.values()]
            assert len(set(looks)) == len(looks), key
            colours = {to_rgb(line.get_color()) for line in panel.lines} - {(0, 0, 0)}
            assert len(colours) <= max(len(looks), 1), f"{key} has a colour that is in no legend"


def test_many_series_still_differ_and_none_is_pale_in_grey():
    looks = [style.series(number) for number in range(14)]
    assert len({(look.marker, look.is_open) for look in looks}) == len(looks)
    assert len({look.dashes for look in (*looks, style.GUIDE)}) == len(looks) + 1
    for red, green, blue in (to_rgb(look.colour) for look in looks):
        assert 0.3 * red + 0.59 * green + 0.11 * blue < 0.65


def test_every_figure_says_what_it_shows_and_what_to_expect(figures):
    for key, figure in figures.items():
        assert figure.caption.endswith(".") and ". " in figure.caption, key
        assert "should" in figure.caption or key == ("own", "observable"), key


def test_the_files_embed_truetype_are_reproducible_and_leave_matplotlib_as_it_was():
    before = dict(dict.items(matplotlib.rcParams))
    files, again = (with_every_caveat().files("mine") for _ in range(2))
    assert files == again and dict(dict.items(matplotlib.rcParams)) == before
    assert b"/FontFile2" in files["pdf"] and b"/Type3" not in files["pdf"]
    width = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", files["pdf"])[1]
    assert float(width) / 72 * 2.54 == pytest.approx(8.6)
    header, *rows = csv.reader(files["csv"].decode().splitlines()[1:])
    assert header == ["panel", "x axis", "y axis", "series", "x", "y", "low", "high"]
    assert {row[3] for row in rows} == {"band: Q = 0", "band: |Q| = 1"}


def test_the_page_gives_capitals_to_words_but_not_to_symbols():
    page = Page("title")
    page.table(Table("the chains", [["β"]], ["ln χ is small", "m_a is the mass", "a note."]))
    shown = re.findall(r'class="([^"]*)">([^<]+)<', page.encode().decode())
    assert [("capital" in style, text) for style, text in shown] == [
        (True, "the chains"),
        (False, "ln χ is small."),
        (False, "m_a is the mass."),
        (True, "a note."),
    ]


def test_the_sentences_write_numbers_and_lattices_as_a_paper_does():
    conclusion = conclusion_of("QCD")
    assert re.search(r"= −\d+\.\d\d ± .* χ = \d\.\d × 10³ MeV⁴", prose.result_in_brief(conclusion))
    paragraph = prose.method_paragraph(conclusion)
    order = "6×16³", "partition functions", "fixed-sector", "excess", "bias potential", "jackknife"
    assert sorted(order, key=paragraph.index) == [*order]
    assert "arXiv:1208.3475, extrapolated" in paragraph and "your source" not in paragraph
    assert lattice_name([10, 32, 32, 36]) == "10×32²×36" and lattice_name([4] * 4) == "4×4³"
