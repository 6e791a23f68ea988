"""The command `measure`: the observables of gauge files, and the scales of their gradient flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_muca.errors import InputError
from hpc_muca.parallel.world import World
from hpc_muca.physics.flows import Flow
from hpc_muca.physics.sea_quarks import SeaQuarks
from hpc_muca.run.gauge_measurement import FieldMeasurements, measure_along_flow
from hpc_muca.storage.gauge_files import FieldChoice
from hpc_muca.tools.flow_scales import FlowScales, flow_scales

_HISTORY_SPACING = 0.05  # in flow time


@dataclass(frozen=True)
class Measurement(FieldMeasurements):
    """The measurements of one field, with the scales of its flow if it is the only one."""

    scales: FlowScales | None = None


@dataclass(frozen=True)
class Measurements:
    """Of the fields of one ensemble."""

    lattice: Sequence[int]
    files: Sequence[str]
    fields: Sequence[Measurement]
    scales: FlowScales | None = None


def measure_all(
    world: World, choices: Sequence[FieldChoice], how: Flow, sea: SeaQuarks | None
) -> Measurement | Measurements:
    """With the history of the flow, if there is one. Collective."""
    files = world.on_root(lambda: [choice.open() for choice in choices])
    for file in files:
        if list(file.lattice) != list(files[0].lattice):
            problem = f"has the lattice {list(file.lattice)}, unlike {files[0].path}"
            raise file.refusal(problem, "Measure one ensemble at a time.")
    pairs = [measure_along_flow(world, file, how, sea, _history_steps(how)) for file in files]
    found, scales = [Measurement(**vars(values)) for values, _ in pairs], None
    if len(steps := _history_steps(how)) > 2:
        scales = flow_scales(steps * (how.time / how.steps), np.array([e for _, e in pairs]))
    if len(found) == 1:
        return replace(found[0], scales=scales)
    if len({each.action for each in found}) < len(found):
        raise InputError("one field is given twice, which would shrink the errors. Leave it out.")
    return Measurements(files[0].lattice, [str(file.path) for file in files], found, scales)


def _history_steps(how: Flow) -> np.ndarray:
    """The numbers of steps after which E is measured."""
    stride = max(round(_HISTORY_SPACING / how.largest_step), 1)
    return np.unique([*range(0, how.steps, stride), how.steps])
