"""What stored runs have cost on one core, as if the machine's speed did not drift."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpc_muca.run import preparation
from hpc_muca.run.directory import RunDirectory
from hpc_muca.run.fields import FieldStore
from hpc_muca.run.split import choose_split
from hpc_muca.run.stored import StoredRun
from hpc_muca.run.systems import make_systems
from hpc_muca.run.world import World
from hpc_muca.sampling.chain import execute
from hpc_muca.sampling.method import Method
from hpc_muca.sampling.state import CouplingState, SectorState

_TURNS = 9
COLUMNS = "ln_ratio | round trips | check intervals | building, s | production, s | s × error²"


class Timer:
    """Times the next round of a finished run's production, by sector. The run is not changed."""

    def __init__(self, world: World, path: Path, slow: bool = False) -> None:
        directory = RunDirectory(path)
        self.run = StoredRun.open(directory, print)
        record = StoredRun.open(directory, print).record
        config = record.config
        if slow:  # these change the cost of the chain, but not its statistics
            config.update.precision, config.topology.flow_step = "double", 0.1
        self._systems = make_systems(world, world, config, choose_split(config, 1), {})
        store = FieldStore(world, {s: system.field for s, system in self._systems.items()}, 0)
        self._load = lambda: store.read(directory.checkpoint, [[0], [0]], record.checksums)
        record.state.extended_to = 10**9
        self._orders = Method(preparation.settings(config), record.state, print).orders(False)
        self._times: list[list[float]] = []  # per update

    def turn(self) -> None:
        self._load()
        self._times.append([])
        for order in self._orders:
            start = time.process_time()
            execute(self._systems[order.sector], order)
            self._times[-1].append((time.process_time() - start) / (order.length * order.blocks))

    def seconds(self) -> np.ndarray:
        """Of building and of production."""
        state, each = self.run.record.state, np.median(self._times, axis=0)
        if state.couplings:  # the two walkers of the charge method share each one's updates
            return each.mean() * sum(map(_updates, state.couplings))
        return each @ np.array([_updates(sector) for sector in state.sectors])


def _updates(part: SectorState | CouplingState) -> np.ndarray:
    return np.array([part.builder.tally.updates if part.builder else 0, part.production.updates])


def take_turns(timers: Sequence[Timer]) -> None:
    for _ in range(_TURNS):
        for timer in timers:
            timer.turn()


def cost_row(label: str, found: dict[str, Any], timers: Sequence[Timer]) -> str:
    """The `COLUMNS` for these results, of the runs that these timers have timed."""
    building, production = sum(timer.seconds() for timer in timers)
    value, error = (found["ratios"][-1][key] for key in ("ln_ratio", "error"))
    parts = found["sectors"] or found["couplings"]
    intervals = ", ".join(f"{facts['check_every']:.0f}" for facts in parts)
    doubt = "" if found["reliable"] else " (unreliable)"
    return (
        f"| {label} | {value:.2f} ± {error:.2f}{doubt} | {found['round_trips']} | {intervals} | "
        f"{building:.0f} | {production:.0f} | {production * error**2:.1f} |"
    )
