"""The keys `scale.file` and `quarks.line`, which can name a file with a table.

The table's rows replace the file's name in the configuration, so no run depends on the file later.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpc_muca.config.earlier_run import EarlierRun
from hpc_muca.inputs.mass_file import read_masses
from hpc_muca.inputs.scale_file import read_scale
from hpc_muca.schema import values
from hpc_muca.schema.sections import KeyProblem

SCALE_FILE, _MASS_FILE = "scale.file", "quarks.line"
# For each key that names a file, the keys that receive the contents of its table.
_ROW_KEYS = {SCALE_FILE: ("scale.beta", "scale.r0_over_a"), _MASS_FILE: (_MASS_FILE,)}


def _flavours(given: Mapping[str, Any]) -> list[int]:
    """Return `quarks.flavours`, or an empty list if it is missing or malformed."""
    try:
        return [values.integer(n) for n in values.summands(given.get("quarks.flavours", []))]
    except ValueError:
        return []


def _stored_rows(key: str, problem: str, earlier: EarlierRun | None) -> dict[str, Any]:
    """Return the earlier run's rows in place of a missing file, or else raise `KeyProblem`."""
    stored = earlier.description.config.flat if earlier else {}
    rows = {name: stored.get(name) for name in _ROW_KEYS[key]}
    if not (earlier and all(rows.values())):
        raise KeyProblem(key, f"{problem}. Give the path of the table")
    earlier.note(f"{key}: {problem}, so the run keeps the rows that it has stored.")
    return rows


def expand_table_key(
    key: str, given: Mapping[str, Any], folder: Path, earlier: EarlierRun | None
) -> dict[str, Any]:
    """Return the keys and values that replace one given key.

    A key that names no table is returned as it is. A file is sought first in `folder`, and then in
    the working directory.
    """
    name = given[key]
    if key == SCALE_FILE:
        if not isinstance(name, str):
            raise KeyProblem(key, "must be the name of one file. Write it like scale.csv")
        if rivals := [other for other in _ROW_KEYS[key] if other in given]:
            raise KeyProblem(key, f"and {rivals[0]} both give the scale. Keep one")
    elif not (key == _MASS_FILE and isinstance(name, str) and _flavours(given)):
        return {key: name}  # if the flavours are malformed, the schema will say so
    path = values.expand_home(name)
    candidates = dict.fromkeys((folder / path, path))  # the two may be the same
    if not (file := next(filter(os.path.exists, candidates), None)):
        return _stored_rows(key, f"there is no file {' or '.join(map(str, candidates))}", earlier)
    if key == _MASS_FILE:
        return {key: read_masses(file, _flavours(given))}
    scale = read_scale(file)
    return dict(zip(_ROW_KEYS[key], (scale.beta, scale.r0_over_a), strict=True))
