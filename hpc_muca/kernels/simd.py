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
from typing import Any, TypeAlias, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpc_muca.kernels.target import CACHE_LINE, VECTOR_BITS

Scalar: TypeAlias = Any  # a Python number, or an LLVM value that a kernel passed in
Result = TypeVar("Result")
I32, I64, F32, F64 = ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()


def splat(builder: ir.IRBuilder, scalar: Scalar, kind: ir.VectorType) -> ir.Value:
    """Return a vector of type `kind` with `scalar` in every lane."""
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
        return bool(self.value.type.element == F64)

    def filled(self, scalar: Scalar) -> Real:
        """Return a vector of this type with `scalar` in every lane."""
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
        """Return `then` in the lanes where this vector is positive, and `otherwise` in the rest.

        NaN does not count as positive.
        """
        positive = self.builder.fcmp_ordered(">", self.value, self.filled(0.0).value)
        return Real(self.builder, self.builder.select(positive, then.value, otherwise.value))

    def largest(self) -> Scalar:
        """Return the largest of the lanes, as a double."""
        result = self._call("vector.reduce.fmax", self.value.type.element)
        return result if self.is_double else self.builder.fpext(result, F64)

    def converted(self, element: ir.Type) -> Real:
        """Return the same lanes in the precision `element`."""
        kind = ir.VectorType(element, self.value.type.count)
        convert = self.builder.fpext if element == F64 else self.builder.fptrunc
        return Real(self.builder, convert(self.value, kind))


