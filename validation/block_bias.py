"""The bias from using the states inside blocks, in a long multicanonical run with a leaky sector.

    python validation/block_bias.py runs/brute_force

It is the difference from the block ends of the same chain, both with the control variate.
"""

import sys
from pathlib import Path

from hpc_muca.estimators.improved import ImprovedEstimator
from hpc_muca.estimators.whole_box import ControlVariateEstimator
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.merging import MergedRuns


def main() -> None:
    runs = [StoredRun.open(RunDirectory(Path(path)), print) for path in sys.argv[1:]]
    merged = MergedRuns(runs)
    run, span = merged.description, merged.description.config.range
    grid = run.grid([span.max], span.min)
    inside, ends = (
        [
            kind(run.config, run.theory).estimate(merged.analyser.read(n, records), grid)
            for n in SECTORS
        ]
        for kind, records in ((ImprovedEstimator, "readings"), (ControlVariateEstimator, None))
    )
    change = ends[1].integral.change.values[0] - ends[0].integral.change.values[0]
    for sector, sign in zip(SECTORS, (-1, 1), strict=True):
        bias, leak = (
            inside[sector].integral.change.minus(ends[sector].integral.change),
            1 - ends[sector].summary.facts.stay_rate,
        )
        value, error = sign * bias.values[0], bias.errors[0]
        print(
            f"{SECTOR_NAMES[sector]}: {leak:.1%} of blocks rejected; "
            f"bias {value:.3f} ± {error:.3f} of {change:.2f}; per share rejected "
            f"{value / change / leak:.2f} ± {abs(error / change / leak):.2f}"
        )


if __name__ == "__main__":
    main()
