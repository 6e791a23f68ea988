"""Writing ILDG gauge files, which also get the records that SciDAC's readers expect."""

import numpy as np

from hpc_muca import __version__
from hpc_muca.formats.lexical import LexicalLinks
from hpc_muca.formats.lime import MESSAGE_BEGIN, MESSAGE_END, record_header, text_record
from hpc_muca.formats.scidac import ILDG_LINKS, checksum
from hpc_muca.formats.sink import SITE_BYTES, GaugeSink
from hpc_muca.formats.source import Box


def _xml(root: str, attributes: str = "", /, **tags: object) -> str:
    """Return an XML document whose root element has one child for each keyword."""
    children = "".join(f"<{tag}>{value}</{tag}>" for tag, value in tags.items())
    return f'<?xml version="1.0" encoding="UTF-8"?><{root}{attributes}>{children}</{root}>'


class IldgSink(GaugeSink):
    """The writer of an ILDG file. It stores the plaquette too, so that a reader can check it."""

    suffix = ".ildg"
    _checksum = 0  # of the boxes that have been written so far

    def put(self, box: Box, links: np.ndarray) -> None:
        stored = LexicalLinks(self.path, self.offset, self.lattice)
        stored.write(box, links)
        self._checksum ^= checksum(stored, box)

    def _head(self) -> bytes:
        t, x, y, z = self.lattice
        file_xml = _xml(
            "scidacFile", version="1.1", spacetime=4, dims=f"{x} {y} {z} {t} ", volfmt=0
        )
        record_xml = _xml(
            "scidacRecord",
            version="1.1",
            date="",
            recordtype=0,
            datatype="QDP_D3_ColorMatrix",
            precision="D",
            colors=3,
            typesize=SITE_BYTES // 4,
            datacount=4,
        )
        notes_xml = _xml("hpc_muca", version=__version__, plaquette=f"{self.plaquette:.15f}")
        format_xml = _xml(
            "ildgFormat",
            ' xmlns="http://www.lqcd.org/ildg"',
            version="1.0",
            field="su3gauge",
            precision=64,
            lx=x,
            ly=y,
            lz=z,
            lt=t,
        )
        return (
            text_record("scidac-private-file-xml", file_xml, MESSAGE_BEGIN)
            + text_record("scidac-file-xml", _xml("info", title="SU(3) gauge field"), MESSAGE_END)
            + text_record("scidac-private-record-xml", record_xml, MESSAGE_BEGIN)
            + text_record("scidac-record-xml", notes_xml)
            + text_record("ildg-format", format_xml)
            + text_record("ildg-data-lfn", "lfn://hpc_muca")
            + record_header(ILDG_LINKS, self.link_bytes)
        )

    def _tail(self) -> bytes:
        a, b = divmod(self._checksum, 2**32)
        text = _xml("scidacChecksum", version="1.0", suma=f"{a:08x}", sumb=f"{b:08x}")
        return text_record("scidac-checksum", text, MESSAGE_END)
