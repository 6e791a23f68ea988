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

_HISTORY_SPACING = 0.05  # the flow time between two measurements of the energy density E


@dataclass(frozen=True)
class Measurement(FieldMeasurements):
    """The measurements of one field, with the scales of its flow if it is the only one."""

    scales: FlowScales | None = None


@dataclass(frozen=True)
class Measurements:
    """The measurements of several fields of one ensemble, with the scales of their mean flow."""

    lattice: Sequence[int]
    files: Sequence[str]
    fields: Sequence[Measurement]
    scales: FlowScales | None = None


def measure_all(
    world: World, choices: Sequence[FieldChoice], flow: Flow, sea: SeaQuarks | None
) -> Measurement | Measurements:
    """Measure each field after the gradient flow, and its quarks too if `sea` is given.

    If the flow is long enough, the result also has t²E(t) and the scales t₀ and w₀. Collective.
    """
    files = world.on_root(lambda: [choice.open() for choice in choices])
    for file in files:
        if list(file.lattice) != list(files[0].lattice):
            problem = f"has the lattice {list(file.lattice)}, unlike {files[0].path}"
            raise file.refusal(problem, "Measure one ensemble at a time.")
    stride = max(round(_HISTORY_SPACING / flow.largest_step), 1)
    steps = np.unique([*range(0, flow.steps, stride), flow.steps])  # E is measured after these
    results = [measure_along_flow(world, file, flow, sea, steps) for file in files]
    fields = [Measurement(**vars(values)) for values, _ in results]
    energies = np.array([history for _, history in results])
    scales = flow_scales(steps * (flow.time / flow.steps), energies) if len(steps) > 2 else None
    if len(fields) == 1:
        return replace(fields[0], scales=scales)
    if len({field.action for field in fields}) < len(fields):
        raise InputError("one field is given twice, which would shrink the errors. Leave it out.")
    return Measurements(files[0].lattice, [str(file.path) for file in files], fields, scales)
