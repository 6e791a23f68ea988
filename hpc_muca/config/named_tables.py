"""The keys that name a table's file. Its rows take their place, so no run depends on the file."""

from __future__ import annotations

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
_ROW_KEYS = {SCALE_FILE: ("scale.beta", "scale.r0_over_a"), _MASS_FILE: (_MASS_FILE,)}


def _flavours(given: Mapping[str, Any]) -> list[int]:
    try:
        return [values.integer(n) for n in values.summands(given.get("quarks.flavours", []))]
    except ValueError:
        return []


def _stored_rows(key: str, problem: str, earlier: EarlierRun | None) -> dict[str, Any]:
    """The rows of the run that would be resumed stand in for a file that is gone."""
    stored = earlier.description.config.flat if earlier else {}
    rows = {name: stored.get(name) for name in _ROW_KEYS[key]}
    if not (earlier and all(rows.values())):
        raise KeyProblem(key, f"{problem}. Give the path of the table")
    earlier.note(f"{key}: {problem}, so the run keeps the rows that it has stored.")
    return rows


def rows_for(
    key: str, given: Mapping[str, Any], folder: Path, earlier: EarlierRun | None
) -> dict[str, Any]:
    """The keys that stand for this one. A file is sought in `folder`, and then from here."""
    name = given[key]
    if key == SCALE_FILE:
        if not isinstance(name, str):
            raise KeyProblem(key, "must be the name of one file. Write it like scale.csv")
        for other in (other for other in _ROW_KEYS[key] if other in given):
            raise KeyProblem(key, f"and {other} both give the scale. Keep one")
    elif not (key == _MASS_FILE and isinstance(name, str) and _flavours(given)):
        return {key: name}  # the schema says what is wrong with the flavours
    path = values.expand_home(name)
    places = dict.fromkeys((folder / path, path))
    if not (found := next(filter(os.path.exists, places), None)):
        return _stored_rows(key, f"there is no file {' or '.join(map(str, places))}", earlier)
    if key == _MASS_FILE:
        return {key: read_masses(found, _flavours(given))}
    scale = read_scale(found)
    return dict(zip(_ROW_KEYS[key], (scale.beta, scale.r0_over_a), strict=True))
