"""The couplings at which a run is analysed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hpc_muca.analysis.results import Point
from hpc_muca.errors import InputError
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.theories.theory import Theory

CURVE_POINTS = 41  # the number of couplings on the continuous curve
RowT = TypeVar("RowT", bound=Point)


def sampled_coupling(beta: float, couplings: Sequence[float]) -> float:
    """Return the coupling that the user means by `beta`, of those at which a method has run."""
    for known in couplings:
        if math.isclose(known, beta, rel_tol=1e-6):
            return known
    listed = ", ".join(f"{known:.8g}" for known in couplings)
    raise InputError(
        f"this method has samples only at β = {listed}, and none at {beta:.8g}. Choose among them."
    )


@dataclass(frozen=True)
class EvaluationGrid:
    """The couplings at which results are wanted. It refuses a β that the chains did not cover."""

    theory: Theory
    beta_min: float  # the lower end of the range that the chains have covered
    beta_max: float  # the upper end of that range
    reference: float  # the coupling at which the ratios are 1
    report: Sequence[float]  # the couplings of the table's rows
    # Further couplings, at which the curve is joined to others.
    meeting_points: Sequence[float] = ()
    for_job: bool = False  # whether to work out how the run had best go on, which takes a while

    def __post_init__(self) -> None:
        self.check_inside(self.betas)

    def check_inside(self, betas: Sequence[float]) -> None:
        """Refuse any coupling outside the range."""
        for beta in betas:
            if not self.beta_min <= beta <= self.beta_max:
                raise InputError(
                    f"β = {beta} is outside the run's range, {self.beta_min} to {self.beta_max}, "
                    "where reweighting would give a wrong number. Choose a β within it."
                )

    @property
    def betas(self) -> list[float]:
        """The reference and the reported couplings, in rising order."""
        return sorted({self.reference, *self.report})

    @property
    def curve(self) -> list[float]:
        """The couplings of the continuous curve, which are evenly spaced from end to end."""
        return [*map(float, np.linspace(self.beta_min, self.beta_max, CURVE_POINTS))]

    @property
    def points(self) -> list[float]:
        """All couplings at which ratios are computed: the rows, the meeting points, the curve."""
        return [*self.report, *self.meeting_points, *self.curve]

    @property
    def fifths(self) -> slice:
        """The `points` that cut the range into fifths.

        A choice that changes the results is made there, so that it does not depend on the rows.
        """
        return slice(-CURVE_POINTS, None, (CURVE_POINTS - 1) // 5)

    @property
    def checked(self) -> list[int]:
        """The indices of the `points` whose reliability is tested: the rows and the two ends.

        If the ends are reliable, then so is all that lies between them.
        """
        count = len(self.points)
        return [*range(len(self.report)), count - CURVE_POINTS, count - 1]

    @property
    def checked_betas(self) -> list[float]:
        """The couplings of the `checked` points."""
        return [*self.report, self.beta_min, self.beta_max]

    def checked_part(self, estimate: Estimate) -> Estimate:
        """Return the `checked` values of an estimate that has one for each of the `points`."""
        return estimate.mapped(np.eye(len(self.points))[self.checked])

    def point(self, beta: float) -> Point:
        """Return a coupling together with its temperature."""
        return Point(beta, self.theory.temperature(beta), t_mev=self.theory.t_mev(beta))

    def rows(
        self, kind: type[RowT], betas: Sequence[float], **columns: np.ndarray | None
    ) -> list[RowT]:
        """Return a row of this kind for each coupling, with one field from each of the `columns`.

        A column that is None is left out, so that its field keeps its default.
        """
        given = {name: column for name, column in columns.items() if column is not None}
        return [
            kind(**vars(self.point(beta)), **{name: float(x[i]) for name, x in given.items()})
            for i, beta in enumerate(betas)
        ]

    def along_curve(self, values: np.ndarray) -> np.ndarray:
        """Sort some values at all `points` as `ratio_curve` does."""
        return self.ratio_curve(values, np.diag(values)).values

    def ratio_curve(self, values: np.ndarray, covariance: np.ndarray) -> CorrelatedCurve:
        """Sort the ratios at all `points` into one curve, which includes 0 at the reference."""
        points, chosen = np.unique([self.reference, *self.points], return_index=True)
        covariance = np.pad(covariance, (1, 0))[chosen][:, chosen]
        return CorrelatedCurve(points, np.append(0, values)[chosen], covariance)
