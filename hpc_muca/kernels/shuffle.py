"""Copying elements while rearranging their lanes: all the data movement of a halo exchange.

Links have kernels of their own, which send only two rows. The others take any number of reals,
and may add to their targets instead of setting them.
"""

from collections.abc import Iterable

import numpy as np
from llvmlite import ir

from hpc_muca.kernels.cpu import FEATURES
from hpc_muca.kernels.simd import F32, I32, I64, Field, Real, Scalar, call, integer, operation
from hpc_muca.kernels.su3 import MATRIX, TWO_ROWS, with_third_row
from hpc_muca.kernels.target import VECTOR_BITS, kernel

# A table of moves has these columns. The element `source` goes to the element `ghost`, with its
# lanes rearranged by the row number `permutation` of `permutations`. In a message, its k-th real
# starts at `offset` + k × `stride`, and the row number `message_permutation` puts the received
# lanes in place.
COLUMNS = ("source", "ghost", "permutation", "offset", "stride", "message_permutation")
_WORDS = VECTOR_BITS // 32  # the number of 32-bit words in a vector
_PERMUTE = {  # LLVM has no portable name for a shuffle that is known only at run time
    512: ("avx512f", "llvm.x86.avx512.permvar.sf.512"),
    256: ("avx2", "llvm.x86.avx2.permps"),
    128: ("avx", "llvm.x86.avx.vpermilvar.ps"),
}


def word_permutation(lanes: list[int]) -> np.ndarray:
    """Return the row of `permutations` that fills lane l from lane `lanes[l]`, in 32-bit words.

    In the permutation of a message, −1 marks a lane that the message does not fill.
    """
    words = _WORDS // len(lanes)
    return np.ravel(words * np.array(lanes)[:, None] + np.arange(words)).astype(np.int32)


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, permutation: ir.Value) -> ir.Value:
    """Return a vector with its words permuted, by one instruction if the CPU has it."""
    words = builder.bitcast(vector, ir.VectorType(F32, _WORDS))
    feature, instruction = _PERMUTE[VECTOR_BITS]
    if feature in FEATURES:
        return builder.bitcast(
            call(builder, instruction, words.type, words, permutation), vector.type
        )
    result = words.type(ir.Undefined)
    for word in map(I32, range(_WORDS)):
        index = builder.and_(builder.extract_element(permutation, word), I32(_WORDS - 1))
        result = builder.insert_element(result, builder.extract_element(words, index), word)
    return builder.bitcast(result, vector.type)


def shuffled(reals: Iterable[Real], permutations: Field, row: Scalar) -> list[Real]:
    """Return the reals with their lanes rearranged by one row of `permutations`."""
    builder = permutations.builder
    permutation = permutations.load(builder.mul(row, I64(_WORDS)))
    return [Real(builder, _shuffled(builder, x.value, permutation)) for x in reals]


class _GhostCopy:
    """One row of a table of moves, which says how to fill one ghost from its source."""

    def __init__(self, moves: Field, i: Scalar, permutations: Field) -> None:
        self._builder = moves.builder
        self._permutations = permutations
        (
            self.source,
            self.ghost,
            self._permutation,
            self._offset,
            self._stride,
            self._message_permutation,
        ) = (moves.entry(i, len(COLUMNS), k) for k in range(len(COLUMNS)))

    def _row(self, row: Scalar) -> ir.Value:
        return self._permutations.load(self._builder.mul(row, I64(_WORDS)))

    def shuffled_link(self, links: Field) -> list[Real]:
        """Return the source matrix with its lanes rearranged."""
        return shuffled(links.read(self.source, MATRIX), self._permutations, self._permutation)

    def shuffled_real(self, field: Field, reals: Scalar, k: Scalar) -> Real:
        """Return the k-th of the source's `reals` reals, with its lanes rearranged."""
        source = field.read(field.flat_index(self.source, reals, k), 1)
        return shuffled(source, self._permutations, self._permutation)[0]

    def put_real(self, field: Field, reals: Scalar, k: Scalar, real: Real, adds: bool) -> None:
        """Set the k-th real of the ghost, or add to it."""
        index = field.flat_index(self.ghost, reals, k)
        field.write(index, [field.read(index, 1)[0] + real if adds else real])

    def unpacked_real(self, field: Field, message: Field, reals: Scalar, k: Scalar) -> Real:
        """Return the k-th real of the ghost, from the message and this rank's source."""
        local = self.shuffled_real(field, reals, k)
        return self.merged(field, [self.received(message, k)], [local])[0]

    def message_offset(self, k: Scalar) -> ir.Value:
        """Return where the k-th real of the element starts in the message."""
        return self._builder.add(self._offset, self._builder.mul(self._stride, integer(k)))

    def received(self, message: Field, k: Scalar) -> Real:
        """Return the k-th real from the message, with its lanes arranged as in the ghost."""
        permutation = self._row(self._message_permutation)
        return Real(
            self._builder,
            _shuffled(self._builder, message.load(self.message_offset(k)), permutation),
        )

    def merged(self, field: Field, received: list[Real], local: list[Real]) -> list[Real]:
        """Return `received` in the lanes that the message fills, and `local` in the others."""
        builder = self._builder
        per_lane = ir.VectorType(ir.IntType(field.bits), field.lanes)
        permutation = builder.bitcast(self._row(self._message_permutation), per_lane)
        sent = builder.icmp_signed(">=", permutation, per_lane(None))
        pairs = zip(received, local, strict=True)
        return [Real(builder, builder.select(sent, a.value, b.value)) for a, b in pairs]


