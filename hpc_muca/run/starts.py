"""The user's own starting fields."""

from __future__ import annotations

from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.formats.source import GaugeSource
from hpc_muca.models.gauge_facts import sector_of
from hpc_muca.run.directory import RunDirectory
from hpc_muca.run.gauge_files import Choice
from hpc_muca.run.measure import measure
from hpc_muca.run.record import newest_record
from hpc_muca.run.request import Request
from hpc_muca.run.world import World
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS


def starting_fields(world: World, request: Request, place: RunDirectory) -> dict[int, GaugeSource]:
    """By sector, those that the run has yet to read, verified and in their sectors. Collective."""
    config, found = request.config, {}

    def waiting() -> list[int]:
        if not place.checkpoints():
            return list(SECTORS)
        states = newest_record(place, lambda _: None).state.sectors
        return [sector for sector in SECTORS if states[sector].fixed_runs[0].start == 0]

    paths, topology = (config.start.q0, config.start.q1), config.topology
    for sector in world.on_root(waiting) if any(paths) else ():
        if not (path := paths[sector]):
            continue
        where = f"{request.source}: start.q{sector}"
        choice = Choice(Path(path).expanduser(), config.lattice, sector)
        try:
            charge = measure(world, choice, topology.flow_time, topology.flow_step)[
                "improved_charge"
            ]
            found[sector] = world.on_root(choice.open)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if topology.constrained and sector_of(charge, topology.threshold) != sector:
            raise InputError(
                f"{where}: {path} has Q = {charge:.2f} after the flow, and so is not in "
                f"{SECTOR_NAMES[sector]}. Choose another file, or leave the key out."
            )
    return found
