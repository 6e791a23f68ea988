"""Copying links while rearranging their lanes: all the data movement of a halo exchange."""

from __future__ import annotations

import numpy as np
from llvmlite import ir

from hpc_muca.kernels.simd import F32, I32, I64, Field, Scalar, call, operation
from hpc_muca.kernels.su3 import MATRIX
from hpc_muca.kernels.target import FEATURES, VECTOR_BITS, kernel

_WORDS = VECTOR_BITS // 32
_PERMUTE = {  # LLVM has no portable name for a shuffle that is known only at run time
    512: ("avx512f", "llvm.x86.avx512.permvar.sf.512"),
    256: ("avx2", "llvm.x86.avx2.permps"),
    128: ("avx", "llvm.x86.avx.vpermilvar.ps"),
}


def word_order(lanes: list[int]) -> np.ndarray:
    """A row of `orders`, in 32-bit words: lane l is taken from `lanes[l]`, or kept if −1."""
    words = _WORDS // len(lanes)
    return (words * np.array(lanes)[:, None] + np.arange(words)).ravel().astype(np.int32)


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, order: ir.Value) -> ir.Value:
    words = builder.bitcast(vector, ir.VectorType(F32, _WORDS))
    feature, instruction = _PERMUTE[VECTOR_BITS]
    if feature in FEATURES:
        return call(builder, instruction, words.type, words, order)
    result = words.type(ir.Undefined)
    for word in map(I32, range(_WORDS)):
        index = builder.and_(builder.extract_element(order, word), I32(_WORDS - 1))
        result = builder.insert_element(result, builder.extract_element(words, index), word)
    return result


@operation
def _spread(
    target: Field, to: Scalar, stride: Scalar, links: Field, at: Scalar, orders: Field, row: Scalar
) -> None:
    builder = links.builder
    order = orders.load(builder.mul(row, I64(_WORDS)))
    for real in range(MATRIX):
        vector = links.load(at, real * links.lanes)
        result = builder.bitcast(_shuffled(builder, vector, order), vector.type)
        target.store(result, builder.add(to, builder.mul(stride, I64(real))))


@operation
def _merge(
    links: Field, to: Scalar, source: Field, at: Scalar, stride: Scalar, orders: Field, row: Scalar
) -> None:
    builder = links.builder
    order = orders.load(builder.mul(row, I64(_WORDS)))
    wanted = builder.icmp_signed(">=", order, order.type(None))
    for real in range(MATRIX):
        vector = source.load(builder.add(at, builder.mul(stride, I64(real))))
        new = _shuffled(builder, vector, order)
        old = builder.bitcast(links.load(to, real * links.lanes), new.type)
        result = builder.bitcast(builder.select(wanted, new, old), vector.type)
        links.store(result, to, real * links.lanes)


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
