"""Start-up time, memory per site, and the cost of many samples, each from the real command.

python validation/footprint.py
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.record import AnyRecord, encode, open_hdf5, read_record, write_record
from hpc_muca.storage.samples import Extent, RecordWriter, read_columns

CONFIGS = Path(__file__).parent.parent / "configs"


def process(*words: object, until: str = "") -> tuple[float, float, str]:
    """Seconds until a text appears or the process ends, its peak bytes, and its output."""
    start, seconds, lines = time.perf_counter(), None, []
    child = subprocess.Popen(list(map(str, words)), stdout=subprocess.PIPE, text=True)
    for line in child.stdout or ():
        lines.append(line)
        if until and until in line and seconds is None:
            seconds = time.perf_counter() - start
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return seconds or time.perf_counter() - start, 1024 * usage.ru_maxrss, "".join(lines)


def command(*words: object, until: str = "") -> tuple[float, float, str]:
    return process(sys.executable, "-m", "hpc_muca", *words, until=until)


def start_up(folder: Path) -> None:
    os.environ["HPC_MUCA_CACHE"] = str(folder / "cache")
    for cache in ("empty", "warm"):
        words = CONFIGS / "demo.yaml", "--output", folder / cache, "--time-limit", "1s"
        print(f"start-up, {cache} cache: {command(*words, until='starting a new run')[0]:.1f} s")


def memory(folder: Path) -> None:
    """Updates, checks and a checkpoint with both chains on one rank, less the same on 4⁴."""
    for precision in ("mixed", "double"):
        peaks = []
        for lattice, limit in (("4^4", "1s"), ("10x32x32x36", "22s")):
            sets = f"lattice={lattice}", f"update.precision={precision}", "topology.check_every=1"
            words = [word for assignment in sets for word in ("--set", assignment)]
            words += ["--output", str(folder / f"{precision}-{lattice}"), "--time-limit", limit]
            peaks.append(command(CONFIGS / "paper.yaml", *words)[1])
        print(f"memory, {precision}: {(peaks[1] - peaks[0]) / 368_640:.0f} bytes per site")


@contextmanager
def changed_record(directory: RunDirectory) -> Iterator[AnyRecord]:
    record = read_record(directory.checkpoint)
    yield record
    with open_hdf5(directory.checkpoint, "r+") as file:
        del file["record"]
        write_record(file, encode(record))


def repeated(path: Path, extent: Extent, times: int, steps: dict[str, int]) -> Extent:
    """Repeat the records of a file, and add the `steps` to those columns each time."""
    if not extent.count:
        return extent
    columns = read_columns(path, extent)
    kinds = [(name, column.dtype, column.shape[1:]) for name, column in columns.items()]
    records = np.zeros(extent.count, [*kinds, ("adler32", "<u4")])
    for name, column in columns.items():
        records[name] = column
    writer = RecordWriter(path, "samples", [], extent)
    for _ in range(times - 1):
        for name in steps.keys() & columns.keys():
            records[name] += steps[name]
        writer.append(records)
    return writer.flush()


def lengthen(directory: RunDirectory, count: int) -> None:
    """Repeat a run's samples, as further round trips of its walker, until there are `count`."""
    with changed_record(directory) as record:
        for sector, path in enumerate(directory.samples):
            if made := record.samples[sector].count:
                trips = read_columns(path, record.samples[sector])["round_trips"][-1]
                for kind in ("samples", "readings", "shells"):
                    extents, paths = getattr(record, kind), getattr(directory, kind)
                    steps = {"round_trips": trips, "sample": made}
                    extents[sector] = repeated(paths[sector], extents[sector], count // made, steps)


def many_samples(folder: Path) -> None:
    directory = RunDirectory(folder / "many")
    words = CONFIGS / "gaussian.yaml", "--set", "weight.windows=1", "--output", directory.path
    for count in (10**3, 10**7):
        command(*words, "--set", f"production.updates={min(count, 50_000)}")
        lengthen(directory, count)
        endless = "--set", "production.updates=1e9", "--set", "checkpoint.every=0.01s"
        output = command(*words, *endless, "--time-limit", "6s" if count > 10**3 else "3.5s")[2]
        print(f"{count} samples per sector: {output.splitlines()[-1]}")
    seconds, peak, _ = command("analyze", directory.path)
    print(f"analyze: {seconds:.1f} s and {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for measurement in (start_up, memory, many_samples):
            measurement(Path(name))
