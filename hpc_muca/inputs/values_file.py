"""A table of values that another code has measured on saved fields."""

from __future__ import annotations

import re
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.inputs import yaml_text
from hpc_muca.inputs.table_text import Cell, Line, check_decimal_marks, lines_of, number_in

_LARGEST = 2**26
_HEADINGS = ("file", "field", "filename", "file_name", "file name", "configuration")
_COMMA_AMONG_DIGITS = re.compile(r"(?:^|,) *[+-]?\d+,\d")


def _is_header(line: Line) -> bool:
    return len(line.filled) > 1 and any(cell.lower() in _HEADINGS for cell in line.cells)


def _under(header: Line, line: Line) -> Line:
    """Where spaces separate the names, the comma in a row like `name 0,605` is in its number."""
    if header.separator == " " and line.separator == "," and " " in line.text:
        return line.split_at(" ")
    return line


def _has_surplus_cells(header: Line, line: Line) -> bool:
    """Empty cells at the end do no harm, unless a number like 1,211 may have pushed them there."""
    surplus = line.cells[len(header.cells) :]
    if surplus and line.separator == "," and _COMMA_AMONG_DIGITS.search(line.text):
        return True
    return any(surplus)


def read_values(path: Path) -> dict[str, dict[str, float]]:
    """By the name of a column, and then by the file of a field. Empty cells are left out."""
    lines = [*lines_of(yaml_text.read_text(path, "a table of values", _LARGEST))]
    if not (header := next(filter(_is_header, lines), None)):
        raise InputError(f"{path} has no header. Name one column file, and each of the others.")
    if len(set(header.filled)) < len(header.filled):
        raise InputError(f"{path}, line {header.number}: two columns have one name. Rename one.")
    key = next(cell for cell in header.cells if cell.lower() in _HEADINGS)
    found: dict[str, dict[str, float]] = {name: {} for name in header.filled if name != key}
    numbers: dict[str, list[Cell]] = {name: [] for name in found}
    for line in (_under(header, x) for x in lines if x.number > header.number and not x.is_comment):
        if line.text != line.cells[0] == line.text.strip(",;"):  # a file, and only empty cells
            continue
        where, cells = (
            f"{path}, line {line.number}",
            dict(zip(header.cells, line.cells, strict=False)),
        )
        if _has_surplus_cells(header, line) or len(cells.keys() & header.filled) <= len(found):
            raise InputError(
                f"{where} has other columns than the header. Give it one cell for each, and "
                "write numbers like 1211.5."
            )
        for name, values in found.items():
            if not cells[name]:
                continue
            if (value := number_in(cells[name])) is None:
                raise InputError(
                    f"{where}: {cells[name]!r} is no number. Write it like 1211.5, with no mark "
                    "for thousands, or leave it empty."
                )
            if cells[key] in values:
                raise InputError(f"{where}: {cells[key]} has a row already. Keep one.")
            values[cells[key]] = value
            numbers[name].append((line, cells[name]))
    check_decimal_marks(path, list(numbers.values()))
    return found
