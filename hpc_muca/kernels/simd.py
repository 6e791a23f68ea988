"""Explicit SIMD for numba: plain Python formulae that emit LLVM vector instructions.

numba does not vectorise 3x3 complex arithmetic across sites by itself. Here a field is an array
of shape (elements, reals, lanes) with one lattice site per lane. A function decorated with
`operation` runs once, at compile time, on `Field` and `Real` objects, and what it does to them
becomes straight-line vector code. Kernels supply only the loops and the indices, so each formula
is written once for every width and precision.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpc_muca.kernels.target import CACHE_LINE, VECTOR_BITS

Scalar: TypeAlias = Any  # a Python number, or an LLVM value that a kernel passed in
I32, I64, F32, F64 = ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()


def splat(builder: ir.IRBuilder, scalar: Scalar, kind: ir.VectorType) -> ir.Value:
    """A vector with `scalar` in every lane."""
    if not isinstance(scalar, ir.Value):
        return kind([scalar] * kind.count)
    if kind.element == F32:
        scalar = builder.fptrunc(scalar, F32)
    first = builder.insert_element(kind(ir.Undefined), scalar, I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(I32, kind.count)(None))


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Call one of LLVM's intrinsic functions."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@dataclass
class Real:
    """One machine vector. Its operators emit instructions that may fuse into multiply-adds."""

    builder: ir.IRBuilder
    value: ir.Value

    @property
    def is_double(self) -> bool:
        return self.value.type.element == F64

    def filled(self, scalar: Scalar) -> Real:
        """A vector of this type with `scalar` in every lane."""
        return Real(self.builder, splat(self.builder, scalar, self.value.type))

    def _emit(self, name: str, other: Real | Scalar) -> Real:
        right = other if isinstance(other, Real) else self.filled(other)
        result = getattr(self.builder, name)(self.value, right.value, flags=("contract",))
        return Real(self.builder, result)

    def __add__(self, other: Real | Scalar) -> Real:
        return self._emit("fadd", other)

    def __sub__(self, other: Real | Scalar) -> Real:
        return self._emit("fsub", other)

    def __mul__(self, other: Real | Scalar) -> Real:
        return self._emit("fmul", other)

    def __truediv__(self, other: Real | Scalar) -> Real:
        return self._emit("fdiv", other)

    def __neg__(self) -> Real:
        return Real(self.builder, self.builder.fneg(self.value))

    def _call(self, name: str, result: ir.Type) -> ir.Value:
        name = f"llvm.{name}.v{self.value.type.count}f{64 if self.is_double else 32}"
        return call(self.builder, name, result, self.value)

    def sqrt(self) -> Real:
        return Real(self.builder, self._call("sqrt", self.value.type))

    def where_positive(self, then: Real, otherwise: Real) -> Real:
        """Choose lane by lane. NaN is not positive."""
        positive = self.builder.fcmp_ordered(">", self.value, self.filled(0.0).value)
        return Real(self.builder, self.builder.select(positive, then.value, otherwise.value))

    def largest(self) -> Scalar:
        """The largest lane, as a double."""
        result = self._call("vector.reduce.fmax", self.value.type.element)
        return result if self.is_double else self.builder.fpext(result, F64)

    def converted(self, element: ir.Type) -> Real:
        """The same lanes in another precision."""
        kind = ir.VectorType(element, self.value.type.count)
        convert = self.builder.fpext if element == F64 else self.builder.fptrunc
        return Real(self.builder, convert(self.value, kind))


@dataclass
class Field:
    """An array inside an operation, seen as elements of a few vectors each."""

    builder: ir.IRBuilder
    data: ir.Value
    element: ir.Type
    bits: int

    @property
    def lanes(self) -> int:
        return VECTOR_BITS // self.bits

    def _pointer(self, offset: Scalar, extra: int, lanes: int) -> ir.Value:
        start = self.builder.gep(self.data, [integer(offset)], inbounds=True)
        address = self.builder.gep(start, [I64(extra)], inbounds=True)
        return self.builder.bitcast(address, ir.VectorType(self.element, lanes).as_pointer())

    def load(self, offset: Scalar, extra: int = 0, lanes: int | None = None) -> ir.Value:
        """The vector that starts `offset + extra` numbers into the array, aligned or not."""
        pointer = self._pointer(offset, extra, lanes or self.lanes)
        return self.builder.load(pointer, align=self.bits // 8)

    def entry(self, row: Scalar, columns: int, column: int) -> ir.Value:
        """Of a table of integers that are not negative."""
        start = self.builder.mul(integer(row), I64(columns))
        value = self.builder.extract_element(self.load(start, column, lanes=1), I32(0))
        return value if self.bits == 64 else self.builder.zext(value, I64)

    def store(self, value: ir.Value, offset: Scalar, extra: int = 0) -> None:
        pointer = self._pointer(offset, extra, value.type.count)
        self.builder.store(value, pointer, align=self.bits // 8)

    def _start(self, index: Scalar, reals: int, part: Scalar, lanes: int) -> ir.Value:
        whole = self.builder.mul(integer(index), I64(reals * self.lanes))
        return self.builder.add(whole, self.builder.mul(integer(part), I64(lanes)))

    def read(
        self, index: Scalar, reals: int, like: Field | None = None, part: Scalar = 0
    ) -> Sequence[Real]:
        """Element `index`. With `like`, the `part`-th piece of it in that field's precision."""
        like = like or self
        start = self._start(index, reals, part, like.lanes)

        def load(i: int) -> Real:
            value = self.load(start, i * self.lanes, like.lanes)
            return Real(self.builder, value).converted(like.element)

        return _Lazy(load, reals)

    def write(self, index: Scalar, values: Iterable[Real], part: Scalar = 0) -> None:
        """Set element `index`, or its `part`-th piece if the values have fewer lanes."""
        values = list(values)
        start = self._start(index, len(values), part, values[0].value.type.count)
        for i, real in enumerate(values):
            self.store(real.converted(self.element).value, start, i * self.lanes)

    def prefetch(
        self, index: Scalar, reals: int, half: int | None = None, soon: bool = False
    ) -> None:
        """Start bringing an element, or its first or second half, into the outer caches.

        If it is needed `soon`, it comes into the innermost one too.
        """
        start = self._start(index, reals, 0, self.lanes)
        lines = range(0, reals * self.lanes, 8 * CACHE_LINE // self.bits)
        middle = len(lines) // 2
        for extra in lines if half is None else (lines[:middle], lines[middle:])[half]:
            address = self.builder.bitcast(self._pointer(start, extra, 1), cgutils.voidptr_t)
            hints = I32(0), I32(2 + soon), I32(1)
            call(self.builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)

    def fence(self) -> None:
        """Make the compiler load afresh from here on. This costs no instruction.

        Otherwise it holds on to every vector that a formula reads twice, runs out of registers, and
        spends as long on spilling them as on the arithmetic.
        """
        self.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    def accumulate(self, place: Scalar, reals: Sequence[Real]) -> None:
        """Add to one place of a (places, reals, lanes) array of doubles, from either precision."""
        lanes = reals[0].value.type.count
        start = self.builder.mul(integer(place), I64(len(reals) * lanes))
        for row, real in enumerate(reals):
            total = Real(self.builder, self.load(start, row * lanes, lanes)) + real.converted(F64)
            self.store(total.value, start, row * lanes)


@dataclass
class _Lazy(Sequence):
    """Loads each vector where a formula uses it, which keeps few registers alive at a time."""

    load: Callable[[int], Real]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, i: Any) -> Any:
        chosen = range(self.length)[i]
        return [self.load(k) for k in chosen] if isinstance(chosen, range) else self.load(chosen)


