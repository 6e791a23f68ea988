"""The absolute curve, or a continuum limit, as CSV."""

from __future__ import annotations

import csv
import io

from hpc_muca.report.document import plain
from hpc_muca.study.absolute import AbsoluteResults
from hpc_muca.study.continuum import ContinuumResults
from hpc_muca.study.joining import Conclusion

FORMAT_VERSION = 1
_COLUMNS = {
    "T_over_Tc": "T/Tc",
    "T_MeV": "T [MeV]",
    "beta": "beta",
    "ln_z1_over_z0": "ln(Z1/Z0)",
    "chi_a4": "chi a^4",
    "chi_over_T4": "chi/T^4",
    "chi_over_Tc4": "chi/Tc^4",
    "chi_MeV4": "chi [MeV^4]",
    "chi_ratio": "chi/chi(T0)",
    "error": "error of ln chi",
    "axion_mass_eV": "{} axion mass [eV]",
    "axion_mass_error_eV": "error of the mass [eV]",
}


def as_csv(conclusion: Conclusion, chi: AbsoluteResults | ContinuumResults) -> str:
    """After one line of comment."""
    rows, units, results, text = (
        plain(chi.absolute_curve or getattr(chi, "curve", ())),
        chi.axion,
        conclusion.results,
        io.StringIO(),
    )
    lattice = "x".join(map(str, results.lattice)) if results.lattice else "continuum"
    origin = getattr(chi, "reference_t_over_tc", None)
    text.write(
        f"# hpc_muca susceptibility; format_version {FORMAT_VERSION}; {units.theory}; {lattice}; "
        f"f_a = {units.decay_constant_gev:g} GeV; r0 = {units.r0_fm:g} fm"
        f"{f'; T0 = {origin:.6g} Tc' if origin else ''}"
        f"{'' if results.reliable else '; UNRELIABLE'}\n"
    )
    keys = [key for key in _COLUMNS if key in rows[0]]
    header = [_COLUMNS[key].format(units.theory.replace(" ", "-")) for key in keys]
    header += [f"of it {name.replace('_', ' ')}" for name in rows[0].get("budget", ())]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        parts = ("not measured" if x is None else x for x in row.get("budget", {}).values())
        writer.writerow([*(row[key] for key in keys), *parts])
    return text.getvalue()
