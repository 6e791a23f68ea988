"""χ against T as a CSV file, and the layout that all CSV files of the results share."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from hpc_muca.report.caveats import comment_facts, is_chi
from hpc_muca.report.document import plain
from hpc_muca.study.absolute import AbsoluteResults
from hpc_muca.study.conclusion import Conclusion
from hpc_muca.study.continuum import ContinuumResults

FORMAT_VERSION = 1
# The header of each column, by its key in results.json. The theory fills in the braces.
_COLUMNS = {
    "T_over_Tc": "T/Tc",
    "T_MeV": "T [MeV]",
    "beta": "beta",
    "ln_z1_over_z0": "ln(Z1/Z0)",
    "z1_over_z0_density": "(Z1/Z0)/(V Tc^4)",
    "chi_a4": "chi a^4",
    "chi_over_T4": "chi/T^4",
    "chi_over_Tc4": "chi/Tc^4",
    "chi_MeV4": "chi [MeV^4]",
    "chi_ratio": "chi/chi(T0)",
    "error": "error of ln chi",
    "axion_mass_eV": "{} axion mass [eV]",
    "axion_mass_error_eV": "error of the mass [eV]",
    "scale_error": "further error from the scale",
}
# The headers that replace those above if Z1/Z0 is not small everywhere.
_NOT_CHI = {"chi_ratio": "(Z1/Z0)/V over that at T0", "error": "error of ln(Z1/Z0)"}
# The columns that have no value in a row where Z1/Z0 is not small.
_ONLY_WHERE_RARE = (
    "chi_a4",
    "chi_over_T4",
    "chi_over_Tc4",
    "chi_MeV4",
    "axion_mass_eV",
    "axion_mass_error_eV",
)


def commented_csv(
    kind: str, facts: Sequence[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> str:
    """Return CSV text after one comment line, which gives the kind of file and these facts."""
    text = io.StringIO()
    text.write("; ".join([f"# hpc_muca {kind}", f"format_version {FORMAT_VERSION}", *facts]) + "\n")
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def _without_false_chi(row: dict[str, Any]) -> dict[str, Any]:
    """Replace χ and the axion mass by NaN if Z1/Z0 is not small in this row.

    A continuum limit has no ln(Z1/Z0), so its value is kept under its true name, (Z1/Z0)/(V Tc⁴).
    """
    if "ln_chi_over_Tc4" in row:
        row = row | {"z1_over_z0_density": row["chi_over_Tc4"]}
    if row.get("not_rare"):
        row = row | {key: math.nan for key in _ONLY_WHERE_RARE if key in row}
    return row


def as_csv(conclusion: Conclusion, chi: AbsoluteResults | ContinuumResults) -> str:
    """Return the curve of χ, or that of its ratios, as the text of susceptibility.csv."""
    rows = plain(chi.absolute_curve or getattr(chi, "curve", ()))
    units = chi.axion
    facts = [
        units.theory,
        "x".join(map(str, conclusion.lattice)) if conclusion.lattice else "continuum",
        f"f_a = {units.decay_constant_gev:g} GeV",
        f"r0 = {units.r0_fm:g} fm",
    ]
    if origin := getattr(chi, "reference_t_over_tc", None):
        facts.append(f"T0 = {origin:.6g} Tc")
    if not_measured := getattr(chi, "not_measured", ()):
        facts.append(f"not measured: {' '.join(not_measured)}")
    facts += comment_facts(conclusion)
    names = _COLUMNS
    if not is_chi(conclusion):
        facts.append("Z1/Z0 gives chi only where it is small")
        names = _COLUMNS | _NOT_CHI
        rows = [_without_false_chi(row) for row in rows]
    keys = [key for key in _COLUMNS if any(key in row for row in rows)]
    if all(row.get("not_rare") for row in rows):
        keys = [key for key in keys if key not in _ONLY_WHERE_RARE]
    header = [names[key].format(units.theory.replace(" ", "-")) for key in keys]
    header += [f"of it {name.replace('_', ' ')}" for name in rows[0].get("budget", ())]
    values = ([*map(row.get, keys), *row.get("budget", {}).values()] for row in rows)
    # Every cell is a number, so that numpy and gnuplot can read the table.
    cells = ([math.nan if value is None else value for value in row] for row in values)
    return commented_csv("susceptibility", facts, header, cells)
