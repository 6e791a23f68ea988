"""One self-contained HTML page. Every text that goes into it is escaped here."""

import base64
import re
from collections.abc import Mapping, Sequence
from html import escape

from hpc_muca.report.exhibits import Table

FORMAT_VERSION = 1
# The page may load nothing from outside itself, and may run no script.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SHRINK = 0.68  # an image's pixels are shown at this size, which makes its type that of the page
# A text that begins with a word is shown with a capital, but not one that begins with a symbol.
_BEGINS_WITH_WORD = re.compile(r"(?!ln )[a-z]+[ ,:]")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
.table { overflow-x: auto; margin-bottom: 0.5rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap;
        font-size: 0.9rem }
h3 { font-size: 0.9rem; margin: 1.5rem 0 0.2rem }
h2, h3 { break-after: avoid }
th, td { padding: 0.15rem 0.6rem; text-align: right }
th { border-bottom: 1px solid #888 }
.note, figcaption { color: #444; font-size: 0.9rem; margin: 0 }
.capital::first-letter { text-transform: uppercase }
.brief { font-size: 1.15rem }
.good, .bad, .caveat { padding: 0.5rem 1rem; border-left: 4px solid }
.caveat p { margin: 0.4rem 0 }
.good { background: #e8f5ee; border-color: #009e73 }
.bad { background: #fdeee4; border-color: #d55e00 }
.caveat { background: #fdf6e3; border-color: #e69f00 }
figure { margin: 2rem 0; break-inside: avoid }
figcaption { max-width: 46rem }
img { max-width: 100% }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto }
@media print { html, body { font-size: 12px } .table { overflow-x: visible; break-inside: avoid } }
"""


def _data_url(media_type: str, contents: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(contents).decode()}"


def _capital(text: str) -> str:
    """Return the CSS class for a title or a note that was written for the terminal."""
    return "capital" if _BEGINS_WITH_WORD.match(text) else ""


def _width(png: bytes) -> int:
    """Return the width at which to show a PNG image, from the one in its header."""
    return round(_SHRINK * int.from_bytes(png[16:20]))


def _row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


class Page:
    """A page to which text, tables and figures are appended in order."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []
        self._figures = 0

    def text(self, text: str, tag: str = "p", style: str = "") -> None:
        """Append a paragraph, or an element with another `tag`. `style` is its CSS class."""
        opening = f'{tag} class="{style}"' if style else tag
        self._parts.append(f"<{opening}>{escape(text)}</{tag}>")

    def caveat(self, paragraphs: Sequence[str]) -> None:
        """Append a coloured box with these paragraphs."""
        inside = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs)
        self._parts.append(f'<div class="caveat">{inside}</div>')

    def table(self, table: Table) -> None:
        """Append a table and its notes."""
        rows = "".join(_row(row, "td" if n else "th") for n, row in enumerate(table.cells))
        self.text(table.title, "h3", _capital(table.title))
        self._parts.append(f'<div class="table"><table>{rows}</table></div>')
        for note in table.notes:
            self.text(note.removesuffix(".") + ".", style=f"note {_capital(note)}")

    def figure(self, name: str, caption: str, images: Mapping[str, bytes]) -> None:
        """Append a numbered PNG image, with links to its PDF and CSV, all in `images` by suffix."""
        self._figures += 1
        links = ", ".join(
            f'<a download="{escape(name)}.{suffix}" href="{_data_url(kind, images[suffix])}">'
            f"{escape(name)}.{suffix}</a>"
            for suffix, kind in (("pdf", "application/pdf"), ("csv", "text/csv"))
        )
        self._parts.append(
            f'<figure><img alt="{escape(caption)}" src="{_data_url("image/png", images["png"])}" '
            f'style="width: {_width(images["png"])}px">'
            f"<figcaption><strong>Figure {self._figures}.</strong> "
            f"{escape(caption)} Download: {links}.</figcaption></figure>"
        )

    def folded(self, summary: str, text: str) -> None:
        """Append preformatted text that stays hidden until the reader clicks on its summary."""
        self._parts.append(
            f"<details><summary>{escape(summary)}</summary><pre>{escape(text)}</pre></details>"
        )

    def encode(self) -> bytes:
        """Return the whole page in UTF-8."""
        lines = [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f'<meta name="format_version" content="{FORMAT_VERSION}">',
            f"<title>{self._title}</title><style>{_STYLE}</style></head>",
            f"<body><h1>{self._title}</h1>",
            *self._parts,
            "</body></html>\n",
        ]
        return "\n".join(lines).encode(errors="replace")
