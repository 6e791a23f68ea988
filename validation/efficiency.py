"""Core-seconds × error² of ln χa⁴(6.7)/χa⁴(6.5) on 6×12³: the paper's way, and others.

    python validation/efficiency.py runs/efficiency [RUN...]

The runs are made, or resumed, one after the other; naming some makes only those. Their blocks are
then timed in turn in this one process, so that a machine whose speed drifts treats all alike.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from timing import COLUMNS, Timer, cost_row, scatter, take_turns

from hpc_muca.estimators.registry import valid_estimators
from hpc_muca.parallel.world import World
from hpc_muca.study.merging import MergedRuns

PAPER = (
    "estimator=plain weight.builder=paper update.algorithm=hmc "
    "update.trajectory_length=0.75 topology.check_every=[10,5] topology.block_lengths=fixed"
)
SLOPE = "method=slope slope.points=3 slope.settling=40 thermalisation.measuring=60"
SEEDS = range(1, 9)
RUNS = {
    "paper": f"{PAPER} production.updates=22000",
    "tuned": f"{SLOPE} estimator=plain update.algorithm=hmc production.updates=1800",
    "heatbath": f"{SLOPE} estimator=control_variate production.updates=1500",
    **{f"slope{n}": f"{SLOPE} seed={n} production.updates=1200" for n in SEEDS},
    "defaults": "weight.windows=1 production.updates=2000",
}
ROWS = [  # label, runs, estimator
    ("multicanonical HMC with the paper's settings", ["paper"], "plain"),
    ("the same in mixed precision, with a flow step of 0.15", ["paper"], "plain"),
    ("the slope method with self-tuned HMC", ["tuned"], "plain"),
    ("the slope method with the heatbath", ["heatbath"], "plain"),
    ("the same run with the control variate", ["heatbath"], "control_variate"),
    ("the same with the improved estimator", [f"slope{n}" for n in SEEDS], "improved"),
    ("the multicanonical method with the defaults", ["defaults"], "improved"),
]


def make(directory: Path, name: str) -> None:
    options = [word for setting in RUNS[name].split() for word in ("--set", setting)]
    config = Path(__file__).with_suffix(".yaml")
    command = [sys.executable, "-m", "hpc_muca", config, "--output", directory / name, *options]
    subprocess.run(command, check=True, stdout=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("runs", nargs="*")
    options = parser.parse_args()
    for name in options.runs or RUNS:
        make(options.directory, name)
    if options.runs:
        return
    world = World.start()
    timers = [
        [Timer(world, options.directory / name, slow=number == 0) for name in names]
        for number, (_, names, _) in enumerate(ROWS)
    ]
    take_turns([timer for row in timers for timer in row])
    print(f"| | {COLUMNS} |")
    for (label, _, estimator), row in zip(ROWS, timers, strict=True):
        merged = MergedRuns([timer.run for timer in row])
        run = merged.description
        found = merged._analysed(run.grid(), valid_estimators(run.config, run.theory)[estimator])
        print(cost_row(label, found, row))
    print(scatter([timer.run for timer in max(timers, key=len)]))


if __name__ == "__main__":
    main()
