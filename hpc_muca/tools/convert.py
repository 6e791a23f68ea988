"""The `convert` command, which checks a gauge field and writes it in another format."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.formats import openqcd
from hpc_muca.formats.source import GaugeSource, boxes
from hpc_muca.parallel.world import World
from hpc_muca.storage.gauge_files import FieldChoice, new_gauge_file, verify


@dataclass(frozen=True)
class Converted:
    """What `convert` reports about a field that it has written."""

    lattice: Sequence[int]
    plaquette: float  # the mean Re tr P / 3
    verified: Sequence[str]  # the names of the original file's numbers that its links matched
    wrote: str  # the path of the new file
    note: str | None = None  # what the user should know about how the original was read


def convert(world: World, choice: FieldChoice, target: Path, form: str) -> Converted:
    """Write the chosen field to the new file `target`, in the format named `form`. Collective.

    All ranks share the work of verifying the field, and then rank 0 writes it.
    """

    def open_source() -> GaugeSource:
        if os.path.lexists(target):
            raise InputError(f"{target} exists, and is never overwritten. Choose another name.")
        source = choice.open()
        if form == "openqcd" and not openqcd.is_possible(source.lattice):
            raise source.refusal(
                f"has the lattice {list(source.lattice)}", "openQCD needs even extents from 4 up."
            )
        return source

    def write() -> None:
        with new_gauge_file(target, form, source.lattice, plaquette) as sink:
            for box in boxes(source.lattice):
                sink.put(box, source.links(box))

    source = world.on_root(open_source)
    plaquette = verify(world, source)
    world.on_root(write)
    return Converted(source.lattice, plaquette, source.verified, str(target), source.note)
