"""The lines of a table as spreadsheets, editors and papers write them: their cells and numbers."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.schema import values

_QUOTED = r'"(?:[^"]|"")*+"'
# A quoted cell may hold line breaks.
_RECORD = re.compile(rf"(?:(?<![^,;\t\n]){_QUOTED}(?![^,;\t\n])|.)*+\n")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_LATEX = re.compile(r"\\(?:\\|hline|(?:top|mid|bottom)rule|(?:begin|end)\{.*)|\$")
# A spreadsheet writes #N/A or #REF! for a formula that failed, which is a cell and no comment.
_COMMENT = re.compile(rf"{_QUOTED}|(?P<mark>#(?!N/A|[A-Z/0]+[!?])|^ *(?:%|//))")
# Spaces that lie within a cell, as in "r0 / a", "2.92 ± 0.01", "a [fm]" and "ln (r0/a)".
_INNER_SPACE = re.compile(
    r"(?<! ) +(?=/|(?:±|\+/?-|\\pm) *\S|[(\[][\w .,-]*[)\]])"
    r"|(?:(?<=[/±])|(?<=\+-)|(?<=\+/-)|(?<=\\pm)|(?<=\bln)|(?<=\blog)) +",
    re.IGNORECASE,
)
_ERROR = re.compile(r"(?<=[\d.]) ?(?:(?:\([\d.,]+\))+|(?:±|\+/?-|\\pm) ?[\d.,]+(?:[eE]-?\d+)?$)")
_DECIMAL_COMMA = re.compile(r"[^,.]*\d,\d[^,.]*,?|[^,]*,?")
_WITHOUT_LEADING_ZERO = re.compile(r" *,\d+(?:[eEdD][+-]?\d+)? *")  # as ",5" for a half
_MAY_MARK_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")
_HUNDREDS = re.compile(r"[+\-−]?[1-9]\d\d")


@dataclass(frozen=True)
class Line:
    number: int
    text: str
    cells: list[str]
    is_comment: bool
    separator: str

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def split_at(self, separator: str) -> Line:
        """Return this line with its cells divided at another separator."""
        return replace(self, cells=_split(self.text, separator), separator=separator)


def number_in(cell: str) -> float | None:
    """It may have a decimal comma, Fortran's exponent, and an error as in 2.92(1) or 2.92±0.01."""
    text = _ERROR.sub("", cell).replace(",", ".").lower().replace("d", "e")
    try:
        return None if " " in text else values.real(text)
    except ValueError:
        return None


Cell = tuple[Line, str]  # the text of a number, with the line that it stands on


def _may_mark_thousands(text: str) -> bool:
    return bool(_MAY_MARK_THOUSANDS.fullmatch(_ERROR.sub("", text)))


def _is_customary(mark: str, separator: str) -> bool:
    """Spreadsheets separate their cells by semicolons where the decimal mark is a comma."""
    return mark == ("," if separator == ";" else ".")


def check_decimal_marks(
    path: Path, columns: Sequence[Sequence[Cell]], couplings: Sequence[Cell] = ()
) -> None:
    """Refuse a table in which a comma or a point might mark thousands, as in 1,211.

    All numbers of a table must have the same mark. It is a decimal mark if one of them proves it,
    as 0,605 or 5,75 does, or if it stands in one of the couplings, which never reach a thousand.
    Without such proof it must be the mark that is customary with the table's separator, and its
    column must not also hold whole hundreds such as 987.
    """
    cells = [cell for column in (couplings, *columns) for cell in column]
    commas = [(line, text) for line, text in cells if "," in text]
    points = [(line, text) for line, text in cells if "." in text]
    if commas and points:
        (line, text), (other_line, other_text) = commas[0], points[0]
        raise InputError(
            f"{path}, line {line.number}: the comma in {text!r} is ambiguous, as line "
            f"{other_line.number} has a point in {other_text!r}. Use one decimal mark throughout, "
            "and none for thousands."
        )
    mark = "," if commas else "."
    if any(mark in text for _, text in couplings):
        return
    if not all(_may_mark_thousands(text) for _, text in commas or points):
        return
    for column in columns:
        has_hundreds = any(_HUNDREDS.fullmatch(text) for _, text in column)
        for line, text in column:
            if mark in text and (has_hundreds or not _is_customary(mark, line.separator)):
                number = _ERROR.sub("", text)
                raise InputError(
                    f"{path}, line {line.number}: {text!r} is ambiguous, as its mark may stand for "
                    f"thousands or for decimals. Write it as {number.replace(mark, '')} with no "
                    f"mark for thousands in any row, or as {number}0."
                )


def _separator(text: str) -> str:
    bare = re.sub(_QUOTED, "x", text)
    if not re.search(r"\.\d+,[\d.]*\d,", bare):  # after such cells, any other mark is in a remark
        for mark in ";\t|&":
            if mark in bare:
                return mark
    words = bare.split()
    has_spaced_numbers = sum(number_in(word.rstrip(",")) is not None for word in words) > 1
    if has_spaced_numbers and all(map(_DECIMAL_COMMA.fullmatch, words)) and ",," not in bare:
        return " "
    return "," if "," in bare else " "


def _trimmed(cell: str) -> str:
    if _WITHOUT_LEADING_ZERO.fullmatch(cell):
        return cell.strip()
    return cell.strip(" \t,;'\"=‘’“”")


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = _INNER_SPACE.sub("", text.strip())
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    return [_trimmed(cell) for cell in cells]


def _cells(text: str) -> tuple[list[str], str]:
    """Return the cells of a line, and their separator.

    A row that was pasted into one cell of a spreadsheet is split once more.
    """
    separator = _separator(text)
    cells = _split(text, separator)
    filled = [cell for cell in cells if cell]
    if len(filled) == 1 and number_in(filled[0]) is None:
        separator = _separator(filled[0])
        cells = _split(filled[0], separator)
    return cells, separator


def lines_of(text: str) -> Iterator[Line]:
    """All but the empty lines and the rules. Each line has its own separator."""
    text = _INVISIBLE.sub("", "".join(f"{line}\n" for line in text.splitlines()))
    number = 1
    for record in _RECORD.findall(text):
        line = _LATEX.sub("", re.sub(r"[^\S\t]", " ", record))
        line = re.sub(r'^"(#[^"]*)"', r"\1", line)
        is_comment = False
        if mark := next((found for found in _COMMENT.finditer(line) if found["mark"]), None):
            is_comment = not line[: mark.start()].strip()
            line = line[mark.end() :].lstrip("#") if is_comment else line[: mark.start()]
        if re.search(r"[^\W_]", line):
            cells, separator = _cells(line)
            yield Line(number, line.strip(), cells, is_comment, separator)
        number += record.count("\n")
