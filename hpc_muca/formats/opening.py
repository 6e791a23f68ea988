"""Telling the formats apart, by content."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Sequence
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.formats import ildg, lime, milc, nersc, openqcd, scidac
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import ONLY_SU3, GaugeSource

SINKS: dict[str, type[GaugeSink]] = {
    "openqcd": openqcd.OpenQcdSink,
    "nersc": nersc.NerscSink,
    "ildg": ildg.IldgSink,
}

_MILC_NUMBERS = {
    (59354, 53546): ("is a gauge file of MILC's versions 1 to 4", milc.RESAVE),
    (12781, 48291): ("is a Wilson propagator from MILC", ONLY_SU3),
    (23209, 230201): ("is a staggered propagator from MILC", ONLY_SU3),
    (0x71626434,): (
        "is a propagator or a field in Fermilab's format",
        "MILC can save a field anew.",
    ),
}
_PACKERS = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"PK\x03\x04": "zip",
}
# How files begin that are not read, with what they are and the remedy.
_STRANGERS = {
    **{
        magic: (f"is not a gauge file, but packed by {name}", "Unpack it first.")
        for magic, name in _PACKERS.items()
    },
    **{
        number.to_bytes(4, order): words
        for numbers, words in _MILC_NUMBERS.items()
        for number in numbers
        for order in milc.BYTE_ORDERS
    },
    b"version https://git-lfs": ("is a pointer of Git LFS", "Fetch the file with git lfs pull."),
}


def _reader(path: Path, start: bytes) -> Callable[..., GaugeSource]:
    if not start:
        raise InputError(f"{path} is empty. Give the path of a gauge file, or copy it again.")
    if start.removeprefix(codecs.BOM_UTF8).lstrip().upper().startswith(nersc.MAGIC):
        return nersc.NerscSource
    if start.startswith(lime.MAGIC):
        return scidac.ScidacSource
    if start[:4] in milc.MAGICS:
        return milc.MilcSource
    for magic, (problem, remedy) in _STRANGERS.items():
        if start.startswith(magic):
            raise InputError(f"{path} {problem}. {remedy}")
    return openqcd.OpenQcdSource  # which has no magic number


def open_gauge_file(path: Path, lattice: Sequence[int] | None = None) -> GaugeSource:
    """`lattice` stands in for extents that the file lacks, and must match any that it has."""
    try:
        if path.exists() and not path.is_file():  # opening a pipe would wait for ever
            raise InputError(f"{path} is not a plain file. Give the path of a gauge file.")
        with path.open("rb") as file:
            reader = _reader(path, file.read(64))
            file.seek(0)
            source = reader(path, file, path.stat().st_size, lattice)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a gauge file.") from None
    source.find_sign()
    return source
