"""Keeping results that are better than those which would replace them."""

import json
from collections.abc import Mapping
from typing import Any

from hpc_muca.errors import Note
from hpc_muca.report.document import document
from hpc_muca.report.written_files import WrittenFiles
from hpc_muca.statistics.notices import Code
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.study.conclusion import Conclusion


def _contents(results: Mapping[str, Any]) -> dict[str, int]:
    """Count what some results rest on, under the words that a message uses for each item.

    More is always better, so the warnings of damaged samples count as negative.
    """
    chains = [*results.get("sectors", ()), *results.get("couplings", ())]
    codes = results.get("warning_codes", ())
    return {
        "a lattice": len(results.get("lattices", ())),
        "χ itself": bool(results.get("absolute") or results.get("absolute_curve")),
        "an anchor": len(results.get("fit", {}).get("anchors", ())),
        "some of the samples": sum(chain.get("samples", 0) for chain in chains)
        + sum(results.get("samples", ())),
        "what has since been damaged": -list(codes).count(Code.DAMAGED_SAMPLES),
    }


def what_would_be_lost(conclusion: Conclusion, directory: RunDirectory) -> str | None:
    """Name something that the directory's results have and these lack, or return None."""
    try:
        old = _contents(json.loads(directory.results.read_bytes()))
    except (OSError, ValueError, AttributeError, TypeError):
        return None
    new = _contents(document(conclusion))
    return next((what for what, count in old.items() if count > new[what]), None)


def set_aside(conclusion: Conclusion, directory: RunDirectory, note: Note) -> None:
    """Move the results that the directory holds into a new folder, if these are poorer."""
    if lost := what_would_be_lost(conclusion, directory):
        folder = WrittenFiles(directory, note).supersede()
        note(f"the new results lack {lost}, so the old ones are kept in {folder}")
