"""A table of values that another code has measured on saved fields."""

import re
from dataclasses import replace
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.inputs import yaml_text
from hpc_muca.inputs.table_text import (
    Cell,
    Line,
    check_decimal_marks,
    lines_of,
    number_in,
    split_cells,
)

_LARGEST = 2**26  # the largest size of such a table, in bytes
# The names by which the column of the fields' files is recognised.
_HEADINGS = ("file", "field", "filename", "file_name", "file name", "configuration")
# Two cells that may be the halves of one number, such as 1,211.
_COMMA_AMONG_DIGITS = re.compile(r"(?:^|,) *[+-]?\d+,\d")


def _is_header(line: Line) -> bool:
    return len(line.filled) > 1 and any(cell.lower() in _HEADINGS for cell in line.cells)


def _has_surplus_cells(header: Line, line: Line) -> bool:
    """Return whether a row has more cells than the header.

    Empty cells at the end do no harm, unless a number like 1,211 may have pushed them there.
    """
    surplus = line.cells[len(header.cells) :]
    if surplus and line.separator == "," and _COMMA_AMONG_DIGITS.search(line.text):
        return True
    return any(surplus)


def read_values(path: Path) -> dict[str, dict[str, float]]:
    """Return the values by the name of their column, and then by the file of their field.

    Empty cells are left out.
    """
    lines = [*lines_of(yaml_text.read_text(path, "a table of values", _LARGEST))]
    if not (header := next(filter(_is_header, lines), None)):
        raise InputError(f"{path} has no header. Name one column file, and each of the others.")
    if len(set(header.filled)) < len(header.filled):
        raise InputError(f"{path}, line {header.number}: two columns have one name. Rename one.")
    file_column = next(cell for cell in header.cells if cell.lower() in _HEADINGS)
    columns: dict[str, dict[str, float]] = {
        name: {} for name in header.filled if name != file_column
    }
    numbers: dict[str, list[Cell]] = {name: [] for name in columns}
    for line in lines:
        if line.number <= header.number or line.is_comment:
            continue
        if header.separator == " " and line.separator == "," and " " in line.text:
            # Where spaces separate the names, the comma in "name 0,605" belongs to the number.
            line = replace(line, cells=split_cells(line.text, " "), separator=" ")
        if line.text != line.cells[0] == line.text.strip(",;"):  # a file with only empty cells
            continue
        where = f"{path}, line {line.number}"
        cells = dict(zip(header.cells, line.cells, strict=False))
        if _has_surplus_cells(header, line) or len(cells.keys() & header.filled) <= len(columns):
            raise InputError(
                f"{where} has other columns than the header. Give it one cell for each, and "
                "write numbers like 1211.5."
            )
        for name, values in columns.items():
            if not cells[name]:
                continue
            if (value := number_in(cells[name])) is None:
                raise InputError(
                    f"{where}: {cells[name]!r} is no number. Write it like 1211.5, with no mark "
                    "for thousands, or leave it empty."
                )
            if cells[file_column] in values:
                raise InputError(f"{where}: {cells[file_column]} has a row already. Keep one.")
            values[cells[file_column]] = value
            numbers[name].append((line, cells[name]))
    check_decimal_marks(path, list(numbers.values()))
    return columns
