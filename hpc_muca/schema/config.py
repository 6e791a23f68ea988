"""A whole configuration, and its keys in dotted form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, Field

from hpc_muca.schema import sections
from hpc_muca.schema.sections import Keyword, Range, Section

# These keys, and the sections that end in a dot, are known to leave the ensembles as they are.
# Any other key counts as physics, so runs that differ in a new one are never joined by oversight.
NOT_PHYSICS = (
    *("method", "estimator", "seed", "plots", "topology.check_every", "topology.block_lengths"),
    *("beta.", "update.", "start.", "thermalisation.", "weight.", "local.", "slope.", "charge."),
    *("anchor.", "production.", "save.", "scale.", "axion.", "checkpoint.", "parallel."),
    *("solver.", "observables", "topology.edge_moves"),
)
FLOW_KEYS = (  # they define the sectors
    "topology.flow_time",
    "topology.flow_integrator",
    "topology.flow_step",
    "topology.threshold",
)


class Config(Section):
    """Once `config.resolving` has completed it, `beta` is always set, and `temperature` never."""

    method: Annotated[Literal["multicanonical", "slope", "charge"], Keyword] = "multicanonical"
    estimator: Annotated[sections.Estimator, Keyword] = "improved"
    model: Annotated[Literal["su3", "gaussian"], Keyword] = "su3"
    action: Annotated[Literal["wilson", "symanzik"], Keyword] = "wilson"
    quarks: sections.Quarks | None = None
    lattice: sections.Lattice | None = None
    beta: Range | None = None
    temperature: Range | None = Field(default=None, exclude=True)
    seed: sections.Seed = 1
    plots: sections.Switch = True
    observables: sections.Observables = Field(default_factory=list)
    update: sections.Updating = sections.Updating()
    solver: sections.Solver = sections.Solver()
    topology: sections.Topology = sections.Topology()
    start: sections.Start = sections.Start()
    thermalisation: sections.Thermalisation = sections.Thermalisation()
    weight: sections.WeightBuilding = sections.WeightBuilding()
    local: sections.Local = sections.Local()
    slope: sections.Slope = sections.Slope()
    charge: sections.Charge = sections.Charge()
    anchor: sections.Anchor | None = None
    production: sections.Production = sections.Production()
    save: sections.Saving = sections.Saving()
    scale: sections.ScaleTable = sections.ScaleTable()
    axion: sections.Axion = sections.Axion()
    checkpoint: sections.Checkpointing = sections.Checkpointing()
    parallel: sections.Parallel = sections.Parallel()
    gaussian: sections.Gaussian | None = None

    @property
    def range(self) -> Range:
        assert self.beta
        return self.beta

    @property
    def extents(self) -> list[int]:
        assert self.lattice
        return self.lattice


def schema_keys(model: type[BaseModel] = Config, prefix: str = "") -> Iterator[str]:
    """Every dotted key that takes a value."""
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        section = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
        yield from schema_keys(section, f"{prefix}{name}.") if section else [prefix + name]


def dotted_items(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from dotted_items(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def flatten(config: Config) -> dict[str, Any]:
    """Dotted key → value, for every key that has one."""
    return {key: value for key, value in dotted_items(config.model_dump()) if value is not None}


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        *sections, name = key.split(".")
        reduce(lambda branch, part: branch.setdefault(part, {}), sections, tree)[name] = value
    return tree


def is_among(key: str, names: Iterable[str]) -> bool:
    """Whether a key is one of these, or lies in one of these sections, which end in a dot."""
    return any(key.startswith(name) if name.endswith(".") else key == name for name in names)
