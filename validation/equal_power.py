"""The appendix of arXiv:2103.01069: the slope and multicanonical methods have equal power.

    python validation/equal_power.py

Both estimate ln Z of the Gaussian model with the same short trajectories, so that S diffuses, and
the same number of them. The errors are the scatter about the exact answer over many seeds.
"""

import argparse
import json
import math
import tempfile
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np

from hpc_muca.cli.main import main as hpc_muca

CONFIG = """
model: gaussian
gaussian: {variables: 400}
beta: {min: 1, max: 2, report: 2}
update: {integrator: omf2, trajectory_length: 0.4, steps: 1}
topology: {check_every: 4, block_lengths: fixed}
weight: {windows: 1}
production: {updates: 20000}
"""
EXACT = -11 * math.log(2)


def result(folder: Path, method: str, seed: int) -> tuple[float, float]:
    output = folder / f"{method}{seed}"
    options = ["--output", str(output), "--set", f"method={method}", "--set", f"seed={seed}"]
    with redirect_stdout(StringIO()):
        assert hpc_muca([str(folder / "model.yaml"), *options]) == 0
    row = json.loads((output / "results.json").read_text())["ratios"][0]
    return row["ln_ratio"], row["error"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    seeds = range(parser.parse_args().seeds)
    with tempfile.TemporaryDirectory() as name:
        Path(name, "model.yaml").write_text(CONFIG)
        for method in ("multicanonical", "slope"):
            values, errors = np.array([result(Path(name), method, seed) for seed in seeds]).T
            scatter = math.sqrt(np.mean((values - EXACT) ** 2))
            print(
                f"{method}: scatter {scatter:.3f} ± {scatter / math.sqrt(2 * len(seeds)):.3f}, "
                f"quoted error {errors.mean():.3f} ± {errors.std() / math.sqrt(len(seeds)):.3f}"
            )


if __name__ == "__main__":
    main()
