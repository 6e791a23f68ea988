"""The one place where results become JSON. `docs/files.md` describes the keys."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from hpc_muca import __version__
from hpc_muca.statistics.notices import Notice, is_reliable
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
_SPREAD = {"point", "numbers", "rates", "transition", "chi", "physical", "scales"}


def _warnings(notices: Sequence[Notice], with_verdict: bool) -> dict[str, Any]:
    return ({"reliable": is_reliable(notices)} if with_verdict else {}) | {
        "warnings": [notice.text for notice in notices],
        "warning_codes": [notice.code.value for notice in notices],
    }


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
            found |= _warnings(item, with_verdict=hasattr(value, "reliable"))
        elif item is not None or part.default is not None:
            key = _KEYS.get(part.name, part.name)
            found |= plain(item) if part.name in _SPREAD else {key: plain(item)}
    return found


def document(conclusion: Conclusion) -> dict[str, Any]:
    """The contents of results.json."""
    found: dict[str, Any] = {"format_version": FORMAT_VERSION, "program_version": __version__}
    found |= _warnings(conclusion.warnings, with_verdict=True) | plain(conclusion.results)
    if isinstance(conclusion, ContinuumConclusion):
        return found
    config = conclusion.parts[0].description.config
    found |= {"method": config.method, "model": config.model, "lattice": config.lattice}
    is_wilson_alone = config.action == "wilson" and not config.quarks
    optional = {
        "action": None if is_wilson_alone else config.action,
        "quarks": config.quarks.model_dump() if config.quarks else None,
        "own_observables": conclusion.own_observables,
        "zero_modes": conclusion.zero_modes,
        "seeds": conclusion.parts[0].seeds,
    }
    found |= {key: plain(value) for key, value in optional.items() if value}
    if conclusion.absolute:
        found |= plain(conclusion.absolute)
    elif conclusion.analysis.absolute_values is not None:  # the charge method, with no number yet
        found["absolute"] = []
    return found


def as_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False)
