"""Warnings. Programs tell them apart by their codes, and people by their texts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum, auto


class Code(StrEnum):
    """`docs/files.md` lists them. They are stored in results.json, so none is ever renamed."""

    TOO_FEW_ROUND_TRIPS = auto()
    COMMON_START = auto()
    TOO_FEW_BINS = auto()
    THIN_OVERLAP = auto()
    SLOW_MODE = auto()
    STUCK = auto()
    NOT_THERMALISED = auto()
    ESTIMATORS_DISAGREE = auto()
    NO_CLEAR_LUMP = auto()
    BAD_FIT = auto()
    TOO_FEW_LATTICES = auto()
    COARSE_LATTICE = auto()
    NOT_RARE = auto()
    STANDS_ASIDE = auto()
    LOCAL_BIAS = auto()
    DAMAGED_SAMPLES = auto()
    SHARED_RANDOM_NUMBERS = auto()
    VOLUMES_DIFFER = auto()
    NARROW_BOX = auto()
    IDLE_KEY = auto()
    TRY_LOCAL = auto()
    NEAR_TC = auto()
    NEEDS_FORCE = auto()
    OUT_OF_REACH = auto()


@dataclass(frozen=True)
class Notice:
    code: Code
    text: str
    is_doubt: bool = False  # whether it makes the errors unreliable

    def within(self, context: str) -> Notice:
        return replace(self, text=f"{context}{self.text}")


def doubt(code: Code, text: str) -> Notice:
    return Notice(code, text, is_doubt=True)


def is_reliable(notices: Iterable[Notice]) -> bool:
    return not any(notice.is_doubt for notice in notices)
