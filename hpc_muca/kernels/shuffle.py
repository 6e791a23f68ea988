"""Copying links while rearranging their lanes: all the data movement of a halo exchange."""

from __future__ import annotations

import numpy as np
from llvmlite import ir

from hpc_muca.kernels.simd import F32, I32, I64, Field, Real, Scalar, call, operation
from hpc_muca.kernels.su3 import MATRIX, TWO_ROWS, completed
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
        return builder.bitcast(call(builder, instruction, words.type, words, order), vector.type)
    result = words.type(ir.Undefined)
    for word in map(I32, range(_WORDS)):
        index = builder.and_(builder.extract_element(order, word), I32(_WORDS - 1))
        result = builder.insert_element(result, builder.extract_element(words, index), word)
    return builder.bitcast(result, vector.type)


def _order(orders: Field, row: Scalar) -> ir.Value:
    return orders.load(orders.builder.mul(row, I64(_WORDS)))


def _places(builder: ir.IRBuilder, at: Scalar, stride: Scalar) -> list[ir.Value]:
    """Where the reals of a link lie in a message."""
    return [builder.add(at, builder.mul(stride, I64(real))) for real in range(TWO_ROWS)]


@operation
def _copy(links: Field, ghost: Scalar, link: Scalar, orders: Field, row: Scalar) -> None:
    builder, order = links.builder, _order(orders, row)
    reals = links.read(link, MATRIX)
    links.write(ghost, [Real(builder, _shuffled(builder, x.value, order)) for x in reals])


@operation
def _pack(
    links: Field,
    link: Scalar,
    message: Field,
    at: Scalar,
    stride: Scalar,
    order: Field,
    row: Scalar,
) -> None:
    builder, lanes = links.builder, _order(order, row)
    for x, place in zip(links.read(link, MATRIX), _places(builder, at, stride), strict=False):
        message.store(_shuffled(builder, x.value, lanes), place)


@operation
def _unpack(
    links: Field,
    link: Scalar,
    message: Field,
    at: Scalar,
    stride: Scalar,
    order: Field,
    row: Scalar,
) -> None:
    builder, lanes = links.builder, _order(order, row)
    rows = [
        _shuffled(builder, message.load(place), lanes) for place in _places(builder, at, stride)
    ]
    per_lane = ir.VectorType(ir.IntType(links.bits), links.lanes)
    wanted = builder.icmp_signed(">=", builder.bitcast(lanes, per_lane), per_lane(None))
    pairs = zip(completed([Real(builder, x) for x in rows]), links.read(link, MATRIX), strict=True)
    links.write(link, [Real(builder, builder.select(wanted, a.value, b.value)) for a, b in pairs])


@kernel
def copy(links: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    """Fill ghosts from this rank's own links.

    A row of `moves` holds a link, its ghost, and last the row of `orders` to shuffle it by.
    """
    for i in range(len(moves)):
        _copy(links, moves[i, 1], moves[i, 0], orders, moves[i, 3])


@kernel
def pack(links: np.ndarray, message: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    """Copy two rows of some lanes of some links into a message.

    A row of `moves` holds a link, its offset in the message, the number of lanes sent, and the row
    of `orders` that puts them first. Whole vectors are stored, each over the tail of the last.
    """
    for i in range(len(moves)):
        _pack(links, moves[i, 0], message, moves[i, 1], moves[i, 2], orders, moves[i, 3])


@kernel
def unpack(links: np.ndarray, message: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    """Undo `pack`, into those lanes of the ghosts whose order is not negative."""
    for i in range(len(moves)):
        _unpack(links, moves[i, 0], message, moves[i, 1], moves[i, 2], orders, moves[i, 3])
