"""χ in physical units, and the axion's mass m = √χ / f_a, in pure glue."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Mapping
from typing import Any

FORMAT_VERSION = 1
USUAL_DECAY_CONSTANT, USUAL_R0 = 1e12, 0.5  # GeV, fm
_HBAR_C = 197.3269804  # MeV fm
_COLUMNS = {
    "T_over_Tc": "T/Tc",
    "T_MeV": "T [MeV]",
    "beta": "beta",
    "ln_z1_over_z0": "ln(Z1/Z0)",
    "chi_a4": "chi a^4",
    "chi_over_T4": "chi/T^4",
    "chi_over_Tc4": "chi/Tc^4",
    "chi_MeV4": "chi [MeV^4]",
    "error": "error of ln chi",
    "axion_mass_eV": "pure-glue axion mass [eV]",
    "axion_mass_error_eV": "error of the mass [eV]",
}


def units(decay_constant: float, r0: float, r0_tc: float) -> dict[str, Any]:
    return {
        "theory": "pure glue",
        "decay_constant_GeV": decay_constant,
        "r0_fm": r0,
        "Tc_MeV": r0_tc * _HBAR_C / r0,
    }


def physical(row: Mapping[str, Any], units: Mapping[str, Any]) -> dict[str, float | None]:
    """For a row with `T_over_Tc`, `chi_over_Tc4` and the `error` of its logarithm."""
    if row["T_over_Tc"] is None:
        return dict.fromkeys(("T_MeV", "chi_MeV4", "axion_mass_eV", "axion_mass_error_eV"))
    chi = row["chi_over_Tc4"] * units["Tc_MeV"] ** 4
    mass = math.sqrt(chi) / (1e3 * units["decay_constant_GeV"]) * 1e6
    return {
        "T_MeV": row["T_over_Tc"] * units["Tc_MeV"],
        "chi_MeV4": chi,
        "axion_mass_eV": mass,
        "axion_mass_error_eV": mass * row["error"] / 2,
    }


def as_csv(results: Mapping[str, Any]) -> str:
    """The absolute curve, after one line of comment."""
    rows, used, text = results["absolute_curve"], results["axion"], io.StringIO()
    lattice = "x".join(map(str, results["lattice"])) if results["lattice"] else "continuum"
    text.write(
        f"# hpc_muca susceptibility; format_version {FORMAT_VERSION}; pure glue; {lattice}; "
        f"f_a = {used['decay_constant_GeV']:g} GeV; r0 = {used['r0_fm']:g} fm"
        f"{'' if results['reliable'] else '; UNRELIABLE'}\n"
    )
    keys = [key for key in _COLUMNS if key in rows[0]]
    table = [[_COLUMNS[key] for key in keys], *([row[key] for key in keys] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(table)
    return text.getvalue()
