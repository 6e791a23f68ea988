"""The steps of conjugate gradients for (K + σⱼ) xⱼ = b, with all shifts at once (hep-lat/9612014).

The shifts rise. The residual of the j-th is ζⱼ times that of the first, so the last converge first.
"""

from __future__ import annotations

import numpy as np

from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.staggered import COLOURS, hop_twice, square
from hpc_muca.kernels.target import kernel

# What the solver remembers: |r|², |p|², the |r|² to reach, and how many shifts have yet to.
STATE = np.dtype([(name, "f8") for name in ("residual", "direction", "goal")] + [("active", "i8")])
SHIFT, ZETA, EARLIER_ZETA = range(3)  # the columns of `shifts`
STEP, TURN = range(2)  # those of `history`, whose row n + 1 is that of the n-th iteration


@operation
def _descend(
    residual: Field, p: Field, image: Field, i: Scalar, step: Scalar, shift: Scalar, sums: Field
) -> None:
    parts = zip(*(field.read(i, COLOURS) for field in (residual, p, image)), strict=True)
    new = [r - (kp + x * shift) * step for r, x, kp in parts]
    residual.write(i, new)
    sums.accumulate(0, [square(new)])


@operation
def _turn(
    x: Field, p: Field, residual: Field, i: Scalar, step: Scalar, zeta: Scalar, turn: Scalar
) -> None:
    old = list(p.read(i, COLOURS))
    x.write(i, [a + b * step for a, b in zip(x.read(i, COLOURS), old, strict=True)])
    p.write(i, [r * zeta + b * turn for r, b in zip(residual.read(i, COLOURS), old, strict=True)])


@kernel
def descend(
    state: np.ndarray,
    shifts: np.ndarray,
    history: np.ndarray,
    residual: np.ndarray,
    p: np.ndarray,
    image: np.ndarray,
    sums: np.ndarray,
    n: int,
    curvature: float,
) -> None:
    """From the image K p and the curvature p†K p. It sets `sums` to each lane's new |r|²."""
    now, shift = state[0], shifts[0, SHIFT]
    history[n + 1, STEP] = step = now["residual"] / (curvature + shift * now["direction"])
    sums[:] = 0
    for i in range(len(residual)):
        _descend(residual, p, image, i, step, shift, sums)


@kernel
def turn(
    state: np.ndarray,
    shifts: np.ndarray,
    history: np.ndarray,
    residual: np.ndarray,
    p: np.ndarray,
    others: np.ndarray,
    solutions: np.ndarray,
    n: int,
    norm: float,
) -> int:
    """From the new |r|², move each solution and direction. Returns how many shifts must go on.

    `p` is the first direction, which has ghosts. A norm that is not a number ends them all.
    """
    now, step, last_step = state[0], history[n + 1, STEP], history[n, STEP]
    history[n + 1, TURN] = ratio = norm / now["residual"]
    for j in range(now["active"]):
        zeta, earlier = shifts[j, ZETA], shifts[j, EARLIER_ZETA]
        growth = (earlier * last_step) / (
            step * history[n, TURN] * (earlier - zeta)
            + earlier * last_step * (1 + (shifts[j, SHIFT] - shifts[0, SHIFT]) * step)
        )
        shifts[j, ZETA], shifts[j, EARLIER_ZETA] = zeta * growth, zeta
        x, direction = solutions[j], others[j - 1] if j else p
        for i in range(len(residual)):
            _turn(x, direction, residual, i, step * growth, zeta * growth, ratio * growth**2)
    now["residual"], now["direction"] = norm, norm + ratio**2 * now["direction"]
    while now["active"] and not shifts[now["active"] - 1, ZETA] ** 2 * norm > now["goal"]:
        now["active"] -= 1
    return now["active"]


@kernel
def iterate_alone(
    operator: tuple, books: tuple, vectors: tuple, sums: np.ndarray, lanes: int
) -> int:
    """All iterations, where they need no messages. Returns their number."""
    residual, p, image, others, solutions = vectors
    for n in range(len(books[2]) - 1):
        hop_twice(*operator, p, image, sums)
        descend(*books, residual, p, image, sums, n, sums[0, 0, :lanes].sum())
        if not turn(*books, residual, p, others, solutions, n, sums[0, 0, :lanes].sum()):
            break
    return n + 1