@operation
def _copy(links: Field, moves: Field, i: Scalar, permutations: Field) -> None:
    move = _GhostCopy(moves, i, permutations)
    links.write(move.ghost, move.shuffled_link(links))


@operation
def _pack(links: Field, message: Field, moves: Field, i: Scalar, permutations: Field) -> None:
    move = _GhostCopy(moves, i, permutations)
    for k, x in enumerate(move.shuffled_link(links)[:TWO_ROWS]):
        message.store(x.value, move.message_offset(k))


@operation
def _unpack(links: Field, message: Field, moves: Field, i: Scalar, permutations: Field) -> None:
    move = _GhostCopy(moves, i, permutations)
    matrix = with_third_row([move.received(message, k) for k in range(TWO_ROWS)])
    links.write(move.ghost, move.merged(links, matrix, move.shuffled_link(links)))


@operation
def _copy_real(
    field: Field, moves: Field, i: Scalar, permutations: Field, reals: Scalar, k: Scalar
) -> None:
    move = _GhostCopy(moves, i, permutations)
    move.put_real(field, reals, k, move.shuffled_real(field, reals, k), adds=False)


@operation
def _add_real(
    field: Field, moves: Field, i: Scalar, permutations: Field, reals: Scalar, k: Scalar
) -> None:
    move = _GhostCopy(moves, i, permutations)
    move.put_real(field, reals, k, move.shuffled_real(field, reals, k), adds=True)


@operation
def _pack_real(
    field: Field,
    message: Field,
    moves: Field,
    i: Scalar,
    permutations: Field,
    reals: Scalar,
    k: Scalar,
) -> None:
    move = _GhostCopy(moves, i, permutations)
    message.store(move.shuffled_real(field, reals, k).value, move.message_offset(k))


@operation
def _unpack_real(
    field: Field,
    message: Field,
    moves: Field,
    i: Scalar,
    permutations: Field,
    reals: Scalar,
    k: Scalar,
) -> None:
    move = _GhostCopy(moves, i, permutations)
    move.put_real(field, reals, k, move.unpacked_real(field, message, reals, k), adds=False)


@operation
def _add_unpacked_real(
    field: Field,
    message: Field,
    moves: Field,
    i: Scalar,
    permutations: Field,
    reals: Scalar,
    k: Scalar,
) -> None:
    move = _GhostCopy(moves, i, permutations)
    move.put_real(field, reals, k, move.unpacked_real(field, message, reals, k), adds=True)


@kernel
def copy(links: np.ndarray, moves: np.ndarray, permutations: np.ndarray) -> None:
    """Set each ghost link to its source, with the lanes rearranged."""
    for i in range(len(moves)):
        _copy(links, moves, i, permutations)


@kernel
def pack(
    links: np.ndarray, message: np.ndarray, moves: np.ndarray, permutations: np.ndarray
) -> None:
    """Put two rows of the first `stride` lanes of each shuffled source into a message.

    Whole vectors are stored, each over the tail of the last.
    """
    for i in range(len(moves)):
        _pack(links, message, moves, i, permutations)


@kernel
def unpack(
    links: np.ndarray, message: np.ndarray, moves: np.ndarray, permutations: np.ndarray
) -> None:
    """Do what `copy` does, but take from the message each lane that it fills."""
    for i in range(len(moves)):
        _unpack(links, message, moves, i, permutations)


@kernel
def copy_any(field: np.ndarray, moves: np.ndarray, permutations: np.ndarray) -> None:
    """Do what `copy` does, for a field with any number of reals in an element."""
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _copy_real(field, moves, i, permutations, field.shape[1], k)


@kernel
def pack_any(
    field: np.ndarray, message: np.ndarray, moves: np.ndarray, permutations: np.ndarray
) -> None:
    """Do what `pack` does, but put every real of each source into the message."""
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _pack_real(field, message, moves, i, permutations, field.shape[1], k)


@kernel
def unpack_any(
    field: np.ndarray, message: np.ndarray, moves: np.ndarray, permutations: np.ndarray
) -> None:
    """Do what `unpack` does, for a message from `pack_any`."""
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _unpack_real(field, message, moves, i, permutations, field.shape[1], k)


@kernel
def add_any(field: np.ndarray, moves: np.ndarray, permutations: np.ndarray) -> None:
    """Do what `copy_any` does, but add to each target instead of setting it."""
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _add_real(field, moves, i, permutations, field.shape[1], k)


@kernel
def add_unpacked_any(
    field: np.ndarray, message: np.ndarray, moves: np.ndarray, permutations: np.ndarray
) -> None:
    """Do what `unpack_any` does, but add to each target instead of setting it."""
    for i in range(len(moves)):
        for k in range(field.shape[1]):
            _add_unpacked_real(field, message, moves, i, permutations, field.shape[1], k)
