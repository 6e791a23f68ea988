"""One self-contained HTML page. Every text that goes into it is escaped here."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from html import escape

from hpc_muca.report.exhibits import Table

FORMAT_VERSION = 1
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
.table { overflow-x: auto; margin: 1.5rem 0 0.5rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
caption { text-align: left; font-weight: 600 }
th, td { padding: 0.15rem 0.7rem; text-align: right }
th { border-bottom: 1px solid #888 }
.note, figcaption { color: #555; font-size: 0.9rem; margin: 0 }
.good, .bad, .caveat { padding: 0.5rem 1rem; border-left: 4px solid }
.good { background: #e8f5ee; border-color: #009e73 }
.bad { background: #fdeee4; border-color: #d55e00 }
.caveat { background: #fdf6e3; border-color: #e69f00 }
figure { margin: 1.5rem 0; break-inside: avoid }
img { max-width: 100% }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto }
"""


def _data(kind: str, contents: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(contents).decode()}"


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = escape(title), list[str]()

    def text(self, text: str, tag: str = "p", style: str = "") -> None:
        opening = f'{tag} class="{style}"' if style else tag
        self._parts.append(f"<{opening}>{escape(text)}</{tag}>")

    def table(self, table: Table) -> None:
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th", *["td"] * len(table.cells)], table.cells, strict=False)
        )
        caption = f"<caption>{escape(table.title)}</caption>"
        self._parts.append(f'<div class="table"><table>{caption}{rows}</table></div>')
        for note in table.notes:
            self.text(note, style="note")

    def figure(self, name: str, caption: str, images: Mapping[str, bytes]) -> None:
        links = " ".join(
            f'<a download="{escape(name)}.{suffix}" href="{_data(kind, images[suffix])}">'
            f"{suffix.upper()}</a>"
            for suffix, kind in (("pdf", "application/pdf"), ("csv", "text/csv"))
        )
        self._parts.append(
            f'<figure><img alt="{escape(caption)}" src="{_data("image/png", images["png"])}">'
            f"<figcaption>{escape(caption)} {links}</figcaption></figure>"
        )

    def folded(self, summary: str, text: str) -> None:
        self._parts.append(
            f"<details><summary>{escape(summary)}</summary><pre>{escape(text)}</pre></details>"
        )

    def encode(self) -> bytes:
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
