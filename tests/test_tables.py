"""Scales and lines of masses from files: read rightly, or refused with the line and the cause."""

import math
import random
import re
import shutil

import numpy as np
import pytest
from launch import ROOT, TESTS
from simulation import scale_on

import hpc_muca
from hpc_muca.config.compatibility import resumed
from hpc_muca.config.earlier_run import EarlierRun
from hpc_muca.config.request import read_request
from hpc_muca.errors import InputError
from hpc_muca.inputs.mass_file import read_masses
from hpc_muca.inputs.scale_file import read_scale
from hpc_muca.theories.scales.quenched_wilson import log_r0_over_a

CASES = ROOT.parent / "shared" / "inputs" / "scale"
SCALE = "beta,r0/a\n5.7,2.922\n5.8,3.673\n5.95,4.898\n6.07,6.033\n"
MASSES = "beta,ml,ms\n3.45,0.0056,0.157\n3.55,0.00363,0.102\n3.67,0.00231,0.065\n"
BASE = "lattice: [4, 8, 8, 8]\nbeta: {min: 3.5, max: 3.6}\n"


def rows_in(text):
    return [[float(cell) for cell in line.split(",")] for line in text.splitlines()[1:]]


def scale_rows(path):
    scale = read_scale(path)
    return [list(row) for row in zip(scale.beta, scale.r0_over_a, strict=True)]


def mass_rows(path, flavours=(2, 1)):
    return read_masses(path, flavours)


