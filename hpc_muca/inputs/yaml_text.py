"""Reading YAML into dictionaries, lists and plain text.

YAML's own typing takes 1e6 for text, 010 for 8 and 12:00:00 for 43200, and lets the last of two
equal keys win. So every value stays text here, and the schema reads it as what its key needs.
"""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import Any

import yaml

from hpc_muca.errors import InputError

LARGEST_FILE, DEEPEST_NESTING, MOST_ALIASES, MOST_VALUES = 64 * 1024, 8, 32, 10_000
_NULLS = ("", "~", "null", "Null", "NULL")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, kind: str = "a YAML file", largest: int = LARGEST_FILE) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of {kind}.") from None
    if len(data) > largest:
        raise InputError(
            f"{path} is larger than {largest // 1024} kB, the limit for such a file. "
            f"Give the path of {kind}."
        )
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")  # only comments can be other than ASCII


def _check_limits(text: str, source: str) -> None:
    """Look at the parser's events, which involves no recursion and expands no alias."""
    depth = aliases = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > DEEPEST_NESTING:
            raise InputError(f"{source} is nested over {DEEPEST_NESTING} deep. Flatten it.")
        if aliases > MOST_ALIASES:
            raise InputError(f"{source} has over {MOST_ALIASES} aliases. Write the values out.")


class _Converter:
    def __init__(self, source: str) -> None:
        self.source, self.values = source, 0

    def convert(self, node: yaml.Node, path: tuple[str, ...] = (), depth: int = 0) -> Any:
        self.values += 1
        if self.values > MOST_VALUES or depth > DEEPEST_NESTING:
            raise InputError(
                f"{self.source} expands to over {MOST_VALUES} values or {DEEPEST_NESTING} levels. "
                "Remove the aliases that contain aliases."
            )
        if isinstance(node, yaml.ScalarNode):
            return None if node.style is None and node.value in _NULLS else node.value.strip()
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, path, depth + 1) for item in node.value]
        mapping: dict[str, Any] = {}
        for key_node, value_node in node.value:
            where = f"{self.source}, line {key_node.start_mark.line + 1}"
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{where}: a key must be a plain word. Remove the brackets.")
            key = key_node.value.strip()
            if key in mapping:
                raise InputError(f"{where}: {'.'.join((*path, key))} is given twice. Keep one.")
            mapping[key] = self.convert(value_node, (*path, key), depth + 1)
        return mapping


def parse(text: str, source: str) -> Any:
    """The one document in `text`. `source` names it in messages."""
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    lines = text.splitlines()
    indented = [
        n for n, line in enumerate(lines, 1) if line.lstrip(" ")[:1] == "\t" and line.strip()
    ]
    tabs = [n for n in indented if not lines[n - 1].lstrip().startswith("#")]
    if tabs:
        raise InputError(f"{source}, line {tabs[0]}: YAML cannot be indented by tabs. Use spaces.")
    text = text.replace("\t", " ")
    try:
        _check_limits(text, source)
        documents = list(yaml.compose_all(text, yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{source}{line}: not valid YAML: {error.problem}. "
            "Check the indentation, brackets and quotes there."
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(f"{source} is not text. Give the path of a YAML file.") from None
    converter = _Converter(source)
    contents = [x for x in map(converter.convert, documents) if x is not None]
    if len(contents) > 1:
        raise InputError(f"{source} holds {len(contents)} YAML documents. Keep one.")
    return contents[0] if contents else None
