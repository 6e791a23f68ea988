"""What the change in ln χa⁴ across the range has cost in finished runs, of any method.

    python validation/cost.py RUN... [--seeds RUN...]

Their blocks are timed in turn in this one process. Each run must have been made on one process.
The `--seeds` are merged into one row, and their scatter is given too.
"""

import argparse
from pathlib import Path

from timing import COLUMNS, Timer, cost_row, scatter, take_turns

from hpc_muca.parallel.world import World
from hpc_muca.study.merging import MergedRuns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="*")
    parser.add_argument("--seeds", type=Path, nargs="+", default=[])
    options, world = parser.parse_args(), World.start()
    groups = [[path] for path in options.runs] + [options.seeds] * bool(options.seeds)
    rows = [[Timer(world, path) for path in paths] for paths in groups]
    take_turns([timer for timers in rows for timer in timers])
    print(f"| run | {COLUMNS} |")
    for paths, timers in zip(groups, rows, strict=True):
        found = MergedRuns([timer.run for timer in timers]).analyse()
        print(cost_row(", ".join(path.name for path in paths), found, timers))
    if len(options.seeds) > 1:
        print(scatter([timer.run for timer in rows[-1]]))


if __name__ == "__main__":
    main()
