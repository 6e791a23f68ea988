"""What the change in ln χa⁴ across the range has cost in finished runs, of any method.

    python validation/cost.py RUN...

Their blocks are timed in turn in this one process. Each run must have been made on one process.
"""

import argparse
from pathlib import Path

from timing import COLUMNS, Timer, cost_row, take_turns

from hpc_muca.run.joining import conclude
from hpc_muca.run.world import World


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="+")
    paths, world = parser.parse_args().runs, World.start()
    timers = [Timer(world, path) for path in paths]
    take_turns(timers)
    print(f"| run | {COLUMNS} |")
    for path, timer in zip(paths, timers, strict=True):
        print(cost_row(path.name, conclude([timer.run]).results, [timer]))


if __name__ == "__main__":
    main()
