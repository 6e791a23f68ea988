"""The phrases for numbers and lists that the log, the warnings and the report share."""

from collections.abc import Sequence

_MOST_LISTED = 12  # a longer list of names is cut short


def counted(number: int, noun: str) -> str:
    """Return a text like "1 rank" or "4 ranks"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """Return one or more names as they would stand in a sentence."""
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} more"]
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def crossed(extents: Sequence[int]) -> str:
    """Return the extents of a lattice or of a grid as a text like "4×8×8×8"."""
    return "×".join(map(str, extents))
