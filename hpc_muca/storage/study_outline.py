"""The file study.json, which says which runs a study is to have, whether they have begun or not.

Without it, a study whose finest lattice still waits in the queue would look finished.
"""

import json
from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from hpc_muca.errors import InputError
from hpc_muca.schema.study import Label, label
from hpc_muca.storage.directory import write_atomically

FORMAT_VERSION = 1  # the version of study.json


def outline_path(folder: Path) -> Path:
    """Return the path of the outline in a study's folder."""
    return folder / "study.json"


@dataclass(frozen=True)
class StudyOutline:
    """The lattices and seeds of a study, as of the last job that worked on it."""

    nt: list[Label]  # the time extent of each lattice, or the label of a second volume
    seeds: int  # the number of consecutive seeds on each lattice
    # A task of a job array knows only its own seed. If that is none of the seeds in the study's
    # file, the first seed is None, and the lowest seed that has begun stands in for it.
    first_seed: int | None

    def runs(self, begun_seeds: Collection[int]) -> list[tuple[Label, int]]:
        """Return the lattice's label and the seed of each run."""
        first = min(begun_seeds, default=1) if self.first_seed is None else self.first_seed
        return [(nt, seed) for nt in self.nt for seed in range(first, first + self.seeds)]

    def write(self, folder: Path) -> None:
        """Write the outline into a study's folder, unless it is there already."""
        if self.read(folder) != self:
            text = json.dumps({"format_version": FORMAT_VERSION, **asdict(self)})
            write_atomically(outline_path(folder), f"{text}\n".encode())

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """Return the outline in a folder, or None if the folder has no file of that name.

        A file of that name which is no outline raises `InputError`.
        """
        path = outline_path(folder)
        if not path.is_file():
            return None
        try:
            contents = json.loads(path.read_bytes())
            if (version := contents["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and this hpc_muca reads up to "
                    f"{FORMAT_VERSION}. Upgrade it."
                )
            first = contents["first_seed"]
            return cls(
                [label(nt) for nt in contents["nt"]],
                int(contents["seeds"]),
                None if first is None else int(first),
            )
        except (ValueError, KeyError, TypeError, OverflowError):
            raise InputError(
                f"{path} should list the study's lattices and seeds, but is damaged or is another "
                "file. Move it away, and the study's next job writes it anew."
            ) from None