both_tables = pytest.mark.parametrize(
    ("clean", "read"), [(SCALE, scale_rows), (MASSES, mass_rows)], ids=["scale", "masses"]
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def saved(text):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return path

    return saved


def message_of(read, *arguments):
    with pytest.raises(InputError) as refusal:
        read(*arguments)
    return str(refusal.value)


def replacing(*pairs):
    def rewrite(text):
        for pattern, new in pairs:
            text = re.sub(pattern, new, text, flags=re.MULTILINE)
        return text

    return rewrite


def by_line(change):
    return lambda text: "".join(f"{line}\n" for line in change(text.splitlines()))


CELL, NUMBER, HEADER, END = r"[^,\n]+", r"\d+\.\d+", r"\A.*", r"(?<=\d)$"
COMMAS = r"(?<=\d)\.", ","
REWRITINGS = {
    "as it is": str,
    "Windows line ends": replacing(("\n", "\r\n")),
    "old Mac line ends": replacing(("\n", "\r")),
    "doubled line ends": replacing(("\n", "\r\r\n")),
    "no last line end": str.strip,
    "end-of-file mark": lambda text: f"{text}\x1a",
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "Windows-1252": lambda text: f"Größen\n{text.replace('beta', 'β')}".encode("cp1252", "replace"),
    "semicolons": replacing((",", ";")),
    "Excel's separator line": replacing((",", ";"), (r"\A", "sep=;\n")),
    "tabs": replacing((",", "\t")),
    "aligning tabs": replacing((r"(?<=\d),", "\t\t"), (",", "\t")),
    "spaces": replacing((",", " ")),
    "aligning spaces": replacing((CELL, lambda cell: cell[0].rjust(12)), (",", "")),
    "no-break spaces": replacing((",", "\N{NO-BREAK SPACE}")),
    "comma and space": replacing((",", ", ")),
    "decimal commas and semicolons": replacing((",", ";"), COMMAS),
    "decimal commas and tabs": replacing((",", "\t"), COMMAS),
    "decimal commas and spaces": replacing((",", " "), COMMAS),
    "decimal commas, comma and space": replacing((",", ", "), COMMAS),
    "quoted decimal commas": replacing((CELL, r'"\g<0>"'), COMMAS),
    "quoted cells": replacing((CELL, r'"\g<0>"')),
    "single quotes": replacing((CELL, r"'\g<0>'")),
    "cells kept as text": replacing((NUMBER, r'="\g<0>"')),
    "each row in one cell": replacing((".+", r'"\g<0>"')),
    "trailing separator": replacing((".+", r"\g<0>,")),
    "empty first column": replacing((".+", r",\g<0>")),
    "empty rows": replacing(("\n", "\n\n,,\n \n")),
    "title": replacing((r"\A", "Table 2.1: our runs,,\nExported 2024-05-01\n\n")),
    "title that names the columns": replacing((r"\A", "r0/a and masses against beta\n")),
    "footnote": replacing((r"\Z", "\nSource: our runs of 2024\n")),
    "comments": replacing((r"\A", "# 5.6 2.2\n% 1.0 2.0\n"), (END, " # checked, twice; 1.5")),
    "commented header": replacing((",", " "), (r"\A", "# ")),
    "no header": replacing((HEADER, "")),
    "title and no header": replacing((HEADER, "Table 3.1")),
    "header again on the next page": by_line(lambda x: [*x[:2], x[0], *x[2:]]),
    "capitals": str.upper,
    "Greek and subscripts": replacing(("beta", "β"), ("r0", "r₀"), (",m", ",am_")),
    "units in the names": replacing((r"(/a|ml|ms)\b", r"\1 (lattice units)")),
    "row of units": by_line(lambda x: [x[0], re.sub(CELL, "[1]", x[0]), *x[1:]]),
    "line break in a name": replacing(("beta", '"gauge\ncoupling"')),
    "falling rows": by_line(lambda x: [x[0], *x[:0:-1]]),
    "unsorted rows": by_line(lambda x: [x[0], *x[2:], x[1]]),
    "reversed columns": by_line(lambda x: [",".join(line.split(",")[::-1]) for line in x]),
    "error column": replacing((END, ",0.001"), (HEADER, r"\g<0>,error")),
    "error column with a gap": replacing(
        (END, ",0.001"), (HEADER, r"\g<0>,err"), (r"0.001\n\Z", "")
    ),
    "errors in brackets": replacing((END, "(12)")),
    "errors after ±": replacing((END, " ± 0.001"), (",", " ")),
    "index column": by_line(lambda x: [f"{n or ''},{line}" for n, line in enumerate(x)]),
    "labels": replacing((r"^(?=\d)", "Ensemble A,"), (r"\A", "name,")),
    "one note": by_line(lambda x: [f"{x[0]},note", f'{x[1]},"old; see A, B"', *x[2:]]),
    "exponents": replacing((NUMBER, lambda x: f"{float(x[0]):.6E}")),
    "Fortran's exponents": replacing((NUMBER, r"\g<0>D+00")),
    "signs and no leading zeros": replacing((r",0?(?=[\d.])", ",+")),
    "Markdown": replacing((",", " | "), (".+", r"| \g<0> |"), (HEADER, "\\g<0>\n|---|--:|")),
    "LaTeX": replacing(
        ("beta", r"\\beta"),
        ("r0", "r_0"),
        (r",m(\w)", r",m_{\\rm \1}"),
        (CELL, r"$\g<0>$"),
        (",", " & "),
        (".+", r"\g<0> \\\\ \\hline"),
        (r"\A", "\\\\begin{tabular}{c|c}\n"),
    ),
}
SECOND_VALUE = r"(\A.*\n.*\n[^,]*,)[^,\n]*"
FAULTS = {
    "letter in the first row": (replacing((r"(?<=\n)\d(?=\.(7|45),)", "S")), 2, "not a number"),
    "letter and no header": (replacing((r"\A.*\n\d", "S")), 1, "not a number"),
    "word in the first row": (replacing((r"\A.*\n", "about ")), 1, "not a number"),
    "stray bar in the first row": (
        replacing((",", " "), COMMAS, (r"\A(.*\n.{6})", r"\1|5|5|")),
        2,
        "cells",
    ),
    "index and no beta": (
        replacing(("beta", "bta"), (".+", r"1,\g<0>"), (r"\A1", "n")),
        1,
        "named beta",
    ),
    "letter in the last row": (replacing((r"\d(.*\n)\Z", r"O\1")), None, "not a number"),
    "failed formula first": (replacing((r"\A.*\n[^,]*", "#REF!")), 1, "'#REF!' is not a number"),
    "missing value": (replacing((SECOND_VALUE, r"\1")), 3, "is empty"),
    "NaN": (replacing((SECOND_VALUE, r"\1NaN")), 3, "'NaN' is not a number"),
    "date": (replacing((SECOND_VALUE, r"\g<1>03.06.2024")), 3, "not a number"),
    "lost cell": (replacing((SECOND_VALUE, r"\1"), (",", " ")), 3, "cells of the other rows"),
    "two decimal marks": (replacing((SECOND_VALUE, r'\1"3,673"')), 3, "ambiguous"),
    "commas for both": (replacing(COMMAS), 1, "decimal commas"),
    "row twice": (by_line(lambda x: [*x[:3], *x[2:]]), 4, "on line 3 too"),
    "one row": (by_line(lambda x: x[:2]), 2, "only row"),
    "lost decimal mark": (replacing((r"\A(.*\n\d)\.", r"\g<1>0")), 2, "decimal mark"),
    "name twice": (replacing((r"^[^,\n]+", r"\g<0>,\g<0>")), 1, "both give β"),
    "transposed": (
        by_line(lambda x: map(",".join, zip(*(line.split(",") for line in x), strict=True))),
        1,
        "its own row",
    ),
    "swapped without names": (
        by_line(lambda x: [",".join(line.split(",")[::-1]) for line in x[1:]]),
        None,
        "swapped",
    ),
}


@both_tables
@pytest.mark.parametrize("way", REWRITINGS)
def test_every_way_of_saving_gives_the_clean_rows(saved, clean, read, way):
    text = REWRITINGS[way](clean)
    assert (text == clean) == (way == "as it is")
    assert read(saved(text)) == rows_in(clean)


@both_tables
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_refused_with_its_line_and_cause(saved, clean, read, fault):
    rewrite, line, cause = FAULTS[fault]
    path = saved(rewrite(clean))
    message = message_of(read, path)
    assert message.startswith(f"{path}, line {f'{line}:' if line else ''}") and cause in message


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"", "no rows"),
        (b"beta r0/a\n", "no rows"),
        (b"PK\3\4\0\0", "as CSV"),
        (b"1" * 10**5, "kB"),
    ],
    ids=["empty", "header", "workbook", "large"],
)
def test_what_is_no_table_is_refused(saved, contents, cause):
    assert cause in message_of(read_scale, saved(contents))


