"""Copying links while rearranging their lanes: all the data movement of a halo exchange."""

from __future__ import annotations

import numpy as np
from llvmlite import ir

from hpc_muca.kernels.simd import I32, I64, Field, Scalar, operation
from hpc_muca.kernels.su3 import MATRIX
from hpc_muca.kernels.target import kernel


def _shuffled(source: Field, start: Scalar, stride: Scalar, order: ir.Value, real: int) -> ir.Value:
    """Lane l of the result is lane order[l] of the source. LLVM makes it one instruction."""
    builder = source.builder
    vector = source.load(builder.add(start, builder.mul(stride, I64(real))))
    result = vector.type(ir.Undefined)
    for lane in map(I32, range(source.lanes)):
        value = builder.extract_element(vector, builder.extract_element(order, lane))
        result = builder.insert_element(result, value, lane)
    return result


@operation
def _spread(
    target: Field,
    to: Scalar,
    stride: Scalar,
    source: Field,
    start: Scalar,
    orders: Field,
    row: Scalar,
) -> None:
    builder = target.builder
    order = orders.load(builder.mul(row, I64(orders.lanes)))
    for real in range(MATRIX):
        vector = _shuffled(source, start, I64(source.lanes), order, real)
        target.store(vector, builder.add(to, builder.mul(stride, I64(real))))


@operation
def _merge(
    target: Field,
    to: Scalar,
    source: Field,
    start: Scalar,
    stride: Scalar,
    orders: Field,
    row: Scalar,
) -> None:
    builder = target.builder
    order = orders.load(builder.mul(row, I64(orders.lanes)))
    wanted = builder.icmp_signed(">=", order, order.type(None))
    order = builder.select(wanted, order, order.type(None))
    for real in range(MATRIX):
        new, old = (
            _shuffled(source, start, stride, order, real),
            target.load(to, real * target.lanes),
        )
        target.store(builder.select(wanted, new, old), to, real * target.lanes)


@kernel
def spread(links: np.ndarray, target: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    """Copy links into `target`, which is a message or the field itself.

    A row of `moves` holds the offset in `links`, the offset in `target`, the distance between
    successive reals there, and the row of `orders` that says which lane goes where. Whole vectors
    are stored, so in a message, whose distance is shorter, each overwrites the tail of the last.
    """
    for i in range(len(moves)):
        _spread(target, moves[i, 1], moves[i, 2], links, moves[i, 0], orders, moves[i, 3])


@kernel
def merge(links: np.ndarray, message: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    """Undo `spread`: copy from a message into the lanes of `links` whose order is not negative."""
    for i in range(len(moves)):
        _merge(links, moves[i, 0], message, moves[i, 1], moves[i, 2], orders, moves[i, 3])
