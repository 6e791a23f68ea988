"""Copying links while rearranging their lanes: all the data movement of a halo exchange."""

from __future__ import annotations

import numpy as np
from llvmlite import ir

from hpc_muca.kernels.simd import F32, I32, I64, Field, Real, Scalar, call, operation
from hpc_muca.kernels.su3 import MATRIX, TWO_ROWS, completed
from hpc_muca.kernels.target import FEATURES, VECTOR_BITS, kernel

# A table of moves has these columns. An order is the number of a row of `orders`.
COLUMNS = ("source", "ghost", "order", "offset", "stride", "message_order")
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


class _Move:
    """One row of a table of moves, inside an operation."""

    def __init__(self, moves: Field, i: Scalar, orders: Field) -> None:
        self._builder, self._orders = moves.builder, orders
        start = self._builder.mul(i, I64(len(COLUMNS)))
        self.source, self.ghost, self._order, self._offset, self._stride, self._message_order = (
            self._builder.extract_element(moves.load(start, k, lanes=1), I32(0))
            for k in range(len(COLUMNS))
        )

    def _row(self, row: Scalar) -> ir.Value:
        return self._orders.load(self._builder.mul(row, I64(_WORDS)))

    def shuffled_source(self, links: Field) -> list[Real]:
        builder, order = self._builder, self._row(self._order)
        reals = links.read(self.source, MATRIX)
        return [Real(builder, _shuffled(builder, x.value, order)) for x in reals]

    def message_order(self) -> ir.Value:
        return self._row(self._message_order)

    def places(self) -> list[ir.Value]:
        """Where the reals of the link lie in the message."""
        builder = self._builder
        return [
            builder.add(self._offset, builder.mul(self._stride, I64(k))) for k in range(TWO_ROWS)
        ]


@operation
def _copy(links: Field, moves: Field, i: Scalar, orders: Field) -> None:
    move = _Move(moves, i, orders)
    links.write(move.ghost, move.shuffled_source(links))


@operation
def _pack(links: Field, message: Field, moves: Field, i: Scalar, orders: Field) -> None:
    move = _Move(moves, i, orders)
    for x, place in zip(move.shuffled_source(links), move.places(), strict=False):
        message.store(x.value, place)


@operation
def _unpack(links: Field, message: Field, moves: Field, i: Scalar, orders: Field) -> None:
    builder, move = links.builder, _Move(moves, i, orders)
    order = move.message_order()
    rows = [Real(builder, _shuffled(builder, message.load(at), order)) for at in move.places()]
    per_lane = ir.VectorType(ir.IntType(links.bits), links.lanes)
    sent = builder.icmp_signed(">=", builder.bitcast(order, per_lane), per_lane(None))
    pairs = zip(completed(rows), move.shuffled_source(links), strict=True)
    links.write(
        move.ghost, [Real(builder, builder.select(sent, a.value, b.value)) for a, b in pairs]
    )


@kernel
def copy(links: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    """Set each ghost to its source, shuffled."""
    for i in range(len(moves)):
        _copy(links, moves, i, orders)


@kernel
def pack(links: np.ndarray, message: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    """Put two rows of the first `stride` lanes of each shuffled source into a message.

    Whole vectors are stored, each over the tail of the last.
    """
    for i in range(len(moves)):
        _pack(links, message, moves, i, orders)


@kernel
def unpack(links: np.ndarray, message: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    """As `copy`, but the lanes whose message order is not negative come from the message."""
    for i in range(len(moves)):
        _unpack(links, message, moves, i, orders)
