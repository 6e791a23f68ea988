"""A scale, which is the lattice spacing as a function of the coupling, and the temperature.

    T = 1/(Nt a)        T/Tc = (r0/a) / (Nt · r0 Tc)

r0 is Sommer's scale. A scale that gives a in fm is converted with the same r0 as its results, so
they do not depend on it. A theory need not have a scale, and its results then have only couplings.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from scipy.optimize import brentq

from hpc_muca.schema.config import Config

HBAR_C = 197.3269804  # in MeV fm
# r0 Tc of pure glue and its error (arXiv:1709.07612). They do not hold with quarks.
PURE_GLUE_R0_TC, _PURE_GLUE_R0_TC_ERROR = 0.7457, 0.0045
# With quarks there is only a crossover. Unless the user gives r0 Tc, this is the unit called Tc.
_CROSSOVER_MEV = 155.0


@dataclass(frozen=True)
class Scale:
    """The scale of one theory, on a lattice with `nt` time slices."""

    log_r0_over_a: Callable[[float], float]  # ln(r0/a) as a function of β, which must rise
    lowest_beta: float  # the range in which that function may be used
    highest_beta: float
    nt: int
    r0_tc: float  # the product r0 Tc
    r0_fm: float  # r0 in fm
    r0_tc_error: float | None = None  # the error of r0 Tc, known only for the published value
    # Other reasonable forms of an extrapolated ln(r0/a), whose spread is its error.
    other_forms: Sequence[Callable[[float], float]] = ()
    masses_follow_from: float = math.inf  # the β beyond which quark masses rest on this scale
    prefers_mev: bool = False  # whether messages give temperatures in MeV
    source: str = "our own table of the lattice spacing"  # where it is from, as a paper would say

    @classmethod
    def of(
        cls, config: Config, log_r0_over_a: Callable[[float], float], lowest: float, highest: float
    ) -> Self:
        """Return the scale with this function and range, and the configuration's Nt and units."""
        assert config.scale.r0_tc
        is_published = not config.quarks and config.scale.r0_tc == PURE_GLUE_R0_TC
        return cls(
            log_r0_over_a,
            lowest_beta=lowest,
            highest_beta=highest,
            nt=config.extents[0],
            r0_tc=config.scale.r0_tc,
            r0_fm=config.axion.r0,
            r0_tc_error=_PURE_GLUE_R0_TC_ERROR if is_published else None,
        )

    @classmethod
    def in_fm(
        cls,
        config: Config,
        spacing: Callable[[float], float],
        lowest: float,
        highest: float,
        other_spacings: Sequence[Callable[[float], float]] = (),
    ) -> Self:
        """Return the scale whose lattice spacing in fm is this function of β, within this range."""
        r0 = config.axion.r0

        def converted(form: Callable[[float], float]) -> Callable[[float], float]:
            return lambda beta: math.log(r0 / form(beta))

        return cls(
            converted(spacing),
            lowest_beta=lowest,
            highest_beta=highest,
            nt=config.extents[0],
            r0_tc=config.scale.r0_tc or _CROSSOVER_MEV * r0 / HBAR_C,
            r0_fm=r0,
            other_forms=[*map(converted, other_spacings)],
            prefers_mev=True,
        )

    @property
    def tc_mev(self) -> float:
        """Tc in MeV, which turns T/Tc into a temperature in MeV."""
        return round(self.r0_tc * HBAR_C / self.r0_fm, 10)

    def temperature(self, beta: float) -> float | None:
        """Return T/Tc, or None at a coupling where the scale is unknown."""
        if not self.lowest_beta <= beta <= self.highest_beta:
            return None
        return math.exp(self.log_r0_over_a(beta)) / (self.nt * self.r0_tc)

    def t_mev(self, beta: float) -> float | None:
        """Return T in MeV, or None at a coupling where the scale is unknown."""
        t_over_tc = self.temperature(beta)
        return t_over_tc and t_over_tc * self.tc_mev

    def name_of(self, t_over_tc: float) -> str:
        """Return a temperature as a message gives it."""
        return f"{t_over_tc * self.tc_mev:.5g} MeV" if self.prefers_mev else f"{t_over_tc:.5g} Tc"

    def name_at(self, beta: float) -> str:
        """Return the temperature of a coupling as a message gives it, or else the coupling."""
        t_over_tc = self.temperature(beta)
        return self.name_of(t_over_tc) if t_over_tc else f"β = {beta:g}"

    def coupling(self, t_over_tc: float) -> float | None:
        """Return the β at which the lattice has this temperature, or None if it is out of range."""

        def excess(beta: float) -> float:
            return self.log_r0_over_a(beta) - math.log(t_over_tc * self.nt * self.r0_tc)

        if not excess(self.lowest_beta) <= 0 <= excess(self.highest_beta):
            return None
        return round(float(brentq(excess, self.lowest_beta, self.highest_beta, xtol=1e-13)), 10)
