"""Core-seconds × error² of ln χa⁴(6.7)/χa⁴(6.5) on 6×12³: the paper's way, and each improvement.

    python validation/efficiency.py runs/efficiency [RUN...]

The runs are made, or resumed, one after the other; naming some makes only those. Their blocks are
then timed in turn in this one process, so that a machine whose speed drifts treats all alike.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from hpc_muca.run import preparation
from hpc_muca.run.directory import RunDirectory
from hpc_muca.run.fields import FieldStore
from hpc_muca.run.report import analyse
from hpc_muca.run.split import choose_split
from hpc_muca.run.stored import StoredRun
from hpc_muca.run.systems import make_systems
from hpc_muca.run.world import World
from hpc_muca.sampling.chain import execute
from hpc_muca.sampling.method import Method

PAPER = (
    "estimator=plain weight.builder=paper update.algorithm=hmc "
    "update.trajectory_length=0.75 topology.check_every=[10,5]"
)
SLOPE, SEEDS = "method=slope slope.points=3 thermalisation.measuring=100", range(1, 9)
RUNS = {
    "paper": f"{PAPER} production.updates=22000",
    "tuned": f"{SLOPE} estimator=plain update.algorithm=hmc production.updates=3000",
    "heatbath": f"{SLOPE} estimator=control_variate production.updates=2000",
    **{f"slope{n}": f"{SLOPE} seed={n} production.updates=1000" for n in SEEDS},
    "defaults": "production.updates=5000",
}
ROWS = [  # label, runs, estimator
    ("the paper's settings", ["paper"], "plain"),
    ("mixed precision, flow step 0.15", ["paper"], "plain"),
    ("slope method, self-tuning", ["tuned"], "plain"),
    ("heatbath", ["heatbath"], "plain"),
    ("control variate", ["heatbath"], "control_variate"),
    ("states inside blocks", [f"slope{n}" for n in SEEDS], "improved"),
    ("multicanonical again, W from the fields", ["defaults"], "improved"),
]
_TURNS = 15


def make(directory: Path, name: str) -> None:
    options = [word for setting in RUNS[name].split() for word in ("--set", setting)]
    config = Path(__file__).with_suffix(".yaml")
    command = [sys.executable, "-m", "hpc_muca", config, "--output", directory / name, *options]
    subprocess.run(command, check=True, stdout=sys.stderr)


class Timer:
    """Times the next round of a run's production, by sector."""

    def __init__(self, world: World, directory: RunDirectory, slow: bool) -> None:
        record = StoredRun.open(directory, print).record
        config = record.config
        if slow:  # these change the cost of the chain, but not its statistics
            config.update.precision, config.topology.flow_step = "double", 0.1
        self._systems = make_systems(world, world, config, choose_split(config, 1), {})
        store = FieldStore(world, {s: system.field for s, system in self._systems.items()}, 0)
        self._load = lambda: store.read(directory.checkpoint, [[0], [0]], record.checksums)
        record.state.extended_to = 10**9
        self._orders = Method(preparation.settings(config), record.state, print).orders(False)
        self.times: list[list[float]] = []  # per update

    def turn(self) -> None:
        self._load()
        self.times.append([])
        for order in self._orders:
            start = time.process_time()
            execute(self._systems[order.sector], order)
            self.times[-1].append((time.process_time() - start) / (order.length * order.blocks))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("runs", nargs="*")
    options = parser.parse_args()
    for name in options.runs or RUNS:
        make(options.directory, name)
    if options.runs:
        return
    world, places = World.start(), {n: RunDirectory(options.directory / n) for n in RUNS}
    timers = {
        (name, number == 0): Timer(world, places[name], number == 0)
        for number, (_, names, _) in enumerate(ROWS)
        for name in names
    }
    for _ in range(_TURNS):
        for timer in timers.values():
            timer.turn()
    print("| | ln_ratio | round trips | intervals | building, s | production, s | s × error² |")
    for number, (label, names, estimator) in enumerate(ROWS):
        runs = [StoredRun.open(places[name], print) for name in names]
        building = production = 0.0
        for name, run in zip(names, runs, strict=True):
            seconds = np.median(timers[name, number == 0].times, axis=0)
            for each, state in zip(seconds, run.record.state.sectors, strict=True):
                building += each * (state.builder.tally.updates if state.builder else 0)
                production += each * state.production.updates
        found = analyse(runs, estimator=estimator).results
        value, error = (found["ratios"][0][key] for key in ("ln_ratio", "error"))
        intervals = ", ".join(f"{facts['check_every']:.0f}" for facts in found["sectors"])
        doubt = "" if found["reliable"] else " (unreliable)"
        print(
            f"| {label} | {value:.2f} ± {error:.2f}{doubt} | "
            f"{found['round_trips']} | {intervals} | {building:.0f} | {production:.0f} | "
            f"{production * error**2:.1f} |"
        )
    seeds = [StoredRun.open(places[f"slope{n}"], print) for n in SEEDS]
    rows = [analyse([run]).results["ratios"][0] for run in seeds]
    scatter = np.std([row["ln_ratio"] for row in rows], ddof=1)
    quoted = np.sqrt(np.mean([row["error"] ** 2 for row in rows]))
    pooled = analyse(seeds).results["ratios"][0]["error"] * np.sqrt(len(seeds))
    print(f"The seeds scatter by {scatter:.2f}. Each quotes {quoted:.2f}, and all {pooled:.2f}.")


if __name__ == "__main__":
    main()
