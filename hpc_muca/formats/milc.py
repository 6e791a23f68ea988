"""MILC's own gauge files, from its version 5 on: 96 bytes of header, then the links."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from hpc_muca.formats.checksums import turned_sums
from hpc_muca.formats.layouts import Layout, Stretch
from hpc_muca.formats.lexical import LexicalSource
from hpc_muca.formats.source import Box

BYTE_ORDERS: dict[Literal["big", "little"], str] = {"big": ">", "little": "<"}
MAGICS = {(20103).to_bytes(4, order): sign for order, sign in BYTE_ORDERS.items()}
RESAVE = "Load it with MILC, and save it with save_serial."
_HEADER = "4x4i64xi2I"  # magic; Nx, Ny, Nz and Nt; date; order of the sites; two checksums
_HEADER_BYTES = struct.calcsize(f"={_HEADER}")


class MilcSource(LexicalSource):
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
        self.checksum = (sum29 << 32 | sum31) or None
        stated = [Layout(f"{order}c8"), Layout(f"{order}c16")]
        self._find_links(file, Stretch(_HEADER_BYTES, size - _HEADER_BYTES), stated)

    def checksums_of(self, box: Box) -> Sequence[int]:
        """Of the links' 32-bit words."""
        words = self._links.words(box)
        count = words.shape[-1]
        positions = self._links.site_numbers(box)[..., None] * count + np.arange(count)
        return [turned_sums(words, positions)]
