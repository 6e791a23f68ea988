"""The user's own starting fields."""

from __future__ import annotations

from hpc_muca.config.request import Request
from hpc_muca.errors import InputError, Note
from hpc_muca.formats.source import GaugeSource
from hpc_muca.parallel.world import World
from hpc_muca.run.measure import measure
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS
from hpc_muca.schema.config import Config
from hpc_muca.schema.values import at_home
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.gauge_files import FieldChoice
from hpc_muca.theories.yang_mills.facts import sector_of


def starting_fields(
    world: World, request: Request, place: RunDirectory, note: Note
) -> dict[int, GaugeSource]:
    """By sector, verified and in their sectors. A checkpoint has its own copies. Collective."""
    config, found = request.config, {}
    paths, topology = (config.start.q0, config.start.q1), config.topology
    for sector in () if world.on_root(place.checkpoints) else SECTORS:
        if not (path := paths[sector]):
            continue
        where = f"{request.source}: start.q{sector}"
        choice = FieldChoice(at_home(path), config.lattice, sector)
        try:
            charge = measure(world, choice, topology.flow).improved_charge
            found[sector] = world.on_root(choice.open)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if found[sector].note and world.is_root:
            note(f"{where}: {found[sector].note}")
        if topology.constrained and sector_of(charge, topology.threshold) != sector:
            raise InputError(
                f"{where}: {path} has Q = {charge:.2f} after the flow, and so is not in "
                f"{SECTOR_NAMES[sector]}. Choose another file, or leave the key out."
            )
    return found


def forget_missing_starts(config: Config, note: Note) -> None:
    """For an anchor that is added to a run, long after that has read its starting fields."""
    for key, path in config.start:
        if path and not at_home(path).exists():
            note(f"start.{key}: {path} is gone, so the anchor makes its own start")
            setattr(config.start, key, None)
