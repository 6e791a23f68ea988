"""Opening a gauge file, whose format is recognised from its content and not from its name."""

import codecs
import struct
from collections.abc import Callable, Sequence
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.formats import ildg, lime, milc, nersc, openqcd, scidac
from hpc_muca.formats.sink import GaugeSink
from hpc_muca.formats.source import ONLY_SU3, GaugeSource

# The writer of each format that can be written.
SINKS: dict[str, type[GaugeSink]] = {
    "openqcd": openqcd.OpenQcdSink,
    "nersc": nersc.NerscSink,
    "ildg": ildg.IldgSink,
}

# The magic numbers of MILC's other files, with what each file is and the remedy.
_MILC_NUMBERS = {
    (59354, 53546): ("is a gauge file of MILC's versions 1 to 4", milc.RESAVE),
    (12781, 48291): ("is a Wilson propagator from MILC", ONLY_SU3),
    (23209, 230201): ("is a staggered propagator from MILC", ONLY_SU3),
    (0x71626434,): (
        "is a propagator or a field in Fermilab's format",
        "MILC can save a field anew.",
    ),
}
# The first bytes of compressed files, and the programs that write them.
_COMPRESSORS = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"PK\x03\x04": "zip",
}
# The first bytes of every known file that cannot be read, with what it is and the remedy.
_UNSUPPORTED = {
    **{
        magic: (f"is not a gauge file, but packed by {name}", "Unpack it first.")
        for magic, name in _COMPRESSORS.items()
    },
    **{
        struct.pack(f"{order}i", number): explanation
        for numbers, explanation in _MILC_NUMBERS.items()
        for number in numbers
        for order in "><"
    },
    b"version https://git-lfs": ("is a pointer of Git LFS", "Fetch the file with git lfs pull."),
}


def _reader(path: Path, start: bytes) -> Callable[..., GaugeSource]:
    """Return the class that reads a file with these first bytes, or refuse the file."""
    if not start:
        raise InputError(f"{path} is empty. Give the path of a gauge file, or copy it again.")
    if start.removeprefix(codecs.BOM_UTF8).lstrip().upper().startswith(nersc.MAGIC):
        return nersc.NerscSource
    if start.startswith(lime.MAGIC):
        return scidac.ScidacSource
    if start[:4] in milc.MAGICS:
        return milc.MilcSource
    for magic, (problem, remedy) in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise InputError(f"{path} {problem}. {remedy}")
    return openqcd.OpenQcdSource  # the only format without a magic number


def open_gauge_file(path: Path, lattice: Sequence[int] | None = None) -> GaugeSource:
    """Return a reader for a gauge file, after looking at its header and at a few of its links.

    `lattice` gives Nt, Nx, Ny and Nz for a file that lacks them. It must match any that it has.
    """
    try:
        if path.exists() and not path.is_file():  # opening a pipe would wait for ever
            raise InputError(f"{path} is not a plain file. Give the path of a gauge file.")
        with path.open("rb") as file:
            reader = _reader(path, file.read(64))
            file.seek(0)
            source = reader(path, file, path.stat().st_size, lattice)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a gauge file.") from None
    source.detect_antiperiodic_sign()
    return source
