"""Recognising the program's outputs in a folder without a list of them, as version 0.2 left it."""

import base64
import re
from pathlib import Path

from hpc_muca.storage.directory import RunDirectory

# These patterns match the figures in the report page, and the files that are embedded with them.
_BASE64 = rb"(?:[A-Za-z0-9+/]{4})*+(?:[A-Za-z0-9+/]{3}=|[A-Za-z0-9+/]{2}==)?"
_DATA = rb'"data:[\w/]+;base64,(' + _BASE64 + rb')"'
_FIGURE = re.compile(rb'<figure><img alt="[^"]*" src=' + _DATA + rb"(.*?)</figure>")
_DOWNLOAD = re.compile(rb'<a download="([\w-]+\.\w+)" href=' + _DATA)
# These patterns match the beginning of the results and the end of the report page.
_RESULTS = re.compile(rb'\{\s*"format_version": \d+,\s*"program_version"')
_PAGE = re.compile(rb"<p>hpc_muca \d[^<]*</p>\n</body></html>\n\Z")


def _contents(path: Path) -> bytes:
    """Return the contents of a file, or no bytes if it cannot be read."""
    try:
        return path.read_bytes()
    except OSError:
        return b""


def recognised_files(directory: RunDirectory) -> dict[Path, bytes | None]:
    """Return the files that the program wrote, each with the contents that it wrote there.

    The contents are None where a first line shows that the program wrote the file, but nothing
    shows whether it has been edited since. The report page holds an exact copy of every figure and
    of its data, under their names. The data of a figure also begin with its name, which tells them
    from a copy under another name.
    """
    written: dict[Path, bytes | None] = {}
    if _RESULTS.match(results := _contents(directory.results)):
        written[directory.results] = results
    if _contents(directory.table).startswith(b"# hpc_muca susceptibility;"):
        written[directory.table] = None
    if _contents(directory.latex).startswith(b"% hpc_muca tables;"):
        written[directory.latex] = None
    for path in directory.plots.glob("*.csv"):
        if _contents(path).startswith(f"# hpc_muca figure {path.stem};".encode(errors="replace")):
            written |= {path.with_suffix(suffix): None for suffix in (".csv", ".pdf", ".png")}
    if _PAGE.search(page := _contents(directory.page)):
        written[directory.page] = page
        for image, caption in _FIGURE.findall(page):
            for name, data in _DOWNLOAD.findall(caption):
                path = directory.plots / name.decode()
                written[path] = base64.b64decode(data)
                written[path.with_suffix(".png")] = base64.b64decode(image)
    return written
