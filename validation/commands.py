"""The time and memory of each command, on a usual input and on one that is ten times as large.

    python validation/commands.py

Samples are multiplied by repeating those of a short run, and seeds by copying it, so the results
of these runs mean nothing. The runs on many lattices are real, but tiny.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from footprint import changed_record, command, lengthen, process

from hpc_muca.storage.directory import RunDirectory

_SHORT = {"thermalisation": {"measuring": 10}, "slope": {"points": 3, "settling": 4}}
_LOCAL = {"lattice": "4x10^3", "temperature": {"min": 2.5, "max": 3.5}, **_SHORT}
_OPEN_RUN = "import sys, hpc_muca; hpc_muca.open_run(sys.argv[1]).results()"


def written(path: Path, keys: dict) -> Path:
    path.write_text(json.dumps(keys))
    return path


def seeds_of(short: Path, folder: Path, seeds: int, samples: int) -> Path:
    """Fill a folder with copies of a short run, each with its own seed and so many samples."""
    first = RunDirectory(shutil.copytree(short, folder / "seed-1"))
    lengthen(first, samples)
    for seed in range(2, seeds + 1):
        copy = RunDirectory(shutil.copytree(first.path, folder / f"seed-{seed}"))
        with changed_record(copy) as record:
            record.config = record.config.with_keys({"seed": seed})
    return folder


def tiny_study(folder: Path, count: int) -> Path:
    """Run a study of so many lattices, under a scale that puts them all at similar couplings."""
    nts = range(4, 4 + 2 * count, 2)
    keys = {
        "study": {"lattices": [f"{nt}x4x6x6" for nt in nts]},
        "temperature": {"min": 1.02, "max": 1.48},
        "scale": {"beta": [5.8, 6.2], "r0_over_a": [3, 70]},
        "topology": {"flow_time": 0.6},
        "production": {"updates": 120},
        "plots": False,
    }
    command(written(folder.with_suffix(".yaml"), keys | _SHORT), "--output", folder)
    return folder


def planned(folder: Path, **keys: object) -> tuple[float, float, str]:
    keys |= {"temperature": {"min": 2.8, "max": 7}}
    return command("plan", written(folder / "plan.yaml", keys), "--error", 1)


def row(name: str, larger: str, usual: tuple, large: tuple) -> None:
    cells = (f"{seconds:.1f} s, {peak / 1e9:.2f} GB" for seconds, peak, _ in (usual, large))
    print(f"| `{name}` | {larger} | {' | '.join(cells)} |", flush=True)


def main(folder: Path) -> None:
    print("| command | what grows | usual | ten times as large |")
    narrow = [f"{nt}x8^3" for nt in range(8, 48, 2)]
    for larger, key, inputs in (
        ("sites", "lattice", ("8x24^3", "16x40x40x44")),
        ("seeds", "study", [{"nt": [8, 10, 12], "seeds": n} for n in (3, 30)]),
        ("lattices", "study", [{"lattices": narrow[:n]} for n in (2, 20)]),
    ):
        row("plan", larger, *(planned(folder, **{key: value}) for value in inputs))
    short = folder / "short"
    keys = _LOCAL | {"topology": {"flow_time": 1.2}, "production": {"updates": 500}, "plots": False}
    command(written(folder / "local.yaml", keys), "--output", short)
    usual = seeds_of(short, folder / "usual", seeds=3, samples=2_000)
    pairs = {
        "samples": (usual, seeds_of(short, folder / "long", seeds=3, samples=20_000)),
        "seeds": (usual, seeds_of(short, folder / "many", seeds=30, samples=2_000)),
        "lattices": tuple(tiny_study(folder / f"study-{count}", count) for count in (2, 20)),
    }
    for larger, paths in pairs.items():
        row("status", larger, *(command("status", path) for path in paths))
        row("analyze", larger, *(command("analyze", path) for path in paths))
        copies = (command("archive", path, tempfile.mkdtemp(dir=folder)) for path in paths)
        row("archive", larger, *copies)
        row("open_run", larger, *(process(sys.executable, "-c", _OPEN_RUN, path) for path in paths))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
