"""Warnings. Programs tell them apart by their codes, and people by their texts.

The text of every warning says three things: what is wrong, whether the result can be used, and what
mends it. The code that finds the problem gives the first and the last. The verdict follows from the
kind of the warning.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Self


class Code(StrEnum):
    """The kinds of warnings, which `docs/files.md` explains.

    They are stored in results.json, so none is ever renamed.
    """

    TOO_FEW_ROUND_TRIPS = auto()
    COMMON_START = auto()
    TOO_FEW_BINS = auto()
    THIN_OVERLAP = auto()
    SLOW_MODE = auto()
    STUCK = auto()
    NOT_THERMALISED = auto()
    ESTIMATORS_DISAGREE = auto()
    NO_CLEAR_LUMP = auto()
    COMPLEX_CENTRE_SECTOR = auto()
    SEEDS_DISAGREE = auto()
    BAD_FIT = auto()
    TOO_FEW_LATTICES = auto()
    COARSE_LATTICE = auto()
    ONE_LATTICE = auto()
    NOT_RARE = auto()
    STANDS_ASIDE = auto()
    LOCAL_BIAS = auto()
    FELL_BACK = auto()
    SUBSTITUTED = auto()
    DAMAGED_SAMPLES = auto()
    SHARED_RANDOM_NUMBERS = auto()
    VOLUMES_DIFFER = auto()
    NARROW_BOX = auto()
    ANCHOR_BOX = auto()
    IDLE_KEY = auto()
    NEAR_TC = auto()
    OUT_OF_REACH = auto()
    ROUGH_FORECAST = auto()
    OWN_OBSERVABLE = auto()
    OWN_MASS_MAP = auto()
    RARE_ZERO_MODES = auto()
    MASSES_DIFFER = auto()
    UNFINISHED = auto()


_USABLE = "This by itself does not keep the result from being used."
_ERRORS_TOO_SMALL = "Do not use the result yet: its errors may be too small."
_MAY_BE_WRONG = "Do not use the result as it is: it may be wrong by more than its errors."
_RUN_IS_VALID = "The run is valid all the same."
_ROUGH_COST = "Take the forecast as a rough guide only. The run's results are not affected."
_ONE_SPACING = (
    "Use the result only for this lattice: its errors leave out the effect of the lattice spacing."
)
_VOLUME_LEFT_OUT = (
    "This by itself does not keep the limit from being used, but its errors leave out the effect "
    "of the volume."
)
_CORRELATED = "This does not bias the values, but the error of their combination may be too small."
# The verdicts of those kinds of warnings that none of the usual three would fit.
_VERDICTS = {
    Code.NOT_RARE: "At those couplings, use the results only as Z₁/Z₀, and not as χ.",
    Code.ONE_LATTICE: _ONE_SPACING,
    Code.VOLUMES_DIFFER: _VOLUME_LEFT_OUT,
    Code.NARROW_BOX: _VOLUME_LEFT_OUT,
    Code.SHARED_RANDOM_NUMBERS: _CORRELATED,
    Code.UNFINISHED: "Use the results only as preliminary ones.",
    Code.OWN_OBSERVABLE: "This concerns only your own observable, and not the other results.",
    Code.STANDS_ASIDE: "This does not bias the results, but a given error takes a longer run.",
    Code.IDLE_KEY: _RUN_IS_VALID,
    Code.OWN_MASS_MAP: _RUN_IS_VALID,
    Code.NEAR_TC: _ROUGH_COST,
    Code.ROUGH_FORECAST: _ROUGH_COST,
    Code.OUT_OF_REACH: "The values that are given can be used.",
}


@dataclass(frozen=True)
class Notice:
    """A warning. It is called a *doubt* if it makes the result unreliable."""

    code: Code
    finding: str  # what is wrong, in sentences that can follow "Warning: "
    remedy: str  # the command, or the key and value, that mends it, other than a longer run
    is_doubt: bool = False  # whether it makes the result unreliable
    # How to lengthen the run, if that is a remedy. `study.longer_runs` fills in the length.
    longer_run: str = ""
    growth: float = 2.0  # the factor on the run's length that should remove the doubt
    own_verdict: str = ""  # it replaces the verdict that the kind of warning implies

    @property
    def verdict(self) -> str:
        """Whether the result can be used, as a sentence."""
        if self.own_verdict:
            return self.own_verdict
        if self.is_doubt:
            return _ERRORS_TOO_SMALL if self.longer_run else _MAY_BE_WRONG
        return _VERDICTS.get(self.code, _USABLE)

    @property
    def remedies(self) -> list[str]:
        """What the user can do about it, in the order in which to try."""
        return [remedy for remedy in (self.longer_run, self.remedy) if remedy]

    @property
    def text(self) -> str:
        """The whole warning: the finding, the verdict and the remedies."""
        return " ".join([self.finding, self.verdict, *self.remedies])

    def with_prefix(self, context: str) -> Self:
        """Return this warning with `context` in front of its text."""
        return replace(self, finding=f"{context}{self.finding}")


def doubt(code: Code, finding: str, remedy: str) -> Notice:
    """Return a doubt that a longer run removes only if it was a false alarm."""
    return Notice(code, finding, remedy, is_doubt=True, growth=1.25)


def needs_more(
    code: Code, finding: str, growth: float = Notice.growth, otherwise: str = ""
) -> Notice:
    """Return a doubt that a run would remove if it were longer by the factor `growth`.

    `otherwise` is a second remedy, for when a longer run does not help or costs too much.
    """
    longer_run = "Resume the run with a larger production.updates."
    return Notice(code, finding, otherwise, is_doubt=True, longer_run=longer_run, growth=growth)


def is_too_short(notices: Iterable[Notice]) -> bool:
    """Return whether there is a doubt among these that a longer run would remove."""
    return any(notice.is_doubt and notice.longer_run for notice in notices)


def is_reliable(notices: Iterable[Notice]) -> bool:
    """Return whether none of these warnings is a doubt."""
    return not any(notice.is_doubt for notice in notices)
