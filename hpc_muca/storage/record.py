"""The part of a checkpoint that is not fields. Reading it needs no MPI. See `docs/files.md`."""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

import h5py
import numpy as np
from pydantic import TypeAdapter

from hpc_muca import __version__
from hpc_muca.errors import InputError, Note
from hpc_muca.methods.registry import METHODS
from hpc_muca.sampling.state import AnyRunState, StateT
from hpc_muca.schema.config import Config
from hpc_muca.storage.directory import DamagedError, RunDirectory, unreadable
from hpc_muca.storage.migrations import migrated
from hpc_muca.storage.samples import Extent

FORMAT_VERSION = 4
T = TypeVar("T")
Fingerprint = list[list[float]]  # a function's values in several calls on each trial field

# This version of HDF5's format checksums its metadata. Its file locks fail on Lustre and NFS.
HDF5_FORMAT = ("v110", "v110")
UNREADABLE = (OSError, RuntimeError, KeyError, ValueError)  # what h5py raises on a damaged file


@dataclass
class Record(Generic[StateT]):
    config: Config
    given: list[str]  # the keys that the user set
    state: StateT  # of the method's own type
    samples: list[Extent] = field(default_factory=lambda: [Extent(), Extent()])
    checksums: list[list[int]] = field(default_factory=list)  # of each field, by sector and slot
    updates_per_second: float | None = None  # of all chains together
    rounds: int = 0  # of work so far: any progress raises it
    finished: bool = False  # results.json is written, and nothing is left to do
    readings: list[Extent] = field(default_factory=lambda: [Extent(), Extent()])
    shells: list[Extent] = field(default_factory=lambda: [Extent(), Extent()])
    core_seconds: float | None = None  # of all rounds so far; unknown if begun before format 3
    automatic: list[str] = field(default_factory=list)  # the keys that were `auto` at the start
    # Of the user's own functions, by name. A run that was stored before format 4 has none.
    fingerprints: dict[str, Fingerprint] = field(default_factory=dict)


AnyRecord = Record[AnyRunState]


@cache
def _adapter(method: str) -> TypeAdapter[AnyRecord]:
    generic: Any = Record
    return TypeAdapter(generic[METHODS[method].sampling.state_type])


def open_hdf5(path: Path, mode: str) -> Any:
    return h5py.File(path, mode, libver=HDF5_FORMAT, locking=False)


def encode(record: AnyRecord) -> np.ndarray:
    text = json.dumps(_adapter(record.config.method).dump_python(record), allow_nan=False)
    return np.frombuffer(text.encode(), np.uint8)


def write_record(file: Any, encoded: np.ndarray) -> None:
    file.attrs["format"] = np.bytes_("hpc_muca checkpoint")
    file.attrs["format_version"] = FORMAT_VERSION
    file.attrs["program_version"] = np.bytes_(__version__)
    file.create_dataset("record", data=encoded).attrs["crc32"] = zlib.crc32(encoded.tobytes())


def read_record(path: Path) -> AnyRecord:
    try:
        with open_hdf5(path, "r") as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and this hpc_muca reads up to {FORMAT_VERSION}. "
                    "Upgrade it."
                )
            text, crc = file["record"][()].tobytes(), file["record"].attrs["crc32"]
    except UNREADABLE as error:
        raise unreadable(path, error) from None
    if zlib.crc32(text) != crc:
        raise DamagedError(f"{path} fails its checksum")
    contents = migrated(json.loads(text), version)
    return _adapter(contents["config"]["method"]).validate_python(contents)


def from_newest(
    directory: RunDirectory,
    paths: list[Path],
    use: Callable[[Path], T],
    note: Note,
) -> T:
    """Apply `use` to the first of these checkpoints for which it finds no damage."""
    if not paths:
        raise InputError(f"{directory} holds no checkpoint. Give the --output directory of a run.")
    problems: list[str] = []
    for path in paths:
        try:
            result = use(path)
        except DamagedError as error:
            problems.append(str(error))
            continue
        if problems:
            note(f"{problems[0]}; going on from the previous checkpoint, {path}")
        return result
    raise InputError(
        f"{' and '.join(dict.fromkeys(problems))}, so {directory} has no usable checkpoint. "
        "Restore it from a backup, or choose another --output. If only its samples are damaged, "
        "analyze still reads those that are intact."
    )


def newest_record(directory: RunDirectory, note: Note) -> AnyRecord:
    return from_newest(directory, directory.records(), read_record, note)
