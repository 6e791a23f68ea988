"""The lines of a table as spreadsheets, editors and papers write them: their cells and numbers."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Line:
    number: int
    text: str
    cells: list[str]
    is_comment: bool

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def number_in(cell: str) -> float | None:
    """It may have a decimal comma, Fortran's exponent, and an error as in 2.92(1) or 2.92±0.01."""
    text = _ERROR.sub("", cell).replace(",", ".").lower().replace("d", "e")
    try:
        return None if " " in text else values.real(text)
    except ValueError:
        return None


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


def _split(text: str) -> list[str]:
    separator = _separator(text)
    if separator == " ":
        text = _INNER_SPACE.sub("", text.strip())
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip(" \t,;'\"=‘’“”") for cell in cells]


def _cells(text: str) -> list[str]:
    """A row that was pasted into one cell of a spreadsheet is split once more."""
    cells = _split(text)
    filled = [cell for cell in cells if cell]
    return _split(filled[0]) if len(filled) == 1 and number_in(filled[0]) is None else cells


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
            yield Line(number, line.strip(), _cells(line), is_comment)
        number += record.count("\n")
