"""The one place where results become JSON. `docs/files.md` describes the keys."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from hpc_muca import __version__
from hpc_muca.statistics.notices import is_reliable
from hpc_muca.study.conclusion import Conclusion, ContinuumConclusion

FORMAT_VERSION = 1

_KEYS = {  # of the fields whose names differ from them
    "t_over_tc": "T_over_Tc",
    "t2e": "t2E",
    "bins": "jackknife_blocks",
    "chi_over_t4": "chi_over_T4",
    "chi_over_tc4": "chi_over_Tc4",
    "ln_chi_over_tc4": "ln_chi_over_Tc4",
    "reference_t_over_tc": "reference_T_over_Tc",
    "t_mev": "T_MeV",
    "chi_mev4": "chi_MeV4",
    "axion_mass_ev": "axion_mass_eV",
    "axion_mass_error_ev": "axion_mass_error_eV",
    "decay_constant_gev": "decay_constant_GeV",
    "tc_mev": "Tc_MeV",
}
# These lie among their owner's keys.
_SPREAD = {"point", "numbers", "rates", "details", "chi", "physical", "scales"}


def plain(value: Any) -> Any:
    """As dictionaries, lists, numbers and text. A field at its default of None is left out."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if not is_dataclass(value):
        return value
    found: dict[str, Any] = {}
    for part in fields(value):
        item = getattr(value, part.name)
        if part.name == "warnings":
            found |= {"reliable": is_reliable(item)} if hasattr(value, "reliable") else {}
            found["warnings"] = [warning.text for warning in item]
            found["warning_codes"] = [warning.code.value for warning in item]
        elif item is not None or part.default is not None:
            key = _KEYS.get(part.name, part.name)
            found |= plain(item) if part.name in _SPREAD else {key: plain(item)}
    return found


def document(conclusion: Conclusion) -> dict[str, Any]:
    """The contents of results.json."""
    found: dict[str, Any] = {"format_version": FORMAT_VERSION, "program_version": __version__}
    found |= plain(conclusion.results)
    if isinstance(conclusion, ContinuumConclusion):
        return found
    if conclusion.absolute:
        return found | plain(conclusion.absolute)
    return found if conclusion.analysis.absolute_values is None else found | {"absolute": []}


def as_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False)
