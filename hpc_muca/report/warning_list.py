"""The warnings as a list for people, in which no verdict and no remedy is said twice."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from hpc_muca.phrases import listed
from hpc_muca.statistics.notices import Notice


class WarningGroup(NamedTuple):
    """The paragraphs about all warnings that have one verdict."""

    findings: list[str]
    advice: list[str]  # the verdict, and then each remedy


def warning_groups(notices: Sequence[Notice]) -> list[WarningGroup]:
    """Group the warnings by their verdict, with those first that make the result unreliable.

    Several warnings are numbered, and a remedy names those that it mends.
    """
    by_verdict = defaultdict[str, list[Notice]](list)
    for notice in sorted(notices, key=lambda notice: not notice.is_doubt):
        by_verdict[notice.verdict].append(notice)
    groups, number = [], 0
    for verdict, alike in by_verdict.items():
        findings, mended = [], defaultdict[str, list[str]](list)
        for notice in alike:
            number += 1
            label = f"Warning {number}" if len(notices) > 1 else "Warning"
            findings.append(f"{label}: {notice.finding}")
            for remedy in notice.remedies:
                mended[remedy].append(str(number))
        remedies = [
            f"Remedy for {listed(numbers)}: {remedy}" if len(alike) > 1 else f"Remedy: {remedy}"
            for remedy, numbers in mended.items()
        ]
        groups.append(WarningGroup(findings, [verdict, *remedies]))
    return groups