def scale_as(header, form):
    return header + "".join(f"\n{beta} {form(r)}" for beta, r in rows_in(SCALE))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        *((name, float) for name in ("x y", "A B", "b r", "Kopplung Skala", "beta r0", "Table 1")),
        *((name, float) for name in ("My scale", "Wilson beta", "r0/a table", "beta vs r0/a")),
        *((name, float) for name in ("beta r0_over_a", "beta r0 / a", "beta;Sommer scale r0/a")),
        *((name, float) for name in ("beta r0/a error", "# beta from w0 of our runs", "V1,V2")),
        *((name, float) for name in ("beta r0/a(beta)", "Necco-Sommer hep-lat/0108008")),
        *((name, float) for name in ("beta,r0/a_lat", "Scale from 5.7 to 6.07", "Nf = 0")),
        *((name, float) for name in ("Exported data", "Lattice spacing", "Scale 5.7-6.07")),
        *((name, float) for name in ("arXiv:1709.07612", "Saved 05.01.2024", "x r0/a")),
        ("beta,r0/a_stat,r0/a", lambda r: f"0.005 {r}"),
        *((f"beta {name}", math.log) for name in ("ln(r0/a)", "LN (r0/a)", "ln_r0_over_a")),
        ("# beta ln(r0/a)", math.log),
        (r"$\beta$ & $\ln\frac{r_0}{a}$", math.log),
        ("beta a/r0", lambda r: 1 / r),
        ("beta ln(a/r0)", lambda r: -math.log(r)),
        ("", lambda r: f"{r} 0.005"),
        ("beta r0/a", lambda r: f"{r} 0.005"),
        ("beta d(r0/a) r0/a", lambda r: f"0.005 {r}"),
        ("beta  a [fm]  ln(r0/a)  r0/a", lambda r: f"{0.5 / r} {math.log(r):.1f} {r}"),
    ],
)
def test_the_header_says_what_the_scale_column_holds(saved, header, form):
    found = scale_rows(saved(scale_as(header, form)))
    assert np.array(found) == pytest.approx(np.array(rows_in(SCALE)), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *(
            (scale_as(header, float), "line 1: .* not a clear name")
            for header in ("beta log(r0/a)", "beta w0/a", "# beta r1/a", "beta (r0/a)^2", "x t0")
        ),
        (scale_as("beta,r0/a [fm]", float), "not a clear name"),
        (scale_as("beta,error of r0/a", float), "not a clear name"),
        (scale_as("kappa r0/a", float), "no column is named beta"),
        (scale_as("beta w0/a", lambda r: f"{r} 0.01"), "line 1: the names do not match"),
        (scale_as("", math.log), "line 2: .* looks like a logarithm"),
        (scale_as("beta r0/a", math.log), "looks like a logarithm"),
        (scale_as("r0/a beta", float), "swapped"),
        (scale_as("", lambda r: 1 / r), "line 3: r0/a must rise"),
        (scale_as("", lambda r: -r), "line 2: .* not plausible"),
        (scale_as("", lambda r: 1000 * r), "line 2: .* not plausible"),
        (scale_as("beta ln(r0/a)", lambda r: 1000 * r), "not plausible"),
        (scale_as("", lambda r: f"8 {r}"), "line 2: 2.922 in the third column"),
        (SCALE.replace("6.033", "60.33"), "line 5: r0/a leaps"),
        (SCALE + "beta,ln(r0/a)\n6.2,2.0\n", "line 6: 'beta' is not a number"),
    ],
)
def test_an_unclear_or_implausible_scale_is_refused(saved, text, cause):
    assert re.search(cause, message_of(read_scale, saved(text)))