@dataclass
class Field:
    """An array inside an operation, seen as elements of a few vectors each."""

    builder: ir.IRBuilder
    data: ir.Value  # the address of the first number
    element: ir.Type  # the type of one number
    bits: int  # the size of one number

    @property
    def lanes(self) -> int:
        return VECTOR_BITS // self.bits

    def _pointer(self, offset: Scalar, extra: int, lanes: int) -> ir.Value:
        start = self.builder.gep(self.data, [integer(offset)], inbounds=True)
        address = self.builder.gep(start, [I64(extra)], inbounds=True)
        return self.builder.bitcast(address, ir.VectorType(self.element, lanes).as_pointer())

    def load(self, offset: Scalar, extra: int = 0, lanes: int | None = None) -> ir.Value:
        """Return the vector that starts `offset + extra` numbers into the array, aligned or not."""
        pointer = self._pointer(offset, extra, lanes or self.lanes)
        return self.builder.load(pointer, align=self.bits // 8)

    def flat_index(self, row: Scalar, columns: Scalar, column: Scalar) -> ir.Value:
        """Return row × columns + column, computed when the kernel runs."""
        return self.builder.add(self.builder.mul(integer(row), integer(columns)), integer(column))

    def entry(self, row: Scalar, columns: int, column: int) -> ir.Value:
        """Return one entry of a table of non-negative integers that has `columns` columns."""
        start = self.builder.mul(integer(row), I64(columns))
        value = self.builder.extract_element(self.load(start, column, lanes=1), I32(0))
        return value if self.bits == 64 else self.builder.zext(value, I64)

    def store(self, value: ir.Value, offset: Scalar, extra: int = 0) -> None:
        """Store a vector `offset + extra` numbers into the array, aligned or not."""
        pointer = self._pointer(offset, extra, value.type.count)
        self.builder.store(value, pointer, align=self.bits // 8)

    def _start(self, index: Scalar, reals: int, part: Scalar, lanes: int) -> ir.Value:
        """Return the offset, in numbers, of a part of an element. A part has `lanes` lanes."""
        whole = self.builder.mul(integer(index), I64(reals * self.lanes))
        return self.builder.add(whole, self.builder.mul(integer(part), I64(lanes)))

    def read(
        self, index: Scalar, reals: int, like: Field | None = None, part: Scalar = 0
    ) -> Sequence[Real]:
        """Return element `index`, where every element consists of `reals` vectors.

        With `like`, the vectors have that field's precision and number of lanes, and `part` says
        which half of a single-precision element they hold.
        """
        like = like or self
        start = self._start(index, reals, part, like.lanes)

        def load(i: int) -> Real:
            value = self.load(start, i * self.lanes, like.lanes)
            return Real(self.builder, value).converted(like.element)

        return _LazyElement(load, reals)

    def write(self, index: Scalar, values: Iterable[Real], part: Scalar = 0) -> None:
        """Set element `index`, or only its half number `part` if the values have fewer lanes."""
        values = list(values)
        start = self._start(index, len(values), part, values[0].value.type.count)
        for i, real in enumerate(values):
            self.store(real.converted(self.element).value, start, i * self.lanes)

    def prefetch(
        self, index: Scalar, reals: int, half: int | None = None, soon: bool = False
    ) -> None:
        """Start to bring an element into the outer caches, or only its `half` number 0 or 1.

        If it is needed `soon`, it comes into the innermost cache too.
        """
        start = self._start(index, reals, 0, self.lanes)
        lines = range(0, reals * self.lanes, 8 * CACHE_LINE // self.bits)
        if half is not None:
            lines = lines[len(lines) // 2 :] if half else lines[: len(lines) // 2]
        for extra in lines:
            address = self.builder.bitcast(self._pointer(start, extra, 1), cgutils.voidptr_t)
            # LLVM's three hints say: for reading, how near to the core, and data rather than code.
            locality = I32(3 if soon else 2)
            call(self.builder, "llvm.prefetch.p0", ir.VoidType(), address, I32(0), locality, I32(1))

    def fence(self) -> None:
        """Make the compiler load afresh from here on. This costs no instruction.

        Otherwise it holds on to every vector that a formula reads twice, runs out of registers, and
        spends as long on spilling them as on the arithmetic.
        """
        self.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    def accumulate(self, spatial_site: Scalar, reals: Sequence[Real]) -> None:
        """Add to one row of a (spatial sites, reals, lanes) array of doubles, in any precision."""
        lanes = reals[0].value.type.count
        start = self.builder.mul(integer(spatial_site), I64(len(reals) * lanes))
        for row, real in enumerate(reals):
            total = Real(self.builder, self.load(start, row * lanes, lanes)) + real.converted(F64)
            self.store(total.value, start, row * lanes)


@dataclass
class _LazyElement(Sequence[Real]):
    """An element that loads each vector where a formula uses it, to keep few registers busy."""

    load: Callable[[int], Real]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, i: Any) -> Any:
        chosen = range(self.length)[i]
        return [self.load(k) for k in chosen] if isinstance(chosen, range) else self.load(chosen)


def integer(value: Scalar) -> ir.Value:
    """Return a Python integer as a 64-bit LLVM constant, and an LLVM value as it is."""
    return value if isinstance(value, ir.Value) else I64(value)


def _argument(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Field | Scalar:
    """Convert an argument that a kernel passes into what a formula receives."""
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, value).data
        return Field(builder, data, context.get_data_type(kind.dtype), kind.dtype.bitwidth)
    wide = types.float64 if isinstance(kind, types.Float) else types.int64
    return context.cast(builder, value, kind, wide)


def operation(formula: Callable[..., Result]) -> Callable[..., Result]:
    """Make a formula callable from kernels.

    Arrays arrive as `Field`, and numbers as 64-bit LLVM values. The formula returns nothing, or a
    double if its return type is annotated as `Scalar`.
    """
    signature = inspect.signature(formula, eval_str=True)
    returns_scalar = signature.return_annotation is Scalar

    def emit(context: Any, builder: ir.IRBuilder, typed: Any, values: Any) -> ir.Value:
        pairs = zip(typed.args, values, strict=True)
        result = formula(*(_argument(context, builder, kind, value) for kind, value in pairs))
        return result if returns_scalar else context.get_dummy_value()

    def define(_: Any, *kinds: Any) -> Any:
        return (types.float64 if returns_scalar else types.none)(*kinds), emit

    # numba reads the number of arguments from the signature, after that of its typing context.
    typing_context = inspect.Parameter("_", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [typing_context, *signature.parameters.values()]
    define.__dict__["__signature__"] = signature.replace(parameters=parameters)
    define.__name__ = formula.__name__
    return cast(Callable[..., Result], intrinsic(define))
