"""Opening, verifying and writing gauge fields on any number of ranks, a small box at a time."""

import contextlib
import itertools
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpc_muca.errors import InputError
from hpc_muca.formats.opening import SINKS, open_gauge_file
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import Box, GaugeSource, boxes, with_third_row
from hpc_muca.parallel.world import World
from hpc_muca.sampling.system import DistributedField
from hpc_muca.storage import fields
from hpc_muca.storage.directory import (
    DamagedError,
    RunDirectory,
    reserve,
    sync,
    write_atomically,
    writing,
)
from hpc_muca.storage.record import UNREADABLE, open_hdf5, read_record

FORMAT_VERSION = 1  # the version of the JSON notes beside saved fields


@dataclass(frozen=True)
class FieldChoice:
    """The field that a user asks for, in a gauge file, a run's directory or a checkpoint."""

    path: Path
    lattice: Sequence[int] | None = None  # Nt, Nx, Ny and Nz, which must match any in the file
    sector: int | None = None  # needed for a checkpoint, and ignored for a gauge file
    walker: int = 0  # the slot of the field within that sector of a checkpoint

    def open(self) -> GaugeSource:
        """Return a reader for the field, which is not yet verified.

        A run's directory stands for its newest checkpoint.
        """
        path = next(iter(RunDirectory(self.path).records()), self.path)
        if path.name == RunDirectory(path.parent).archive.name:
            raise InputError(
                f"{self.path} is an archive, which has no fields. Give the run itself."
            )
        if os.access(path, os.R_OK) and path.is_file() and h5py.is_hdf5(path):
            return CheckpointSource(path, self)
        return open_gauge_file(path, self.lattice)


class CheckpointSource(GaugeSource):
    """The reader of one walker's field in a checkpoint of this program."""

    format = "checkpoint"

    def __init__(self, path: Path, choice: FieldChoice) -> None:
        super().__init__(path)
        with contextlib.suppress(*UNREADABLE), open_hdf5(path, "r") as file:
            if "record" not in file and "format_version" not in file.attrs:
                raise self.refusal(
                    "is an HDF5 file, but no checkpoint of this program",
                    "Save the field as an openQCD, NERSC, ILDG, SciDAC or MILC file.",
                )
        try:
            record = read_record(path)
        except DamagedError as error:
            raise InputError(f"{error}. Give a gauge file, or another checkpoint.") from None
        if not record.config.lattice:
            raise self.refusal("is of the Gaussian model", "It has no gauge field.")
        if choice.sector is None:
            raise self.refusal("has a field for each sector", "Add --sector 0 or --sector 1.")
        self.set_lattice(record.config.lattice, given=choice.lattice)
        walkers = record.state.sectors[choice.sector].walkers
        if not 0 <= choice.walker < len(walkers):
            raise self.refusal(f"has walkers 0 to {len(walkers) - 1}", "Choose one of them.")
        if not walkers[choice.walker].position.updates:
            raise self.refusal("has yet to start that chain", "Let the run go on.")
        self._name, self._slot = fields.dataset_name(choice.sector), choice.walker
        self.checksum = record.checksums[choice.sector][choice.walker]

    def _read(self, box: Box) -> np.ndarray:
        try:
            with open_hdf5(self.path, "r") as file:
                return np.array(file[self._name][(self._slot, *box)])
        except UNREADABLE:
            raise self.refusal("is cut short or unreadable") from None

    def checksums_of(self, box: Box) -> Sequence[int]:
        return [fields.checksum(self.lattice, box, self._read(box))]

    def combine_checksums(self, checksums: Iterable[int]) -> int:
        return sum(checksums) % 2**64


def verify(world: World, source: GaugeSource) -> float:
    """Check every link, the checksum and the header, and return the mean plaquette. Collective."""
    own_boxes = itertools.islice(boxes(source.lattice), world.rank, None, world.size)
    shares = world.on_all(lambda: source.total(map(source.sums, own_boxes)))
    return world.on_root(lambda: source.verify(source.total(shares)))


@contextlib.contextmanager
def new_gauge_file(
    path: Path, format: str, lattice: Sequence[int], plaquette: float
) -> Iterator[GaugeSink]:
    """Yield a writer for a new gauge file, which the caller fills with all the links.

    The file is written under another name and then renamed, so `path` is either whole or absent.
    """
    aside = path.with_name(f".{path.name}.partial")
    sink = SINKS[format](aside, lattice, plaquette)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            reserve(aside, sink.size)
            yield sink
            sink.finish()
            sync(aside)
            aside.replace(path)
        finally:
            aside.unlink(missing_ok=True)


class Export(NamedTuple):
    """A production sample whose field is to be saved."""

    sector: int
    slot: int
    path: Path  # the name of the gauge file and of its notes, without a suffix
    format: str
    notes: dict[str, Any]  # the contents of the JSON notes, which must include the plaquette


def export(team: World, field: DistributedField, what: Export) -> None:
    """Save a field as a gauge file, with its notes in a JSON file beside it. Collective.

    The pieces of the field pass through the team's first rank, one at a time.
    """
    path, notes = what.path.with_suffix(SINKS[what.format].suffix), what.path.with_suffix(".json")

    def arrivals() -> Iterator[list[tuple[Box, np.ndarray] | None]]:
        """Gather one rank's piece at each step. All ranks must run through all the steps."""
        for piece in field.pieces():  # every rank has the same number of pieces
            for rank in range(team.size):
                yield team.gather(piece if rank == team.rank else None)

    def write() -> None:
        with writing(notes):
            notes.unlink(missing_ok=True)
        with new_gauge_file(path, what.format, field.shape[:4], what.notes["plaquette"]) as sink:
            for box, rows in filter(None, itertools.chain.from_iterable(pieces)):
                sink.put(box, with_third_row(rows))
        contents = {"format_version": FORMAT_VERSION, "file": path.name, **what.notes}
        write_atomically(notes, json.dumps(contents, indent=1).encode() + b"\n")

    pieces = arrivals()
    try:
        if team.is_root:
            write()
    finally:  # after a failure, release the other ranks
        for _ in pieces:
            pass
