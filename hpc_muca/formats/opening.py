"""Telling the formats apart, by content."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.formats import ildg, nersc, openqcd
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import GaugeSource

SINKS: dict[str, type[GaugeSink]] = {
    "openqcd": openqcd.OpenQcdSink,
    "nersc": nersc.NerscSink,
    "ildg": ildg.IldgSink,
}


def open_gauge_file(path: Path, lattice: Sequence[int] | None = None) -> GaugeSource:
    """`lattice` stands in for extents that the file lacks, and must match any that it has."""
    try:
        if path.exists() and not path.is_file():  # opening a pipe would wait for ever
            raise InputError(f"{path} is not a plain file. Give the path of a gauge file.")
        with path.open("rb") as file:
            start, arguments = file.read(64), (path, file, path.stat().st_size, lattice)
            file.seek(0)
            if start.lstrip().startswith(nersc.MAGIC):
                return nersc.NerscSource(*arguments)
            if start.startswith(ildg.MAGIC):
                return ildg.IldgSource(*arguments)
            return openqcd.OpenQcdSource(*arguments)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a gauge file.") from None
