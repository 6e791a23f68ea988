"""The section that turns a configuration into a study of several lattices."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from hpc_muca.schema.sections import Count, KeyProblem, Lattice, Listed, Positive, Section, Seed

_USUAL_ASPECT = 3.0  # the default Ns/Nt, below which the finite volume distorts χ
NT_LIMIT = 100  # the job script finds Nt in the last two digits of its array index


class Study(Section):
    """The keys of a study. The lattices are given either in full or by Nt and an aspect ratio."""

    nt: Annotated[list[Count], Listed] = Field(default_factory=list)
    aspect: Annotated[Positive, Field(ge=1, le=100)] | None = None
    lattices: list[Lattice] = Field(default_factory=list)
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
        for key in ("updates", "anchor_updates"):
            if len(getattr(self, key)) not in (0, len(nts)):
                raise KeyProblem(key, f"needs one number per lattice, so {len(nts)}. Mend it")
        return self

    @property
    def extents(self) -> list[list[int]]:
        """The extents of each lattice, in whichever way they were given."""
        aspect = self.aspect or _USUAL_ASPECT
        return self.lattices or [
            [nt, *[2 * math.ceil(round(aspect * nt / 2, 6))] * 3] for nt in self.nt
        ]

    @property
    def flow_times(self) -> list[float]:
        """Each lattice's flow time t with √(8t) T = `flow_radius`, or none without that key."""
        radius = self.flow_radius
        return [round((radius * nt) ** 2 / 8, 10) for nt, *_ in self.extents] if radius else []


class StudyKeys(Section):
    """The keys that say which runs a study consists of."""

    study: Study
    seed: Seed = 1  # the first of the consecutive seeds
