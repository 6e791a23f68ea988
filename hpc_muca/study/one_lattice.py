"""The warning that a result at the physical point comes from a single lattice spacing.

Such a result has physical units, and so is easily taken for that of nature.
"""

from hpc_muca.analysis.calorons import NEAR_CUTOFF
from hpc_muca.analysis.results import Results
from hpc_muca.methods.description import RunDescription
from hpc_muca.statistics.notices import Code, Notice


def one_lattice_warnings(run: RunDescription, results: Results) -> list[Notice]:
    """Say what the errors leave out, and how large the samples show the lattice's effects to be."""
    if not (run.theory.vacuum_chi_mev4 and results.caloron_sizes):
        return []
    small = max(row.share_near_cutoff for row in results.caloron_sizes)
    shifts = [x.ln_z1_shift for row in results.sector_definitions or () for x in row.shifts]
    text = (
        f"this is the result on one lattice with Nt = {run.config.extents[0]}, and without the "
        f"charm quark. Up to {small:.0%} of its calorons are smaller than {NEAR_CUTOFF:g} "
        "lattice spacings, and a stricter definition of |Q| = 1 would lower ln χ by up to "
        f"{-min(shifts, default=0):.2f}."
    )
    remedy = (
        "For a number to compare with nature, take the continuum limit with a study of several "
        "lattices, as in study.nt: [8, 10, 12]."
    )
    return [Notice(Code.ONE_LATTICE, text, remedy)]
