"""Opening, verifying and writing gauge fields on any number of ranks, a small box at a time."""

from __future__ import annotations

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
from hpc_muca.formats import openqcd
from hpc_muca.formats.opening import SINKS, open_gauge_file
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import Box, GaugeSource, boxes, completed
from hpc_muca.parallel.world import World
from hpc_muca.sampling.system import Stored
from hpc_muca.storage import fields
from hpc_muca.storage.directory import (
    DamagedError,
    RunDirectory,
    reserve,
    sync,
    write_whole,
    writing,
)
from hpc_muca.storage.record import UNREADABLE, open_hdf5, read_record

FORMAT_VERSION = 1  # of the notes beside saved fields


class CheckpointSource(GaugeSource):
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

    def combined(self, checksums: Iterable[int]) -> int:
        return sum(checksums) % 2**64


@dataclass(frozen=True)
class FieldChoice:
    """A gauge file, or a field of a run's directory or checkpoint."""

    path: Path
    lattice: Sequence[int] | None = None
    sector: int | None = None
    walker: int = 0

    def open(self) -> GaugeSource:
        path = next(iter(RunDirectory(self.path).records()), self.path)
        if path.name == RunDirectory(path.parent).archive.name:
            raise InputError(
                f"{self.path} is an archive, which has no fields. Give the run itself."
            )
        if os.access(path, os.R_OK) and path.is_file() and h5py.is_hdf5(path):
            return CheckpointSource(path, self)
        return open_gauge_file(path, self.lattice)


def verify(world: World, source: GaugeSource) -> float:
    """Check every link, the checksum and the header. Returns the plaquette. Collective."""
    mine = itertools.islice(boxes(source.lattice), world.rank, None, world.size)
    shares = world.on_all(lambda: source.total(map(source.sums, mine)))
    return world.on_root(lambda: source.verify(source.total(shares)))


@contextlib.contextmanager
def _new_file(
    path: Path, form: str, lattice: Sequence[int], plaquette: float
) -> Iterator[GaugeSink]:
    """It is written aside, so that `path` is either whole or absent."""
    aside = path.with_name(f".{path.name}.partial")
    sink = SINKS[form](aside, lattice, plaquette)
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


@dataclass(frozen=True)
class Converted:
    lattice: Sequence[int]
    plaquette: float
    verified: Sequence[str]
    wrote: str
    note: str | None = None


def convert(world: World, choice: FieldChoice, target: Path, form: str) -> Converted:
    """Collective. All ranks verify, and rank 0 writes."""

    def check() -> GaugeSource:
        if os.path.lexists(target):
            raise InputError(f"{target} exists, and is never overwritten. Choose another name.")
        source = choice.open()
        if form == "openqcd" and not openqcd.is_possible(source.lattice):
            problem = f"has the lattice {list(source.lattice)}"
            raise source.refusal(problem, "openQCD needs even extents from 4 up.")
        return source

    def write() -> None:
        with _new_file(target, form, source.lattice, plaquette) as sink:
            for box in boxes(source.lattice):
                sink.put(box, source.links(box))

    source = world.on_root(check)
    plaquette = verify(world, source)
    world.on_root(write)
    return Converted(source.lattice, plaquette, source.verified, str(target), source.note)


class Export(NamedTuple):
    """A production sample whose field is to be saved."""

    sector: int
    slot: int
    path: Path  # without a suffix
    format: str
    notes: dict[str, Any]


def export(team: World, field: Stored, what: Export) -> None:
    """Stream the field through the team's first rank, and put its notes beside it. Collective."""
    path, notes = (what.path.with_suffix(s) for s in (SINKS[what.format].suffix, ".json"))

    def arrivals() -> Iterator[list]:
        for piece in field.pieces():  # every rank has as many
            for rank in range(team.size):
                yield team.gather(piece if rank == team.rank else None)

    def write() -> None:
        with writing(notes):
            notes.unlink(missing_ok=True)
        with _new_file(path, what.format, field.shape[:4], what.notes["plaquette"]) as sink:
            for box, rows in filter(None, itertools.chain.from_iterable(pieces)):
                sink.put(box, completed(rows))
        contents = {"format_version": FORMAT_VERSION, "file": path.name, **what.notes}
        write_whole(notes, json.dumps(contents, indent=1).encode() + b"\n")

    pieces = arrivals()
    try:
        if team.is_root:
            write()
    finally:  # after a failure, release the other ranks
        for _ in pieces:
            pass
