"""A gauge field with quarks, as a `sampling.system.System`."""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np

from hpc_muca.actions.staggered import QuarkEngine, QuarkTerm
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.terms import Terms
from hpc_muca.dynamics.update import MeasurementContext, Weight
from hpc_muca.lattice.polyakov import polyakov_loop
from hpc_muca.lattice.quark_modes import lowest_distinct
from hpc_muca.lattice.solver import Spectrum
from hpc_muca.physics.centre import PHASE
from hpc_muca.physics.sea_quarks import Flavour
from hpc_muca.theories.qcd import columns
from hpc_muca.theories.yang_mills.system import GaugeSystem

_RESIDUAL = 1e-5  # which leaves its square in a trace


class QcdSystem(GaugeSystem):
    def __init__(self, quarks: QuarkEngine, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._quarks, self._known = quarks, (math.nan, list[float]())

    def terms(self, weight: Weight, action: float | None) -> Terms:
        gauge = self.gauge_term(self.phase_space, weight, action)
        return gauge, QuarkTerm(self.phase_space, self._quarks, gauge)

    def _spectrum(self, number: int, mass: float, context: MeasurementContext) -> Spectrum:
        """As a flavour's own fields of noise see it, on average."""
        quarks, found = self._quarks, []
        work, noise, count = quarks.exact, quarks.fields[0], quarks.sea.sources
        for source in range(count):
            label = len(quarks.fields) + number * count + source
            work.dirac.draw(noise, context.stream, context.update, label)
            found.append(work.solver.spectrum(noise, mass**2, _RESIDUAL))
        nodes, weights = np.concatenate(found, axis=1)
        return Spectrum(nodes, weights / count)

    def _log_ratios(self, flavour: Flavour, mass: float, spectrum: Spectrum) -> np.ndarray:
        """L at the flavour's nodes. The mean of exp[−η†(A − 1)η] is 1/det A.

        Each of n fields of noise gives the n-th root, which leaves 1/n of the variance.
        """
        count, k = self._quarks.sea.sources, spectrum.nodes
        logarithms = np.log((k + mass**2) / (k + flavour.nodes[:, None] ** 2))
        return -count * np.expm1(logarithms * flavour.power / count) @ spectrum.weights

    def _eigenvalues(self, action: float) -> list[float]:
        """They depend on the field alone, so those of one that is held are kept."""
        if self._known[0] != action:
            work, noise = self._quarks.exact, self._quarks.fields[0]
            work.dirac.draw(noise, Stream(0), 0, 0)
            self._known = action, lowest_distinct(work.solver, noise, len(columns.EIGENVALUES))
        return self._known[1]

    def observe(self, action: float, context: MeasurementContext) -> dict[str, float]:
        found, quarks = super().observe(action, context), self._quarks
        found[PHASE] = cmath.phase(polyakov_loop(self._engine.exact))
        coupling = context.weight.coupling(action)
        found[columns.COUPLING], found[columns.OFFSET] = coupling.beta, coupling.offset
        found[columns.CONJUGATE] = action
        quarks.exact.load()
        for number, flavour in enumerate(quarks.sea.flavours):
            spectrum = self._spectrum(number, mass := flavour.mass(coupling.beta), context)
            trace = float(spectrum.weights @ (2 * mass / (mass**2 + spectrum.nodes)))
            found[columns.condensate_name(number)] = trace / math.prod(self._lattice)
            found[columns.CONJUGATE] -= flavour.power * flavour.slope(coupling.beta) * trace
            if names := columns.determinant_names(number, flavour):
                series = flavour.series(self._log_ratios(flavour, mass, spectrum))
                found |= dict(zip(names, series.tolist(), strict=True))
        if context.sector != 1:
            return found | dict.fromkeys(columns.EIGENVALUES, math.nan)
        return found | dict(zip(columns.EIGENVALUES, self._eigenvalues(action), strict=True))
