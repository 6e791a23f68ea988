"""Timing openQCD 1.6 for comparison, by the times that it writes to its own log.

The program that is timed is `ym1`, openQCD's HMC for pure gauge theory, which the user has built.
"""

import math
import re
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.parallel import launcher
from hpc_muca.tools.bench.subjects import BETA, LENGTH, STEPS, TRAJECTORY

_FLOW_STEPS = 24  # steps of 0.1 reach the usual flow time of the sector check
_LINK_UPDATES = 200_000  # links × trajectories in a run, so a small lattice makes more of them


def _input_file(trajectories: int) -> str:
    """Return the input file of `ym1` for so many of the benchmark's trajectories, and one flow."""
    sections: dict[str, dict[str, object]] = {
        "Run name": {"name": "bench"},
        "Directories": dict.fromkeys(["log_dir", "dat_dir", "loc_dir", "cnfg_dir"], "."),
        "Lattice parameters": {"beta": BETA, "c0": 1.0},
        "Boundary conditions": {"type": 3},  # periodic
        "Random number generator": {"level": 0, "seed": 1},
        "Trajectory length": {"tau": LENGTH},
        "MD integrator": {
            "integrator": "OMF2",
            "lambda": TRAJECTORY.integrator.kicks[0],
            "nstep": STEPS,
        },
        "MD trajectories": {
            "nth": 0,
            "ntr": trajectories,
            "dtr_log": 1,
            "dtr_ms": trajectories,
            "dtr_cnfg": trajectories,
        },
        # openQCD measures the charge at both ends of the flow: once more than a sector check needs.
        "Wilson flow": {"integrator": "RK3", "eps": 0.1, "nstep": _FLOW_STEPS, "dnms": _FLOW_STEPS},
    }
    return "".join(
        f"[{name}]\n" + "".join(f"{key} {value}\n" for key, value in keys.items()) + "\n"
        for name, keys in sections.items()
    )


def _run_ym1(program: Path, trajectories: int) -> str:
    """Run `ym1` in a temporary folder, and return its log, which is empty if it wrote none."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bench.in").write_text(_input_file(trajectories))
        try:
            subprocess.run(
                [program.resolve(), "-i", "bench.in", "-noexp"],
                cwd=folder,
                env=launcher.unlaunched_environment(),
                capture_output=True,
                stdin=subprocess.DEVNULL,
                check=False,
            )
        except OSError as error:
            raise InputError(f"--openqcd {program}: {error.strerror}. Give a built ym1.") from None
        log = Path(folder, "bench.log")
        return log.read_text(errors="replace") if log.exists() else ""


def time_openqcd(program: Path, lattice: Sequence[int]) -> dict[str, float]:
    """Run `ym1` once, and return its shortest times in nanoseconds per link.

    "trajectory" is the time of one HMC trajectory, and "sector_check" that of a gradient flow with
    its clover charges. Raise `InputError` if the program fails, or was built for another lattice.
    """
    links = 4 * math.prod(lattice)
    log = _run_ym1(program, max(_LINK_UPDATES // links, 3))
    size = re.search(r"(\d+x\d+x\d+x\d+) lattice", log)
    times = {
        "trajectory": re.findall(r"Time per trajectory = (\S+) sec", log),
        "sector_check": re.findall(r"fully processed in (\S+) sec", log),
    }
    if not size or not all(times.values()):
        raise InputError(
            f"--openqcd {program} did not run. Give a ym1 from openQCD 1.6, built for one process."
        )
    if size[1] != "x".join(map(str, lattice)):
        raise InputError(
            f"--openqcd {program} was built for a {size[1]} lattice. Give the same to --lattice."
        )
    return {name: 1e9 * min(map(float, seconds)) / links for name, seconds in times.items()}
