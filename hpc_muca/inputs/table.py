"""A table of values against β in a file: its header, its rows, and messages that name their lines.

Titles and footnotes are passed over, but never a line that might be a row.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.inputs import yaml_text
from hpc_muca.inputs.table_text import Line, check_decimal_marks, lines_of, number_in

BETA, OTHER = "β", "another quantity"
REMARK = "begin the line with # if it is a remark"
_LARGEST_BETA, _LONGEST_NAME, _LONGEST_QUOTE = 100, 200, 40
_BETA = re.compile(r"(gauge|inverse)?coupling(beta|β)?|betas?(values?)?|[βß]|(beta=|β=)?6/g0?\^?2")
_OTHER = re.compile(
    r"\b(ln|log|lg|exp|inv)(?![a-qs-z])|\b(logarithm|inverse|sq|err|uncert|std|delta)"
    r"|\b(r[1c]|g0?2|fm|[mg]ev|nt|tc|kappa|sigma|ainv|spacing)\b|[√^±δσκ]|/a\b|\ba/|\b1/|[tw]0"
)
_DATE_OR_RANGE = re.compile(r"\b\d\d?\.\d\d?\.\d{4}|(?<=\d) ?(-|–|to) ?[\d.]+")
_NOTE = re.compile(r"(?<=[\w)]) ?(\(([a-z ]{4,}|β)\)|\[[\w -]*\])$")  # as in "r0/a (lattice units)"

Meaning = Callable[[str], str | None]  # of a column's name, in plain spelling


def _spelling(name: str) -> str:
    """In lower case, with LaTeX, subscripts and "over" reduced to plain text such as r0/a."""
    name = unicodedata.normalize("NFKC", name.replace("²", "^2").replace("⁻", "^-")).lower()
    name = re.sub(r"\\frac\{(.*?)\}\{(.*?)\}", r"\1/\2", name)
    name = re.sub(r"\\(math|text)?(rm|bf|it)\b|\\text|\\left|\\right|[\\{}*`]|_(?=\{?\d)", "", name)
    return re.sub(r" ?(/|\b(over|by)\b) ?", "/", " ".join(name.replace("_", " ").split()))


def is_other_quantity(name: str) -> bool:
    """Whether a name in plain spelling shows an error, a function, a unit or another scale."""
    return bool(_OTHER.search(name))


def _meaning(name: str, own: Meaning) -> str | None:
    plain = _spelling(name[:_LONGEST_NAME])
    if (note := _NOTE.search(plain)) and not is_other_quantity(note[0]):
        plain = plain[: note.start()]
    plain = re.sub(r"(?<=[\w)]) ?(±|\+/?-).*", "", plain)
    if _BETA.fullmatch(plain.replace(" ", "")):
        return BETA
    return own(plain) or (OTHER if is_other_quantity(plain) else None)


def _quoted(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…")


def _numbers(line: Line) -> int:
    return sum(number_in(cell) is not None for cell in line.filled)


def _may_be_row(line: Line) -> bool:
    """Even with a slip of the finger in it. A title has more words than numbers."""
    first, *others = line.filled or [""]
    if number_in(first) is not None or re.match(r"\W*\d\.\d+(?![\d.])", first):
        return True
    text = _DATE_OR_RANGE.sub("", line.text)
    digits, words = (len(re.findall(pattern, text)) for pattern in (r"\d+", r"[^\W\d]{2,}"))
    if digits > max(2, 2 * words) and re.search(r"\d[.,]\d", text):
        return True
    if re.match(r"(?!nan|inf|null|none)[^\W\d]{3}", first, re.IGNORECASE):
        return _numbers(line) > max(1, len(line.filled) / 2)
    decimals = sum(bool(re.fullmatch(r"\S{0,3}[.,]\S?\d\S*", cell)) for cell in line.filled)
    return bool(others) and 2 * max(decimals, _numbers(line) - 1) >= len(line.filled)


def _width(cells: Sequence[str]) -> int:
    return max((n for n, cell in enumerate(cells, 1) if cell), default=0)


@dataclass(frozen=True)
class Row:
    line: int
    beta: float
    values: list[float]


class Table:
    """`meanings` has one entry per column, which is None where no known name heads it."""

    def __init__(self, path: Path, contents: str, meaning: Meaning) -> None:
        self.path, self._contents, self._own = path, contents, meaning
        text = yaml_text.read_text(path, f"a table of {contents}")
        if "\0" in text:
            raise InputError(f"{path} is not plain text. Save the table as CSV, in UTF-8.")
        above, self._rows = self._divide(list(lines_of(text)))
        self.width = Counter(len(row.filled) for row in self._rows).most_common(1)[0][0]
        self.header: Line | None = None
        self.stray_header: Line | None = None  # one whose names do not match the columns in number
        self._align(above)
        self.meanings: list[str | None] = (
            self.meanings_in(self.header) if self.header else [None] * self.width
        )

    def refusal(self, line: int, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}. {remedy}.")

    def header_refusal(self, cause: str, remedy: str) -> InputError:
        """About the columns, and so at the header, or else at the first row."""
        line = self.header or self.stray_header or self._rows[0]
        return self.refusal(line.number, cause, remedy)

    def stray_refusal(self) -> InputError:
        return self.header_refusal(
            f"the names do not match the {self.width} columns below",
            f"Give each column one name, without spaces or decimal commas, or {REMARK}",
        )

    def name(self, column: int) -> str:
        return _quoted(self.header.cells[column]) if self.header else f"column {column + 1}"

    def meanings_in(self, line: Line) -> list[str | None]:
        return [_meaning(cell, self._own) for cell in line.cells]

    def column(self, meaning: str) -> int | None:
        found = [n for n, each in enumerate(self.meanings) if each == meaning]
        if len(found) > 1:
            raise self.header_refusal(
                f"columns {found[0] + 1} and {found[1] + 1} both give {meaning}", "Keep one"
            )
        return found[0] if found else None

    def beta_column(self) -> int:
        """The one that is named so, or else the first, if every other has a known name."""
        is_first = not self.header or (not self.meanings[0] and all(self.meanings[1 : self.width]))
        if (column := self.column(BETA)) is None and not is_first:
            raise self.header_refusal("no column is named beta", f"Name it, or {REMARK}")
        return column or 0

    def read(self, beta: int, columns: Sequence[int]) -> list[Row]:
        """These columns, in order of rising β."""
        rows = []
        for line in self._rows:
            first, *others = (self._number(line, n) for n in (beta, *columns))
            rows.append(Row(line.number, first, others))
        couplings, *cells = ([(x, x.cells[n]) for x in self._rows] for n in (beta, *columns))
        check_decimal_marks(self.path, cells, couplings)
        for row in rows:
            if not 0 < row.beta <= _LARGEST_BETA:
                raise self.refusal(
                    row.line,
                    f"β = {row.beta:g} is not between 0 and {_LARGEST_BETA}",
                    "Check its decimal mark, and the order of the columns",
                )
        if len(rows) == 1:
            raise self.refusal(rows[0].line, "this is the only row", "Give two or more")
        rows.sort(key=lambda row: row.beta)
        for low, high in pairwise(rows):
            if low.beta == high.beta:
                cause = f"β = {low.beta:g} is on line {low.line} too"
                raise self.refusal(high.line, cause, "Keep one row for each β")
        return rows

    def _number(self, line: Line, column: int) -> float:
        cell = line.cells[column] if column < len(line.cells) else ""
        if not cell:
            cause = f"the cell in {self.name(column)} is empty"
            raise self.refusal(line.number, cause, "Fill it, or remove the row")
        if (value := number_in(cell)) is None:
            cause = f"{_quoted(cell)} is not a number"
            raise self.refusal(line.number, cause, f"Write it like 5.75, or {REMARK}")
        return value

    def _is_header(self, line: Line) -> bool:
        """Beyond doubt: it names β and something else, and a comment holds little besides."""
        meanings = [_meaning(cell, self._own) for cell in line.filled]
        known = sum(map(bool, meanings))
        if BETA not in meanings or known < 2:
            return False
        needed = len(meanings) / 2 if meanings[0] == BETA else len(meanings)
        return not line.is_comment or known >= needed

    def _names_a_column(self, line: Line) -> bool:
        """A word such as "spacing" is not enough, as a title may have it too."""
        return any(
            meaning and not (meaning == OTHER and cell.isalpha())
            for cell, meaning in zip(line.cells, self.meanings_in(line), strict=True)
        )

    def _divide(self, lines: list[Line]) -> tuple[list[Line], list[Line]]:
        """The lines above the rows, and the rows."""
        plain = [line for line in lines if not line.is_comment]
        head = next((x for x in plain if not _numbers(x) and self._is_header(x)), None)

        def is_row(line: Line) -> bool:
            if head and line.number < head.number:
                return _numbers(line) > 1 and _may_be_row(line)
            is_labelled = head and _numbers(line) > 1 and len(line.filled) <= len(head.cells)
            return bool(is_labelled) or _may_be_row(line)

        if not (found := [line.number for line in plain if is_row(line)]):
            raise InputError(
                f"{self.path} has no rows of numbers. Give two or more lines of {self._contents}."
            )
        rows = [line for line in plain if found[0] <= line.number <= found[-1]]
        if self.meanings_in(rows[0])[0] == BETA:
            raise self.refusal(rows[0].number, "β runs along the line", "Give each β its own row")
        above = [line for line in lines if line.number < found[0]]
        return above, [row for row in rows if not (head and row.cells == head.cells)]

    def _fits_in_place(self, header: Line) -> bool:
        """Whether the cells lie under their names as they are, with the empty ones counted."""
        longest = max(len(row.cells) for row in self._rows)
        numeric = max(_width([c * (number_in(c) is not None) for c in x.cells]) for x in self._rows)
        return longest >= _width(header.cells) and all(
            numeric <= len(row.cells) and _width(row.cells) <= len(header.cells)
            for row in self._rows
        )

    def _align(self, above: list[Line]) -> None:
        """Find the header, and leave in each row one cell per column."""
        sure = [line for line in above if self._is_header(line)]
        plain = [line for line in above if not line.is_comment]
        named = [line for line in plain if self._names_a_column(line)]
        # The nearest line counts, and a comment only if no other line is a header.
        for line in ([x for x in sure if not x.is_comment] or sure or named)[-1:]:
            if self._fits_in_place(line):
                self.header, self.width = line, _width(line.cells)
                return
            for cells in (line.filled, re.split(r"\s{2,}", line.text)):
                if len(cells) == self.width and not self.header:
                    self.header = replace(line, cells=cells)
            self.stray_header = line if sure and not self.header else None
        for row in (row for row in self._rows if len(row.filled) != self.width):
            raise self.refusal(
                row.number,
                f"{_quoted(row.text)} does not have the {self.width} cells of the other rows",
                f"Check its separators and fill every cell, or {REMARK}",
            )
        self._rows = [replace(row, cells=row.filled) for row in self._rows]
