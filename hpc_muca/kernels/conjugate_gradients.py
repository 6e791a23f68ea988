"""The steps of conjugate gradients for (K + σⱼ) xⱼ = b, with all shifts at once (hep-lat/9612014).

The shifts σⱼ are in ascending order. The residual of the j-th system is ζⱼ times the residual r of
the first, so the last systems converge first. An iteration of the first system, with the search
direction p, is

    x ← x + α p        r ← r − α (K + σ₀) p        p ← r + β p
"""

import numpy as np

from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.staggered import COLOURS, OperatorTables, hop_twice
from hpc_muca.kernels.su3 import square
from hpc_muca.kernels.target import kernel

# The solver's state: |r|², |p|², the |r|² to reach, and the number of shifts not yet converged.
STATE = np.dtype([(name, "f8") for name in ("residual", "direction", "goal")] + [("active", "i8")])
SHIFT, ZETA, EARLIER_ZETA = range(3)  # the columns of `shifts`: σⱼ, ζⱼ and the previous ζⱼ
ALPHA, BETA = range(2)  # the columns of `history`, whose row n + 1 belongs to the n-th iteration


@operation
def _update_residual(
    residual: Field, p: Field, image: Field, i: Scalar, step: Scalar, shift: Scalar, sums: Field
) -> None:
    parts = zip(*(field.read(i, COLOURS) for field in (residual, p, image)), strict=True)
    new = [r - (kp + x * shift) * step for r, x, kp in parts]
    residual.write(i, new)
    sums.accumulate(0, [square(new)])


@operation
def _update_solution(
    x: Field, p: Field, residual: Field, i: Scalar, step: Scalar, zeta: Scalar, beta: Scalar
) -> None:
    old = list(p.read(i, COLOURS))
    x.write(i, [a + b * step for a, b in zip(x.read(i, COLOURS), old, strict=True)])
    p.write(i, [r * zeta + b * beta for r, b in zip(residual.read(i, COLOURS), old, strict=True)])


@kernel
def update_residual(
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
    """Update the residual in iteration `n`, and set `sums` to each lane's new |r|².

    `image` is K p, and `curvature` is p†K p summed over the whole lattice.
    """
    current = state[0]
    shift = shifts[0, SHIFT]
    history[n + 1, ALPHA] = step = current["residual"] / (curvature + shift * current["direction"])
    sums[:] = 0
    for i in range(len(residual)):
        _update_residual(residual, p, image, i, step, shift, sums)


@kernel
def update_solutions(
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
    """Update each solution and search direction, and return how many shifts have not converged.

    `norm` is the new |r|², summed over the whole lattice. If it is NaN, all shifts end. `p` is the
    search direction of the first shift, which has ghosts, and `others` holds those of the rest.
    """
    current = state[0]
    step, last_step = history[n + 1, ALPHA], history[n, ALPHA]
    history[n + 1, BETA] = ratio = norm / current["residual"]
    for j in range(current["active"]):
        zeta, earlier = shifts[j, ZETA], shifts[j, EARLIER_ZETA]
        growth = (earlier * last_step) / (
            step * history[n, BETA] * (earlier - zeta)
            + earlier * last_step * (1 + (shifts[j, SHIFT] - shifts[0, SHIFT]) * step)
        )
        shifts[j, ZETA], shifts[j, EARLIER_ZETA] = zeta * growth, zeta
        x, direction = solutions[j], others[j - 1] if j else p
        for i in range(len(residual)):
            _update_solution(
                x, direction, residual, i, step * growth, zeta * growth, ratio * growth**2
            )
    current["residual"], current["direction"] = norm, norm + ratio**2 * current["direction"]
    while (
        current["active"] and not shifts[current["active"] - 1, ZETA] ** 2 * norm > current["goal"]
    ):
        current["active"] -= 1
    return int(current["active"])


@kernel
def iterate_alone(
    operator: OperatorTables,
    state: np.ndarray,
    shifts: np.ndarray,
    history: np.ndarray,
    residual: np.ndarray,
    p: np.ndarray,
    image: np.ndarray,
    others: np.ndarray,
    solutions: np.ndarray,
    sums: np.ndarray,
    lanes: int,
) -> int:
    """Run all iterations on a domain that needs no messages, and return their number.

    `lanes` is the number of lanes in use.
    """
    for n in range(len(history) - 1):
        hop_twice(*operator, p, image, sums)
        update_residual(
            state, shifts, history, residual, p, image, sums, n, sums[0, 0, :lanes].sum()
        )
        norm = sums[0, 0, :lanes].sum()
        if not update_solutions(state, shifts, history, residual, p, others, solutions, n, norm):
            break
    return n + 1
