"""The section that turns a configuration into a study of several lattices."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from hpc_muca.physics.box import spatial_extent
from hpc_muca.schema.sections import Count, KeyProblem, Lattice, Listed, Positive, Section, Seed
from hpc_muca.schema.values import integer

_USUAL_ASPECT = 3.0  # the default Ns/Nt, below which the finite volume distorts χ
NT_LIMIT = 100  # the job script finds Nt in the last two digits of its array index
SECOND_VOLUME = "b"  # what follows Nt in the label of a second volume
# A lattice's label in a study: its Nt, or a text like "8b" for the second volume at that Nt.
Label = int | str


def label(text: object) -> Label:
    """Read the label of one of a study's lattices."""
    word = str(text).strip().lower()
    nt = integer(word.removesuffix(SECOND_VOLUME))
    return f"{nt}{SECOND_VOLUME}" if word.endswith(SECOND_VOLUME) else nt


class Study(Section):
    """The keys of a study. The lattices are given either in full or by Nt and an aspect ratio."""

    nt: Annotated[list[Count], Listed] = Field(default_factory=list)
    aspect: Annotated[Positive, Field(ge=1, le=100)] | None = None
    lattices: list[Lattice] = Field(default_factory=list)
    second_volume: Lattice | None = None
    seeds: Annotated[Count, Field(le=1000)] = 1
    updates: Annotated[list[Count], Listed] = Field(default_factory=list)
    anchor_updates: Annotated[list[Count], Listed] = Field(default_factory=list)
    flow_radius: Annotated[Positive, Field(le=1)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.lattices and (self.nt or self.aspect):
            other = "nt" if self.nt else "aspect"
            raise KeyProblem("lattices", f"and study.{other} both give the lattices. Keep one")
        key = "lattices" if self.lattices else "nt"
        nts = [nt for nt, *_ in self.extents]
        if len(set(nts)) < max(len(nts), 2):
            raise KeyProblem(key, "needs two or more Nt, each once. Write study.nt: [8, 10, 12]")
        if refused := [nt for nt in nts if nt % 2 or not 4 <= nt < NT_LIMIT]:
            raise KeyProblem(key, f"has Nt = {refused[0]}. Make it even, and 4 to {NT_LIMIT - 2}")
        if second := self.second_volume:
            volumes = {nt: math.prod(space) for nt, *space in self.extents}
            if second[0] not in volumes:
                raise KeyProblem("second_volume", f"has Nt = {second[0]}. Give it one of {nts}")
            if volumes[second[0]] == math.prod(second[1:]):
                raise KeyProblem(
                    "second_volume", "has the first one's volume. Give it other spatial extents"
                )
        for key, count in ("updates", len(self.labelled)), ("anchor_updates", len(nts)):
            if len(getattr(self, key)) not in (0, count):
                last = ", the last for the second volume" if count > len(nts) else ""
                raise KeyProblem(key, f"needs one number per lattice, so {count}{last}. Mend it")
        return self

    @property
    def extents(self) -> list[list[int]]:
        """The extents of each lattice of the limit, in whichever way they were given."""
        aspect = self.aspect or _USUAL_ASPECT
        return self.lattices or [[nt, *[spatial_extent(nt, aspect)] * 3] for nt in self.nt]

    @property
    def labelled(self) -> dict[Label, list[int]]:
        """The extents of those lattices and then of any second volume, by their labels."""
        lattices: dict[Label, list[int]] = {extents[0]: extents for extents in self.extents}
        if second := self.second_volume:
            lattices[f"{second[0]}{SECOND_VOLUME}"] = second
        return lattices

    @property
    def flow_times(self) -> list[float]:
        """Each lattice's flow time t with √(8t) T = `flow_radius`, or none without that key."""
        radius, lattices = self.flow_radius, self.labelled.values()
        return [round((radius * nt) ** 2 / 8, 10) for nt, *_ in lattices] if radius else []


class StudyKeys(Section):
    """The keys that say which runs a study consists of."""

    study: Study
    seed: Seed = 1  # the first of the consecutive seeds
