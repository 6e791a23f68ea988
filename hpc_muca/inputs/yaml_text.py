"""Reading YAML into dictionaries, lists and plain text.

YAML's own typing takes 1e6 for text, 010 for 8 and 12:00:00 for 43200, and lets the last of two
equal keys win. So every value stays text here, and the schema reads it as what its key needs.
"""

import logging
import re
from pathlib import Path
from typing import Any

import yaml

from hpc_muca.errors import InputError

# No real configuration reaches these limits, which keep a wrong file from exhausting the memory.
LARGEST_FILE = 64 * 1024  # in bytes
DEEPEST_NESTING = 8
MOST_ALIASES = 32
MOST_VALUES = 10_000  # after the aliases have been expanded
_NULLS = ("", "~", "null", "Null", "NULL")  # the ways in which YAML writes a missing value
# The encodings of a file without a byte-order mark, in order of preference. Mac Roman accepts every
# byte, so that a comment in yet another encoding does not make the rest of a file unreadable.
_ENCODINGS = ("utf-8", "cp1252", "mac-roman")
# The decoder would warn of undecodable characters in a file that is merely empty.
logging.getLogger("bs4.dammit").setLevel(logging.ERROR)


def read_text(path: Path, kind: str = "a YAML file", largest: int = LARGEST_FILE) -> str:
    """Return the text of a file of at most `largest` bytes. Messages ask for a file of `kind`.

    The file may be in UTF-8 or Windows-1252, or in UTF-16 or UTF-32 with a byte-order mark.
    `UnicodeDammit` follows that mark, or else takes the first encoding that fits. A statistical
    detector would not do, because a short table has too few letters to judge by.
    """
    from bs4.dammit import UnicodeDammit  # slow to import, and most commands read no such file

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
    return UnicodeDammit(data, user_encodings=_ENCODINGS).unicode_markup or ""


def _check_limits(text: str, source: str) -> None:
    """Refuse a text that is nested too deeply or has too many aliases.

    This looks only at the parser's events, which involves no recursion and expands no alias.
    """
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
    """Turns YAML's nodes into dictionaries, lists and text, and counts the values that it makes."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.count = 0

    def convert(self, node: yaml.Node, path: tuple[str, ...] = (), depth: int = 0) -> Any:
        """Return the contents of a node, which lies under the keys in `path`."""
        self.count += 1
        if self.count > MOST_VALUES or depth > DEEPEST_NESTING:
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
    """Return the one YAML document in `text`, or None. `source` names the text in messages."""
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    for number, content in enumerate(text.splitlines(), 1):
        if re.match(r" *\t\s*[^\s#]", content):
            raise InputError(
                f"{source}, line {number}: YAML cannot be indented by tabs. Use spaces."
            )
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
    contents = [tree for tree in map(_Converter(source).convert, documents) if tree is not None]
    if len(contents) > 1:
        raise InputError(f"{source} holds {len(contents)} YAML documents. Keep one.")
    return contents[0] if contents else None