def integer(value: Scalar) -> ir.Value:
    return value if isinstance(value, ir.Value) else I64(value)


def _argument(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Field | Scalar:
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, value).data
        return Field(builder, data, context.get_data_type(kind.dtype), kind.dtype.bitwidth)
    wide = types.float64 if isinstance(kind, types.Float) else types.int64
    return context.cast(builder, value, kind, wide)


def operation(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Make a formula callable from kernels. It returns nothing or, if so annotated, a `Scalar`.

    Arrays arrive as `Field`, and numbers as 64-bit LLVM values.
    """
    signature = inspect.signature(formula)
    returns = signature.return_annotation == "Scalar"

    def emit(context: Any, builder: ir.IRBuilder, typed: Any, values: Any) -> ir.Value:
        pairs = zip(typed.args, values, strict=True)
        result = formula(*(_argument(context, builder, *pair) for pair in pairs))
        return result if returns else context.get_dummy_value()

    def define(_: Any, *kinds: Any) -> Any:
        return (types.float64 if returns else types.none)(*kinds), emit

    typing_context = inspect.Parameter("_", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [typing_context, *signature.parameters.values()]
    define.__dict__["__signature__"] = signature.replace(parameters=parameters)
    define.__name__ = formula.__name__
    return intrinsic(define)