@pytest.mark.parametrize(
    "text",
    [
        "5.7,\t2.922\n  5.8 ; 3.673\n\t5.95 4.898\t\n6.07,,6.033",
        "6,5\n7,18\n",
        "beta r0/a\n5.0 1.3\n5.3 1.8\n",
        "3.45 2.2\n3.55 3.0\n3.85 6.3\n",
        "5.7 2.922\n5.701 2.923\n6 5.368\n",
    ],
)
def test_mixed_separators_and_unusual_scales_are_read(saved, text):
    numbers = [float(x) for x in re.findall(r"[\d.]+", text.removeprefix("beta r0/a"))]
    assert np.ravel(scale_rows(saved(text))).tolist() == numbers


def test_any_stretch_of_the_wilson_scale_is_read_but_never_swapped_or_as_a_logarithm(saved):
    chance = random.Random(1)
    for _ in range(150):
        betas = sorted(n / 100 for n in chance.sample(range(565, 800), chance.randint(2, 6)))
        rows = [[beta, math.exp(log_r0_over_a(beta))] for beta in betas]
        assert scale_rows(saved("\n".join(f"{b} {r}" for b, r in rows))) == rows
        for wrong in ([f"{r} {b}" for b, r in rows], [f"{b} {math.log(r)}" for b, r in rows]):
            assert ", line " in message_of(read_scale, saved("\n".join(wrong)))


