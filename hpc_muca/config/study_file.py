"""A configuration with `study` keys, which stands for one run per lattice and seed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hpc_muca.config.request import GivenKeys
from hpc_muca.errors import InputError
from hpc_muca.schema.config import nest
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.schema.study import Study, StudyKeys

_SECTION = "study."
_OF_ONE_LATTICE = {  # and what a study has instead
    "lattice": "Give study.lattices",
    "beta.": "Give the range as temperature",
    "anchor.beta": "Give anchor.temperature",
    "quarks.masses": "Give a quarks.line of constant physics",
    **dict.fromkeys(
        ("anchor.ln_z1_over_z0", "anchor.error", "start.", "weight.reuse", "charge.bias"),
        "Remove it",
    ),
}


@dataclass(frozen=True)
class StudyFile:
    lattices: Mapping[int, GivenKeys]  # by Nt
    seeds: range

    def members(self) -> dict[tuple[int, int], GivenKeys]:
        """By Nt and seed. One seed of every lattice comes first, which gives an early result."""
        return {
            (nt, seed): _with(keys, {"seed": seed})
            for seed in self.seeds
            for nt, keys in self.lattices.items()
        }


def _with(keys: GivenKeys, more: Mapping[str, Any]) -> GivenKeys:
    sources = dict.fromkeys(more, keys.file) | dict(keys.sources)
    return replace(keys, flat={**keys.flat, **more}, sources=sources)


def _check(shared: Mapping[str, Any]) -> None:
    for key in shared:
        for name, remedy in _OF_ONE_LATTICE.items():
            if key.startswith(name):
                raise KeyProblem(key, f"belongs to one lattice, and this is a study. {remedy}")
    if not any(key.startswith("temperature.") for key in shared):
        raise KeyProblem("temperature", "is missing. Add it with min and max")


def _columns(study: Study, shared: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    """The keys that differ between the lattices, with their value on each."""
    found: dict[str, Sequence[Any]] = {"lattice": study.extents}
    for own, key, column in (
        ("flow_radius", "topology.flow_time", study.flow_times),
        ("updates", "production.updates", study.updates),
        ("anchor_updates", "anchor.updates", study.anchor_updates),
    ):
        if column and key in shared:
            raise KeyProblem(key, f"and study.{own} both give it. Keep one")
        found |= {key: column} if column else {}
    return found


def study_in(keys: GivenKeys, only: int | None = None) -> StudyFile | None:
    """None if the keys describe a single run. With an Nt, it is that lattice's first seed."""
    own = {key: value for key, value in keys.flat.items() if key.startswith(_SECTION)}
    if not own:
        if only is not None:
            raise InputError(f"--nt: {keys.file} has no study keys. Leave the option out.")
        return None
    shared = replace(keys, flat={k: v for k, v in keys.flat.items() if k not in own})
    with keys.explained():
        found = StudyKeys.model_validate(nest(own | {"seed": keys.flat.get("seed", 1)}))
        _check(shared.flat)
        columns = _columns(study := found.study, shared.flat)
    lattices = {
        nt: _with(shared, {key: column[number] for key, column in columns.items()})
        for number, (nt, *_) in enumerate(study.extents)
    }
    seeds = range(found.seed, found.seed + study.seeds)
    if only is None:
        return StudyFile(lattices, seeds)
    if only not in lattices:
        raise InputError(f"--nt: {keys.file} has no Nt = {only}. Choose from {[*lattices]}.")
    return StudyFile({only: lattices[only]}, seeds[:1])
