"""χ in physical units, and the axion's mass m = √χ / f_a."""

from __future__ import annotations

import math
from dataclasses import dataclass

_HBAR_C = 197.3269804  # MeV fm


@dataclass(frozen=True)
class Physical:
    """All are None where the scale is unknown."""

    t_mev: float | None
    chi_mev4: float | None
    axion_mass_ev: float | None
    axion_mass_error_ev: float | None


@dataclass(frozen=True)
class Units:
    theory: str
    decay_constant_gev: float
    r0_fm: float
    tc_mev: float | None

    @classmethod
    def of(cls, theory: str, decay_constant: float, r0: float, r0_tc: float | None) -> Units:
        return cls(theory, decay_constant, r0, r0_tc and r0_tc * _HBAR_C / r0)

    def physical(
        self, t_over_tc: float | None, chi_over_tc4: float | None, error: float
    ) -> Physical:
        """The error is that of ln χ."""
        if t_over_tc is None or chi_over_tc4 is None or self.tc_mev is None:
            return Physical(None, None, None, None)
        chi = chi_over_tc4 * self.tc_mev**4
        mass = math.sqrt(chi) / (1e3 * self.decay_constant_gev) * 1e6
        return Physical(t_over_tc * self.tc_mev, chi, mass, mass * error / 2)
