"""What stored runs have cost on one core, as if the machine's speed did not drift."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpc_muca.config.resolving import describe
from hpc_muca.parallel.split import choose_split
from hpc_muca.parallel.world import World
from hpc_muca.run.worker import make_systems
from hpc_muca.sampling.chain import execute
from hpc_muca.sampling.schedule import Teams
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.fields import FieldStore
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.merging import MergedAnalysis, MergedRuns

_TURNS = 9
_LEAST_SECONDS = 1.0  # per chain and turn
_STEERED_SECONDS = 4.0  # likewise under V, where an update's cost depends on Q′
COLUMNS = "ln_ratio | round trips | check intervals | building, s | production, s | s × error²"


class Timer:
    """Goes on with a finished run's production, and times it by sector. The run is not changed."""

    def __init__(self, world: World, path: Path, slow: bool = False) -> None:
        directory = RunDirectory(path)
        self.run = StoredRun.open(directory, print)
        record = StoredRun.open(directory, print).record
        config = record.config
        if slow:  # these change the cost of the chain, but not its statistics
            config = config.with_keys({"update.precision": "double", "topology.flow_step": 0.1})
        run = describe(config)
        self._systems = make_systems(world, world, run, choose_split(run, 1), {})
        store = FieldStore(
            world, {s: system.field for s, system in self._systems.items()}, {0: 0, 1: 0}
        )
        slots = [[0][: len(s)] for s in record.checksums]
        store.read(directory.checkpoint, slots, record.checksums)
        record.state.extended_to = 10**9
        self._orders = run.sampling.schedule(record.state, print).orders(Teams())
        self._spent = np.zeros((2, len(self._orders)))  # seconds and updates
        for number in range(len(self._orders)):
            self._advance(number)  # this loads the kernels

    def _advance(self, number: int) -> int:
        order = self._orders[number]._replace(cycle_index=None)
        blocks = execute(self._systems[order.sector], order)
        self._orders[number] = order._replace(position=blocks[-1].position)
        return order.length * order.blocks

    def turn(self) -> None:
        for number, order in enumerate(self._orders):
            least = _STEERED_SECONDS if order.biased_update else _LEAST_SECONDS
            start, updates = time.process_time(), 0
            while (seconds := time.process_time() - start) < least:
                updates += self._advance(number)
            self._spent[:, number] += seconds, updates

    def seconds(self) -> np.ndarray:
        """Of building and of production."""
        state, (seconds, updates) = self.run.record.state, self._spent
        each = seconds / updates
        if couplings := getattr(state, "couplings", None):  # its two walkers share their updates
            return seconds.sum() / updates.sum() * sum(map(_updates, couplings))
        return each @ np.array([_updates(state.sectors[order.sector]) for order in self._orders])


def _updates(part: Any) -> np.ndarray:
    builder = getattr(part, "builder", None)
    return np.array([builder.tally.updates if builder else 0, part.production.updates])


def take_turns(timers: Sequence[Timer]) -> None:
    for _ in range(_TURNS):
        for timer in timers:
            timer.turn()


def cost_row(label: str, part: MergedAnalysis, timers: Sequence[Timer]) -> str:
    """The `COLUMNS` for this analysis, of the runs that these timers have timed."""
    found = part.analysis.results
    building, production = sum(timer.seconds() for timer in timers)
    if not found.ratios:
        return f"| {label} | has no ratio | | | {building:.0f} | {production:.1f} | |"
    row = found.ratios[-1]
    intervals = ", ".join(f"{x.rates.check_every:.0f}" for x in found.sectors or found.couplings)
    doubt = "" if part.reliable else " (unreliable)"
    return (
        f"| {label} | {row.ln_ratio:.3f} ± {row.error:.3f}{doubt} | {found.round_trips} | "
        f"{intervals} | {building:.0f} | {production:.0f} | {production * row.error**2:.1f} |"
    )


def scatter(seeds: Sequence[StoredRun]) -> str:
    """Of the last row, beside its statistical errors."""

    def row(runs: Sequence[StoredRun]) -> tuple[float, float]:
        found = MergedRuns(runs).analyse().analysis.results.ratios[-1]
        return found.ln_ratio, math.sqrt(found.error**2 - (found.systematic_error or 0) ** 2)

    values, errors = np.transpose([row([run]) for run in seeds])
    spread, pooled = values.std(ddof=1), row(seeds)[1] * math.sqrt(len(seeds))
    return (
        f"The {len(seeds)} seeds scatter by {spread:.3f} ± "
        f"{spread / math.sqrt(2 * len(seeds) - 2):.3f}. "
        f"Each quotes {math.sqrt(np.mean(errors**2)):.3f}, and all together {pooled:.3f} for one."
    )
