"""What the change in ln χa⁴ across the range has cost in finished runs, of any method.

    python validation/cost.py RUN...

Their blocks are timed in turn in this one process. Each run must have been made on one process.
"""

import argparse
from pathlib import Path

from timing import Timer, take_turns

from hpc_muca.run.joining import conclude
from hpc_muca.run.world import World


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="+")
    paths, world = parser.parse_args().runs, World.start()
    timers = [Timer(world, path) for path in paths]
    take_turns(timers)
    print("| run | ln_ratio | round trips | building, s | production, s | s × error² |")
    for path, timer in zip(paths, timers, strict=True):
        found, (building, production) = conclude([timer.run]).results, timer.seconds()
        value, error = (found["ratios"][-1][key] for key in ("ln_ratio", "error"))
        doubt = "" if found["reliable"] else " (unreliable)"
        print(
            f"| {path.name} | {value:.2f} ± {error:.2f}{doubt} | {found['round_trips']} | "
            f"{building:.0f} | {production:.0f} | {production * error**2:.1f} |"
        )


if __name__ == "__main__":
    main()
