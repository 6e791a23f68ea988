"""A whole configuration, and its keys in dotted form such as `update.steps`."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from hpc_muca.schema import sections
from hpc_muca.schema.facts import Fact, key_facts
from hpc_muca.schema.sections import Keyword, Range, Section

# These combinations of facts mark the keys that choose the algorithm, that also hold for an anchor,
# that concern only the running job, and that change the results but not the ensembles.
_ALGORITHM = Fact.TECHNICAL | Fact.HOW_IT_SAMPLES
_FOR_ANCHOR_TOO = Fact.TECHNICAL | Fact.PASSED_TO_ANCHOR
_OF_THE_JOB = _FOR_ANCHOR_TOO | Fact.MAY_CHANGE
_OF_THE_RESULTS = Fact.TECHNICAL | Fact.MAY_CHANGE | Fact.SHAPES_RESULTS


class Config(Section):
    """The values of all keys. It cannot be changed; `with_keys` gives a changed copy.

    Once `config.resolving` has completed it, `beta` is always set, and `temperature` never is.
    """

    method: Annotated[
        Literal["multicanonical", "slope", "charge"], Keyword, _ALGORITHM | Fact.MERGED_RUNS_SHARE
    ] = "multicanonical"
    estimator: Annotated[
        Literal["improved", "control_variate", "plain", "local"], Keyword, _ALGORITHM
    ] = "improved"
    model: Annotated[Literal["su3", "gaussian"], Keyword] = "su3"
    action: Annotated[Literal["wilson", "symanzik"], Keyword] = "wilson"
    quarks: sections.Quarks | None = None
    lattice: Annotated[sections.Lattice | None, Fact.PASSED_TO_ANCHOR] = None
    beta: Annotated[Range | None, Fact.TECHNICAL | Fact.SHAPES_RESULTS] = None
    temperature: Annotated[Range | None, Field(exclude=True)] = None
    seed: Annotated[sections.Seed, _FOR_ANCHOR_TOO] = 1
    plots: Annotated[sections.Switch, _OF_THE_JOB] = True
    observables: Annotated[sections.Observables, Fact.TECHNICAL] = Field(default_factory=list)
    update: Annotated[sections.Updating, _ALGORITHM] = sections.Updating()
    solver: Annotated[sections.Solver, _FOR_ANCHOR_TOO] = sections.Solver()
    topology: Annotated[sections.Topology, Fact.HOW_IT_SAMPLES] = sections.Topology()
    start: Annotated[sections.Start, _FOR_ANCHOR_TOO] = sections.Start()
    thermalisation: Annotated[sections.Thermalisation, _FOR_ANCHOR_TOO] = sections.Thermalisation()
    weight: Annotated[sections.WeightBuilding, _ALGORITHM] = sections.WeightBuilding()
    local: Annotated[sections.Local, _OF_THE_RESULTS | Fact.MULTICANONICAL | Fact.SLOPE] = (
        sections.Local()
    )
    slope: Annotated[sections.Slope, _ALGORITHM | Fact.SLOPE] = sections.Slope()
    charge: Annotated[sections.Charge, _ALGORITHM | Fact.CHARGE | Fact.PASSED_TO_ANCHOR] = (
        sections.Charge()
    )
    anchor: Annotated[sections.Anchor | None, _OF_THE_RESULTS] = None
    production: Annotated[sections.Production, _OF_THE_RESULTS] = sections.Production()
    save: Annotated[sections.Saving, Fact.TECHNICAL | Fact.MAY_CHANGE] = sections.Saving()
    scale: Annotated[sections.ScaleTable, _OF_THE_JOB | _OF_THE_RESULTS | Fact.NEEDS_LATTICE] = (
        sections.ScaleTable()
    )
    axion: Annotated[sections.Axion, _OF_THE_JOB | _OF_THE_RESULTS] = sections.Axion()
    checkpoint: Annotated[sections.Checkpointing, _OF_THE_JOB] = sections.Checkpointing()
    parallel: Annotated[sections.Parallel, _OF_THE_JOB] = sections.Parallel()
    gaussian: sections.Gaussian | None = None

    @property
    def range(self) -> Range:
        """The range of couplings of a complete configuration."""
        assert self.beta
        return self.beta

    @property
    def extents(self) -> list[int]:
        """The extents Nt, Nx, Ny and Nz, in a model that has a lattice."""
        assert self.lattice
        return self.lattice

    @property
    def flat(self) -> dict[str, Any]:
        """The value of every dotted key that has one."""
        return {key: value for key, value in dotted_items(self.model_dump()) if value is not None}

    @classmethod
    def has_fact(cls, key: str, fact: Fact) -> bool:
        """Return whether a dotted key has this fact, or any of them if `fact` combines several."""
        return bool(key_facts(cls)[key] & fact)

    def values_with(self, fact: Fact) -> dict[str, Any]:
        """Return the value of every dotted key that has this fact."""
        return {key: value for key, value in self.flat.items() if self.has_fact(key, fact)}

    @property
    def physics(self) -> dict[str, Any]:
        """The keys that decide the ensembles. Only runs that agree in all of them are joined."""
        ignored = Fact.TECHNICAL
        if not self.topology.constrained:  # no sectors are checked
            ignored |= Fact.DEFINES_SECTORS
        return {key: value for key, value in self.flat.items() if not self.has_fact(key, ignored)}

    def with_keys(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy in which these dotted keys or whole sections have other values.

        The values are taken as they are, without being checked.
        """
        return reduce(lambda config, change: config.with_value(*change), changes.items(), self)


def dotted_items(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of some nested dictionaries, with its dotted key."""
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from dotted_items(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Turn dotted keys back into nested dictionaries."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        *parents, name = key.split(".")
        section = reduce(lambda branch, part: branch.setdefault(part, {}), parents, tree)
        section[name] = value
    return tree
