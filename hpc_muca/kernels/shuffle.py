"""Copying elements while rearranging their lanes: all the data movement of a halo exchange.

Links have kernels of their own, which send only two rows. The others take any number of reals,
and may add to their targets instead of setting them.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from llvmlite import ir

from hpc_muca.kernels.cpu import FEATURES
from hpc_muca.kernels.simd import F32, I32, I64, Field, Real, Scalar, call, integer, operation
from hpc_muca.kernels.su3 import MATRIX, TWO_ROWS, completed
from hpc_muca.kernels.target import VECTOR_BITS, kernel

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


def shuffled(reals: Iterable[Real], orders: Field, row: Scalar) -> list[Real]:
    builder = orders.builder
    order = orders.load(builder.mul(row, I64(_WORDS)))
    return [Real(builder, _shuffled(builder, x.value, order)) for x in reals]


class _Move:
    """One row of a table of moves, inside an operation."""

    def __init__(self, moves: Field, i: Scalar, orders: Field) -> None:
        self._builder, self._orders = moves.builder, orders
        self.source, self.ghost, self._order, self._offset, self._stride, self._message_order = (
            moves.entry(i, len(COLUMNS), k) for k in range(len(COLUMNS))
        )

    def _row(self, row: Scalar) -> ir.Value:
        return self._orders.load(self._builder.mul(row, I64(_WORDS)))

    def shuffled(self, reals: Iterable[Real]) -> list[Real]:
        return shuffled(reals, self._orders, self._order)

    def shuffled_source(self, links: Field) -> list[Real]:
        return self.shuffled(links.read(self.source, MATRIX))

    def one_real(self, element: Scalar, reals: Scalar, k: Scalar) -> ir.Value:
        """The k-th real of an element, as an element of a field that has one real in each."""
        return self._builder.add(self._builder.mul(element, reals), k)

    def shuffled_real(self, field: Field, reals: Scalar, k: Scalar) -> list[Real]:
        return self.shuffled(field.read(self.one_real(self.source, reals, k), 1))

    def put_real(self, field: Field, reals: Scalar, k: Scalar, real: Real, adds: bool) -> None:
        place = self.one_real(self.ghost, reals, k)
        field.write(place, [field.read(place, 1)[0] + real if adds else real])

    def unpacked_real(self, field: Field, message: Field, reals: Scalar, k: Scalar) -> Real:
        own = self.shuffled_real(field, reals, k)
        return self.merged(field, [self.received(message, k)], own)[0]

    def place(self, k: Scalar) -> ir.Value:
        """Where the k-th real of the element lies in the message."""
        return self._builder.add(self._offset, self._builder.mul(self._stride, integer(k)))

    def received(self, message: Field, k: Scalar) -> Real:
        order = self._row(self._message_order)
        return Real(self._builder, _shuffled(self._builder, message.load(self.place(k)), order))

    def merged(self, field: Field, received: list[Real], own: list[Real]) -> list[Real]:
        """The lanes that were sent, and else this rank's own."""
        builder, per_lane = self._builder, ir.VectorType(ir.IntType(field.bits), field.lanes)
        order = builder.bitcast(self._row(self._message_order), per_lane)
        sent, pairs = (
            builder.icmp_signed(">=", order, per_lane(None)),
            zip(received, own, strict=True),
        )
        return [Real(builder, builder.select(sent, a.value, b.value)) for a, b in pairs]


@operation
def _copy(links: Field, moves: Field, i: Scalar, orders: Field) -> None:
    move = _Move(moves, i, orders)
    links.write(move.ghost, move.shuffled_source(links))


@operation
def _pack(links: Field, message: Field, moves: Field, i: Scalar, orders: Field) -> None:
    move = _Move(moves, i, orders)
    for k, x in enumerate(move.shuffled_source(links)[:TWO_ROWS]):
        message.store(x.value, move.place(k))


@operation
def _unpack(links: Field, message: Field, moves: Field, i: Scalar, orders: Field) -> None:
    move = _Move(moves, i, orders)
    matrix = completed([move.received(message, k) for k in range(TWO_ROWS)])
    links.write(move.ghost, move.merged(links, matrix, move.shuffled_source(links)))


@operation
def _copy_real(
    field: Field, moves: Field, i: Scalar, orders: Field, reals: Scalar, k: Scalar
) -> None:
    move = _Move(moves, i, orders)
    move.put_real(field, reals, k, move.shuffled_real(field, reals, k)[0], adds=False)


@operation
def _add_real(
    field: Field, moves: Field, i: Scalar, orders: Field, reals: Scalar, k: Scalar
) -> None:
    move = _Move(moves, i, orders)
    move.put_real(field, reals, k, move.shuffled_real(field, reals, k)[0], adds=True)


@operation
def _pack_real(
    field: Field, message: Field, moves: Field, i: Scalar, orders: Field, reals: Scalar, k: Scalar
) -> None:
    move = _Move(moves, i, orders)
    message.store(move.shuffled_real(field, reals, k)[0].value, move.place(k))


@operation
def _unpack_real(
    field: Field, message: Field, moves: Field, i: Scalar, orders: Field, reals: Scalar, k: Scalar
) -> None:
    move = _Move(moves, i, orders)
    move.put_real(field, reals, k, move.unpacked_real(field, message, reals, k), adds=False)


@operation
def _add_unpacked_real(
    field: Field, message: Field, moves: Field, i: Scalar, orders: Field, reals: Scalar, k: Scalar
) -> None:
    move = _Move(moves, i, orders)
    move.put_real(field, reals, k, move.unpacked_real(field, message, reals, k), adds=True)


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


@kernel
def copy_any(field: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _copy_real(field, moves, i, orders, field.shape[1], k)


@kernel
def pack_any(field: np.ndarray, message: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _pack_real(field, message, moves, i, orders, field.shape[1], k)


@kernel
def unpack_any(
    field: np.ndarray, message: np.ndarray, moves: np.ndarray, orders: np.ndarray
) -> None:
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _unpack_real(field, message, moves, i, orders, field.shape[1], k)


@kernel
def add_any(field: np.ndarray, moves: np.ndarray, orders: np.ndarray) -> None:
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _add_real(field, moves, i, orders, field.shape[1], k)


@kernel
def add_unpacked_any(
    field: np.ndarray, message: np.ndarray, moves: np.ndarray, orders: np.ndarray
) -> None:
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _add_unpacked_real(field, message, moves, i, orders, field.shape[1], k)
