"""Writing ILDG gauge files, with the records that SciDAC's readers expect too."""

from __future__ import annotations

import numpy as np

from hpc_muca import __version__
from hpc_muca.formats.lexical import LexicalLinks
from hpc_muca.formats.lime import BEGINS, ENDS, record_header, text_record
from hpc_muca.formats.scidac import ILDG_LINKS, checksum
from hpc_muca.formats.sink import SITE_BYTES, GaugeSink
from hpc_muca.formats.source import Box

_XML = '<?xml version="1.0" encoding="UTF-8"?>'


def _xml(root: str, attributes: str = "", /, **tags: object) -> str:
    inside = "".join(f"<{tag}>{value}</{tag}>" for tag, value in tags.items())
    return f"{_XML}<{root}{attributes}>{inside}</{root}>"


class IldgSink(GaugeSink):
    suffix = ".ildg"
    _checksum = 0

    def put(self, box: Box, links: np.ndarray) -> None:
        stored = LexicalLinks(self.path, self.offset, self.lattice)
        stored.write(box, links)
        self._checksum ^= checksum(stored, box)

    def _head(self) -> bytes:
        t, x, y, z = self.lattice
        file = _xml("scidacFile", version="1.1", spacetime=4, dims=f"{x} {y} {z} {t} ", volfmt=0)
        sizes = {"colors": 3, "typesize": SITE_BYTES // 4, "datacount": 4}
        kind = {"recordtype": 0, "datatype": "QDP_D3_ColorMatrix", "precision": "D"}
        field = {"field": "su3gauge", "precision": 64, "lx": x, "ly": y, "lz": z, "lt": t}
        records = [
            ("scidac-private-file-xml", file, BEGINS),
            ("scidac-file-xml", _xml("info", title="SU(3) gauge field"), ENDS),
            (
                "scidac-private-record-xml",
                _xml("scidacRecord", version="1.1", date="", **kind, **sizes),
                BEGINS,
            ),
            (
                "scidac-record-xml",
                _xml("hpc_muca", version=__version__, plaquette=f"{self.plaquette:.15f}"),
                0,
            ),
            (
                "ildg-format",
                _xml("ildgFormat", ' xmlns="http://www.lqcd.org/ildg"', version="1.0", **field),
                0,
            ),
            ("ildg-data-lfn", "lfn://hpc_muca", 0),
        ]
        return b"".join(text_record(*r) for r in records) + record_header(
            ILDG_LINKS, self.link_bytes
        )

    def _tail(self) -> bytes:
        a, b = divmod(self._checksum, 2**32)
        text = _xml("scidacChecksum", version="1.0", suma=f"{a:08x}", sumb=f"{b:08x}")
        return text_record("scidac-checksum", text, ENDS)
