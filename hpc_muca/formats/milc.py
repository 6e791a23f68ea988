"""Reading MILC's own gauge files, from its version 5 on: 96 bytes of header, then the links."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpc_muca.formats.checksums import rotated_xor_sums
from hpc_muca.formats.layouts import LinkRegion, MatrixLayout
from hpc_muca.formats.lexical import LexicalSource
from hpc_muca.formats.source import Box

# The first four bytes of a file, and the byte order that they reveal.
MAGICS = {struct.pack(f"{order}i", 20103): order for order in "><"}
RESAVE = "Load it with MILC, and save it with save_serial."
_HEADER = "4x4i64xi2I"  # magic number; Nx, Ny, Nz and Nt; date; order of the sites; two checksums
_HEADER_BYTES = struct.calcsize(f"={_HEADER}")


class MilcSource(LexicalSource):
    """The reader of a MILC file, in either byte order and either precision."""

    format = "milc"

    def __init__(self, path: Path, file: BinaryIO, size: int, given: Sequence[int] | None) -> None:
        super().__init__(path)
        if len(header := file.read(_HEADER_BYTES)) < _HEADER_BYTES:
            raise self.refusal("begins like a MILC file, but ends within its header")
        order = MAGICS[header[:4]]
        *space, time, has_site_list, sum29, sum31 = struct.unpack(order + _HEADER, header)
        self.set_lattice([time, *space], given=given)
        if has_site_list:
            raise self.refusal("is a checkpoint of MILC, with its sites in node order", RESAVE)
        self.checksum = (sum29 << 32 | sum31) or None  # zero means that none was computed
        stated = [MatrixLayout(f"{order}c8"), MatrixLayout(f"{order}c16")]
        self._find_links(file, LinkRegion(_HEADER_BYTES, size - _HEADER_BYTES), stated)

    def checksums_of(self, box: Box) -> Sequence[int]:
        """Return MILC's checksum of a box, which is formed from the 32-bit words of its links."""
        words = self._links.words(box)
        per_site = words.shape[-1]
        positions = self._links.site_numbers(box)[..., None] * per_site + np.arange(per_site)
        return [rotated_xor_sums(words, positions)]