@pytest.mark.parametrize(
    ("header", "flavours", "expected"),
    [
        ("beta m2 m1", (2, 1), [0.1, 0.01]),
        ("beta m1 m2", (1, 2), [0.01, 0.1]),
        ("beta,Light mass,Strange quark mass", (2, 1), [0.01, 0.1]),
        ("beta am_ud am_s", (2, 1), [0.01, 0.1]),
        ("beta light heavy", (4, 4), [0.01, 0.1]),
        ("beta err am", (2,), [0.1]),
        ("beta m m_err", (2,), [0.01]),
        ("beta ms ml", (2, 1), "line 2: a heavier quark has the smaller mass"),
        ("beta ml ms", (1, 2), "line 1: it is not clear how 'ml', 'ms' match"),
        ("beta ml ml", (2, 1), "not clear how"),
        ("beta m1 m3", (2, 1), "not clear how"),
        ("beta ml ms", (2,), "needs 1 of the masses, and the table gives 2"),
        ("", (2,), "needs 1 of the masses, and the table gives 2"),
        ("beta ml error", (2, 1), "gives 1"),
        ("beta ml ms/ml", (2, 1), "gives 1"),
        ("beta ml/ms ms/mc", (2, 1), "gives 0"),
        ("beta,ml [GeV],ms [GeV]", (2, 1), "lattice units"),
        ("beta ln(ml) ln(ms)", (2, 1), "lattice units"),
        ("beta ml ms mc", (2, 1), "do not match"),
    ],
)
def test_each_mass_goes_to_its_flavours_or_is_refused(saved, header, flavours, expected):
    path = saved(f"{header}\n3.5 0.01 0.1\n3.6 0.01 0.1\n")
    if isinstance(expected, str):
        assert expected in message_of(mass_rows, path, flavours)
    else:
        assert mass_rows(path, flavours) == [[3.5, *expected], [3.6, *expected]]


@pytest.mark.parametrize("row", ["3.6 -4.6 -2.3", "3.6 3.4 95", "3.6 0 0.1"])
def test_masses_in_other_units_are_refused(saved, row):
    assert "line 2: the mass" in message_of(mass_rows, saved(f"3.5 0.01 0.1\n{row}"))


@both_tables
def test_random_layouts_give_the_clean_rows(saved, clean, read):
    chance = random.Random(2)
    for _ in range(200):
        header, *rows = (line.split(",") for line in clean.splitlines())
        extra = chance.sample(
            [("error", "0.002"), ("Nt", "8"), ("name", "A1")], chance.randrange(4)
        )
        header += [name for name, _ in extra]
        rows = [row + [cell for _, cell in extra] for row in chance.sample(rows, len(rows))]
        order = chance.sample(range(len(header)), len(header))
        separator = chance.choice([",", ", ", ";", " ; ", "\t", " ", "   ", "|"])
        quote = chance.choice(["", '"'])
        mark = chance.choice(".," if quote or "," not in separator else ".")
        lines = [
            separator.join(quote + row[n].replace(".", mark) + quote for n in order)
            for row in (list(map(chance.choice([str.upper, str.title, str]), header)), *rows)
        ]
        for filler in chance.sample(["", separator, "# 1.5 2.5"], 2):
            lines.insert(chance.randint(0, len(lines)), filler)
        text = chance.choice(["\n", "\r\n"]).join([chance.choice(["", "Our runs"]), *lines])
        assert read(saved(text.encode(chance.choice(["utf-8", "utf-16"])))) == rows_in(clean), text


@both_tables
def test_a_damaged_table_gives_one_message_or_keeps_its_other_rows(saved, clean, read):
    """Each is cut short, extended, or altered within one line."""
    chance, refused = random.Random(3), 0
    for _ in range(600):
        text = REWRITINGS[chance.choice(["as it is", "spaces", "no header", "quoted cells"])](clean)
        at = chance.choice([n for n, letter in enumerate(text) if letter != "\n"])
        junk = "".join(chance.choices("059.,;-e \t\"'#(x|β\0", k=chance.randint(1, 3)))
        text, intact = chance.choice(
            [
                (text[:at], text[:at].count("\n") - 1),
                (text + junk, len(rows_in(clean))),
                (text[:at] + junk + text[at + chance.randrange(2) :], len(rows_in(clean)) - 1),
            ]
        )
        path = saved(text)
        try:
            found = read(path)
        except InputError as error:
            refused += 1
            assert re.fullmatch(rf"{re.escape(str(path))}(, line \d+:| is| has) .+\.", str(error))
        else:
            assert sum(row in rows_in(clean) for row in found) >= intact, text
            assert len(found) >= len(re.findall(r"^[^#\n]*\d\.\d.*\.\d", text, re.MULTILINE)), text
    assert 200 < refused < 550


