"""A configuration with `study` keys, which stands for one run per lattice and seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hpc_muca.config.request import GivenKeys
from hpc_muca.errors import InputError
from hpc_muca.methods.registry import METHODS
from hpc_muca.schema.config import nest
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.schema.study import Label, Study, StudyKeys

# The keys and sections that make sense only on one lattice, with the advice for a study.
_SINGLE_LATTICE_KEYS = {
    "lattice": "Give study.lattices",
    "beta.": "Give the range as temperature",
    "anchor.beta": "Give anchor.temperature",
    "quarks.masses": "Give a quarks.line of constant physics",
    **dict.fromkeys(
        ("anchor.ln_z1_over_z0", "anchor.error"), "Give the value to analyze, by --lattice-anchor"
    ),
    **dict.fromkeys(("start.", "weight.reuse", "charge.bias"), "Remove it"),
}


@dataclass(frozen=True)
class StudyFile:
    """The runs that a study asks for."""

    lattices: Mapping[Label, GivenKeys]  # the keys of each lattice, by its label
    seeds: range  # the seeds with which every lattice is run

    def members(self) -> dict[tuple[Label, int], GivenKeys]:
        """Return the keys of each run, by its lattice's label and its seed.

        The first seed of every lattice comes first, which gives an early result.
        """
        return {
            (nt, seed): _with_more_keys(keys, {"seed": seed})
            for seed in self.seeds
            for nt, keys in self.lattices.items()
        }


def _with_more_keys(keys: GivenKeys, more: Mapping[str, Any]) -> GivenKeys:
    """Return the keys with further values. A new key counts as given in the file."""
    sources = dict.fromkeys(more, keys.file) | dict(keys.sources)
    return replace(keys, flat={**keys.flat, **more}, sources=sources)


def _check_shared_keys(shared: Mapping[str, Any]) -> None:
    """Raise `KeyProblem` unless these keys can hold for all lattices of a study."""
    for key in shared:
        for prefix, remedy in _SINGLE_LATTICE_KEYS.items():
            if key.startswith(prefix):
                raise KeyProblem(key, f"belongs to one lattice, and this is a study. {remedy}")
    if not any(key.startswith("temperature.") for key in shared):
        raise KeyProblem("temperature", "is missing. Add it with min and max")


def _keys_per_lattice(study: Study, shared: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    """Return the keys that differ between the lattices, with their value on each."""
    varying: dict[str, Sequence[Any]] = {"lattice": [*study.labelled.values()]}
    for study_key, key, column in (
        ("flow_radius", "topology.flow_time", study.flow_times),
        ("updates", "production.updates", study.updates),
        ("anchor_updates", "anchor.updates", study.anchor_updates),
    ):
        if column and key in shared:
            raise KeyProblem(key, f"and study.{study_key} both give it. Keep one")
        if column:
            varying[key] = column
    return varying


def _for_ratios(shared: GivenKeys) -> GivenKeys:
    """Return the keys of a second volume, which measures only ratios and so needs no anchor."""
    kept = {k: v for k, v in shared.flat.items() if not k.startswith(("anchor.", "charge."))}
    method = METHODS.get(str(kept.get("method")).lower())
    has_range = {"temperature.min", "temperature.max"} <= kept.keys()
    if not has_range or (method and method.runs_at_rows):
        with shared.explained():
            raise KeyProblem(
                "study.second_volume",
                "compares ratios across a range, which this study does not measure. Remove it",
            )
    return replace(shared, flat=kept)


def study_in(keys: GivenKeys, only: Label | None = None) -> StudyFile | None:
    """Return the study that the keys describe, or None if they describe a single run.

    If `only` is a label, the study is cut down to the first seed of that lattice.
    """
    study_keys = {key: value for key, value in keys.flat.items() if key.startswith("study.")}
    if not study_keys:
        if only is not None:
            raise InputError(f"--nt: {keys.file} has no study keys. Leave the option out.")
        return None
    shared = replace(keys, flat={k: v for k, v in keys.flat.items() if k not in study_keys})
    with keys.explained():
        checked = StudyKeys.model_validate(nest(study_keys | {"seed": keys.flat.get("seed", 1)}))
        _check_shared_keys(shared.flat)
        varying = _keys_per_lattice(checked.study, shared.flat)
    lattices = {}
    for number, label in enumerate(checked.study.labelled):
        own = {key: column[number] for key, column in varying.items() if number < len(column)}
        is_second_volume = number == len(checked.study.extents)
        lattices[label] = _with_more_keys(_for_ratios(shared) if is_second_volume else shared, own)
    seeds = range(checked.seed, checked.seed + checked.study.seeds)
    if only is None:
        return StudyFile(lattices, seeds)
    if only not in lattices:
        raise InputError(f"--nt: {keys.file} has no Nt = {only}. Choose from {[*lattices]}.")
    return StudyFile({only: lattices[only]}, seeds[:1])
