"""Joining pieces of a curve, each known up to a constant, with absolute values.

A piece is the ln_ratio of one run, or of its merged seeds, as a function of β.

Anchors, and the ends of each overlap between two pieces, are conditions on the constants. They are
met by generalised least squares, which also moves the pieces within their covariance. No form is
assumed for the curve, and a piece's covariance, which is singular, is never inverted.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, null_space

from hpc_muca.errors import InputError
from hpc_muca.statistics.curve import SLACK, AbsoluteValue, CorrelatedCurve

_ROUNDING = 1e-10  # relative sizes below this are taken for rounding errors
# An overlap shorter than this share of the longer piece gives one condition instead of two.
_SHORT_OVERLAP = 0.05


class JointFit:
    """The joint fit of some pieces and anchors, with its `chi_squared` and degrees of `freedom`.

    An anchor that no piece covers becomes a piece of its own, with a single point. The unknowns are
    the data, which are the values of all pieces and then of all anchors, followed by one constant
    for each piece.
    """

    def __init__(self, pieces: Sequence[CorrelatedCurve], anchors: Sequence[AbsoluteValue]) -> None:
        self.pieces = list(pieces)
        for anchor in anchors:
            if not self.covers(anchor.point):
                self.pieces.append(
                    CorrelatedCurve(np.array([anchor.point]), np.zeros(1), np.zeros((1, 1)))
                )
        data = np.concatenate([*(p.values for p in self.pieces), [a.value for a in anchors]])
        of_boxes = [anchor.box_error for anchor in anchors]
        of_anchors = np.diag([anchor.error**2 for anchor in anchors]) + np.outer(of_boxes, of_boxes)
        covariance = block_diag(*(piece.covariance for piece in self.pieces), of_anchors)
        self._starts = np.cumsum([0, *(len(piece.points) for piece in self.pieces)])
        self._size = len(data)

        conditions = np.array(self._conditions(anchors))
        on_data, on_constants = conditions[:, : len(data)], conditions[:, len(data) :]
        self._check_anchored(on_constants)
        # Only combinations of conditions in which the constants cancel can pull on the data.
        loops = null_space(on_constants.T).T @ on_data
        spread = loops @ covariance @ loops.T
        metric = np.linalg.pinv(spread, _ROUNDING, hermitian=True)
        to_data = np.eye(len(data)) - covariance @ loops.T @ metric @ loops
        to_constants = -np.linalg.pinv(on_constants) @ on_data @ to_data
        matrix = np.vstack([to_data, to_constants])
        self._solution = CorrelatedCurve(data, data, covariance).mapped(matrix, np.zeros(0))
        self._box_shifts = matrix[:, len(data) - len(anchors) :] @ of_boxes
        self.chi_squared = float(data @ loops.T @ metric @ loops @ data)
        self.freedom = round(np.trace(metric @ spread))

    def covers(self, point: float) -> bool:
        """Return whether any piece covers this point."""
        return any(piece.covers(point) for piece in self.pieces)

    def _row(self, point: float, number: int | None = None) -> np.ndarray:
        """Return the coefficients of the unknowns in the value of one piece at this point.

        `number` chooses the piece. The default is the first one that covers the point.
        """
        if number is None:
            number = next(n for n, piece in enumerate(self.pieces) if piece.covers(point))
        row = np.zeros(self._size + len(self.pieces))
        row[slice(*self._starts[number : number + 2])] = self.pieces[number].interpolation([point])
        row[self._size + number] = 1
        return row

    def _conditions(self, anchors: Sequence[AbsoluteValue]) -> list[np.ndarray]:
        """Return the linear combinations of the unknowns that the fit must make zero."""
        rows = [self._row(anchor.point) for anchor in anchors]
        for number, row in enumerate(rows):
            row[self._starts[-1] + number] = -1
        for (i, a), (j, b) in itertools.combinations(enumerate(self.pieces), 2):
            low, high = max(a.points[0], b.points[0]), min(a.points[-1], b.points[-1])
            is_long = high - low > _SHORT_OVERLAP * max(np.ptp(a.points), np.ptp(b.points))
            if low <= high + SLACK:
                ends = [low, high] if is_long else [low]
                rows += [self._row(point, i) - self._row(point, j) for point in ends]
        return rows

    def _check_anchored(self, on_constants: np.ndarray) -> None:
        """Refuse a piece whose constant the conditions leave undetermined."""
        loose = abs(null_space(on_constants)).sum(axis=1) > _ROUNDING
        if piece := next(itertools.compress(self.pieces, loose), None):
            raise InputError(
                f"no absolute value lies in the range β = {piece.points[0]:.6g} to "
                f"{piece.points[-1]:.6g}, or in one that overlaps it. Add an anchor there."
            )

    def box_shifts(self, points: Sequence[float]) -> np.ndarray:
        """Return the part of the errors that comes from the anchors' boxes, with its sign."""
        return np.asarray(np.array([self._row(x) for x in points]) @ self._box_shifts)

    def at(self, points: Sequence[float]) -> CorrelatedCurve:
        """Return the fitted curve at these points, all of which it must cover."""
        return self._solution.mapped(np.array([self._row(x) for x in points]), np.array(points))
