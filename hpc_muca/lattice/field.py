"""A stored gauge field: two rows of each link of this rank's domain, in double precision."""

from collections.abc import Callable, Iterator

import numpy as np

from hpc_muca.kernels.su3 import TWO_ROWS
from hpc_muca.kernels.target import allocate
from hpc_muca.lattice.domain import Box
from hpc_muca.lattice.layout import Layout


class GaugeField:
    """A gauge field, which starts with every link equal to the unit matrix.

    The plain arrays that it gives and takes are complex, and are indexed by t, x, y, z, μ, row and
    column.
    """

    dtype = np.dtype(complex)

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.shape = (*layout.domain.lattice, 4, 2, 3)
        self.rows = allocate(layout.link_count, TWO_ROWS, np.float64)
        self.set_unit()

    def set_unit(self) -> None:
        self.rows[:] = np.eye(2, 3, dtype=complex).view(float).reshape(TWO_ROWS, 1)

    def boxes(self) -> list[Box]:
        """Return this rank's time slices, as indices into the whole lattice."""
        times, *space = self.layout.domain.box
        return [(slice(t, t + 1), *space) for t in range(times.start, times.stop)]

    def pieces(self) -> Iterator[tuple[Box, np.ndarray]]:
        """Yield each of this rank's boxes, with the first two rows of its links."""
        for time, box in enumerate(self.boxes()):
            values = self.layout.read_slice(self.rows, time)
            yield box, values.view(complex).reshape(1, *values.shape[:-1], 2, 3)

    def fill(self, links_in: Callable[[Box], np.ndarray]) -> None:
        """Set the field from a function that gives the links of a box, with two rows or three."""
        for time, box in enumerate(self.boxes()):
            rows = np.ascontiguousarray(links_in(box)[0, ..., :2, :], complex)
            values = rows.view(float).reshape(*rows.shape[:-2], TWO_ROWS)
            self.layout.write_slice(self.rows, time, values)
