"""The bias from using the states inside blocks, in a long multicanonical run with a leaky sector.

    python validation/block_bias.py runs/brute_force

It is the difference from the block ends of the same chain, both with the control variate.
"""

import sys
from pathlib import Path

from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.merging import MergedRuns


def main() -> None:
    runs = [StoredRun.open(RunDirectory(Path(path)), print) for path in sys.argv[1:]]
    merged = MergedRuns(runs)
    method, span = merged.method, merged.method.config.range
    grid = method.grid([span.max], span.min)
    inside, ends = (
        [method.summary(merged, n, grid, estimator) for n in SECTORS]
        for estimator in ("improved", "control_variate")
    )
    change = ends[1].log_z.values[0] - ends[0].log_z.values[0]
    for sector, sign in zip(SECTORS, (-1, 1), strict=True):
        bias, leak = (
            inside[sector].log_z.minus(ends[sector].log_z),
            1 - ends[sector].facts.stay_rate,
        )
        value, error = sign * bias.values[0], bias.errors[0]
        print(
            f"{SECTOR_NAMES[sector]}: {leak:.1%} of blocks rejected; "
            f"bias {value:.3f} ± {error:.3f} of {change:.2f}; per share rejected "
            f"{value / change / leak:.2f} ± {abs(error / change / leak):.2f}"
        )


if __name__ == "__main__":
    main()