@pytest.mark.skipif(not CASES.exists(), reason="the users' scale files are not beside the checkout")
def test_users_scale_files():
    for name in ("swapped", "ln", "errcol", "desc", "deccomma"):
        table = read_scale(CASES / f"{name}.txt")
        temperature = scale_on(4, beta=table.beta, r0_over_a=table.r0_over_a).temperature(5.7)
        assert temperature == pytest.approx(0.980, abs=5e-4), name
    assert "line 1: 'S.7' is not a number" in message_of(read_scale, CASES / "firsttypo.txt")


def test_an_analysis_takes_its_temperatures_from_the_file(saved, tmp_path):
    run = hpc_muca.open_run(shutil.copytree(TESTS / "data" / "format1", tmp_path / "run"))
    found = run.results(beta=[5.8], scale=saved("r0/a;Beta\n7,2;6,1\n4,2;5,8\n"))
    assert found["ratios"][0]["T_over_Tc"] == pytest.approx(4.2 / 4 / 0.7457)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "masses.csv").write_text(MASSES)
    (tmp_path / "scale.csv").write_text("3.45 2.2\n3.85 6.3\n")
    path = tmp_path / "run.yaml"
    path.write_text(
        BASE + "quarks: {flavours: 2+1, line: masses.csv}\nscale: {file: scale.csv, r0_tc: 0.37}\n"
    )
    return path


def test_a_configuration_holds_the_rows_and_resumes_without_the_files(config):
    first = read_request(config)
    assert first.config.quarks.line == rows_in(MASSES)
    assert (first.config.scale.beta, first.config.scale.r0_over_a) == ([3.45, 3.85], [2.2, 6.3])
    for table in config.parent.glob("*.csv"):
        table.unlink()
    assert ".csv" not in first.config.model_dump_json()
    notes = []
    earlier = EarlierRun(first.run, first.given, first.automatic, notes.append)
    again = read_request(config, earlier=earlier)
    assert resumed(first.run, first.given, again, "DIR").config == first.config
    assert [note.partition(":")[0] for note in notes] == ["quarks.line", "scale.file"]
    assert "quarks.line: there is no file" in message_of(read_request, config)


def test_a_changed_scale_is_taken_on_resuming_and_changed_masses_are_refused(config, monkeypatch):
    first = read_request(config)
    (elsewhere := config.parent / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    (elsewhere / "scale.csv").write_text("3.45 2.3\n3.85 6.4\n")
    (elsewhere / "masses.csv").write_text(MASSES.replace("0.157", "0.158"))
    assert read_request(config).config == first.config
    again = read_request(config, ["scale.file=scale.csv"])
    assert resumed(first.run, first.given, again, "DIR").config.scale.r0_over_a == [2.3, 6.4]
    again = read_request(config, ["quarks.line=masses.csv"])
    assert "quarks.line is" in message_of(resumed, first.run, first.given, again, "DIR")


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("scale.beta=[3, 4]", "scale.file: and scale.beta both give the scale"),
        ("scale.file=[a, b]", "scale.file: must be the name of one file"),
        ("scale.flie=a", "Did you mean scale.file?"),
        ("quarks.flavours=", "quarks.flavours: is missing"),
        ("quarks.flavours=two", "quarks.flavours: 'two' is not"),
        ("quarks.flavours=2", "masses.csv, line 1: quarks.flavours needs 1"),
        ("beta.max=3.7", "Masses are never extrapolated"),
    ],
)
def test_a_configuration_that_names_a_table_wrongly_is_refused(config, assignment, cause):
    assert cause in message_of(read_request, config, [assignment])


def test_the_manuals_example(config):
    manual = (ROOT / "docs" / "tables.md").read_text()
    keys, table = re.findall(r"```\w+\n(.*?)```", manual, re.DOTALL)
    config.write_text(keys)
    config.with_name("masses.csv").write_text(table)
    assert read_request(config).config.quarks.line == rows_in(table)
