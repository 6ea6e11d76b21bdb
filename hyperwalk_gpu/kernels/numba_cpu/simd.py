"""A vector of WIDTH floats as a numba type.

LLVM splits it over whatever registers the processor has (AVX-512, AVX2, NEON), so the kernels do not depend on the
auto-vectoriser. No fast-math flag is set: exact zeros rely on the same operations giving the same bits.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ..base import LOG2_POLYNOMIAL

WIDTH = 64
GROUP = 16  # lanes of the short vectors, which hold one value for each of a group of panels
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int = WIDTH) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def _constant(like: Any, value: float) -> Any:
    return ir.Constant(like, [value] * like.count)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    bits = 32 if a.type.element == ir.FloatType() else 64
    return _call(builder, f"llvm.fmuladd.v{a.type.count}f{bits}", a.type, a, b, c)


def _lanes(builder: Any, a: Any, b: Any, start: int, stop: int) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, stop - start), list(range(start, stop))))


def _pointer(context: Any, builder: Any, matrix_type: Any, matrix: Any, row: Any) -> Any:
    vector = context.get_value_type(Vector(matrix_type.dtype))
    data = context.make_array(matrix_type)(context, builder, matrix).data
    return builder.bitcast(builder.gep(data, [builder.mul(row, _I64(WIDTH))]), vector.as_pointer())


@intrinsic
def load(_: Any, matrix: Any, row: Any) -> Any:
    """A row of a C-contiguous [rows, WIDTH] array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, matrix, *arguments), align=4)

    return Vector(matrix.dtype)(matrix, types.int64), build


def _flags(builder: Any, bits: Any, lanes: int) -> Any:
    narrow = builder.trunc(bits, ir.IntType(lanes)) if lanes < 64 else bits
    return builder.bitcast(narrow, ir.VectorType(ir.IntType(1), lanes))


def _load_lanes(context: Any, builder: Any, vector_type: Vector, array_type: Any, arguments: Any) -> tuple[Any, ...]:
    """The vector, its pointer and its mask, from an array, a start and bits."""
    vector = context.get_value_type(vector_type)
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    pointer = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
    flags, name = _flags(builder, arguments[2], vector.count), f"v{vector.count}{vector.element.intrinsic_name}.p0"
    loaded = _call(builder, f"llvm.masked.load.{name}", vector, pointer, _I32(4), flags, ir.Constant(vector, None))
    return loaded, pointer, flags


@intrinsic
def load_group(_: Any, array: Any, start: Any, bits: Any) -> Any:
    """GROUP values of a contiguous array from element `start`. Lanes outside `bits` are 0, and are not read."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load_lanes(context, builder, signature.return_type, array, arguments)[0]

    return Vector(array.dtype, GROUP)(array, types.int64, types.int64), build


@intrinsic
def add_lanes(_: Any, array: Any, start: Any, bits: Any, value: Any) -> Any:
    """Add a vector to a contiguous array from element `start`. Lanes outside `bits` are neither read nor written."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        loaded, pointer, flags = _load_lanes(context, builder, value, array, arguments)
        name = f"llvm.masked.store.v{WIDTH}{loaded.type.element.intrinsic_name}.p0"
        _call(builder, name, ir.VoidType(), builder.fadd(loaded, arguments[3]), pointer, _I32(4), flags)

    return types.void(array, types.int64, types.int64, Vector(array.dtype)), build


@intrinsic
def store_lanes(_: Any, array: Any, start: Any, bits: Any, value: Any) -> Any:
    """The lanes in `bits`, into a contiguous array from element `start`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, pointer, flags = _load_lanes(context, builder, value, array, arguments)
        name = f"llvm.masked.store.v{value.lanes}{arguments[3].type.element.intrinsic_name}.p0"
        _call(builder, name, ir.VoidType(), arguments[3], pointer, _I32(4), flags)

    return types.void(array, types.int64, types.int64, value), build


@intrinsic
def keep_lanes(_: Any, value: Any, bits: Any) -> Any:
    """Lanes outside `bits` become 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_flags(builder, arguments[1], WIDTH), arguments[0], ir.Constant(arguments[0].type, None))

    return value(value, types.int64), build


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return a(a, a), build


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return a(a, a), build


@intrinsic
def store(_: Any, matrix: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, matrix, *arguments[:2]), align=4)

    return types.void(matrix, types.int64, Vector(matrix.dtype)), build


@intrinsic
def transpose(_: Any, source: Any, target: Any) -> Any:
    """Between two contiguous [WIDTH, WIDTH] arrays, by squares of 8 that are turned in registers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        short = context.get_value_type(Vector(source.dtype, 8))
        read, write = (context.make_array(source)(context, builder, array).data for array in arguments)

        def pointer(data: Any, row: Any, k: int, column: Any) -> Any:
            place = builder.add(builder.mul(builder.add(row, _I64(k)), _I64(WIDTH)), column)
            return builder.bitcast(builder.gep(data, [place]), short.as_pointer())

        def interleave(a: Any, b: Any, start: int) -> Any:
            order = [start + k // 2 + 8 * (k % 2) for k in range(8)]
            return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, 8), order))

        bounds = _I64(0), _I64(WIDTH), _I64(8)
        with cgutils.for_range_slice(builder, *bounds) as (i, _), cgutils.for_range_slice(builder, *bounds) as (j, _):
            square = [builder.load(pointer(read, i, k, j), align=4) for k in range(8)]
            for _ in range(3):
                square = [interleave(square[k // 2], square[k // 2 + 4], 4 * (k % 2)) for k in range(8)]
            for k, line in enumerate(square):
                builder.store(line, pointer(write, j, k, i), align=4)

    return types.void(source, target), build


@intrinsic
def prefetch(_: Any, matrix: Any, row: Any) -> Any:
    """Start moving a row into the second-level cache."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = builder.bitcast(_pointer(context, builder, matrix, *arguments), ir.IntType(8).as_pointer())
        for offset in range(0, WIDTH * matrix.dtype.bitwidth // 8, 64):
            line = builder.gep(start, [_I64(offset)])
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _I32(0), _I32(2), _I32(1))

    return types.void(matrix, types.int64), build


@intrinsic
def prefetch_element(_: Any, array: Any, index: Any) -> Any:
    """Start moving one element of a contiguous array into the first-level cache."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        element = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        line = builder.bitcast(element, ir.IntType(8).as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _I32(0), _I32(3), _I32(1))

    return types.void(array, types.int64), build


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """A number in every lane, in the dtype of the array or vector `like`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        scalar = context.cast(builder, arguments[1], value, like.dtype)
        first = builder.insert_element(ir.Constant(vector, None), scalar, _I32(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_I32, WIDTH), None))

    return Vector(like.dtype)(like, value), build


@intrinsic
def convert(_: Any, like: Any, value: Any) -> Any:
    """A vector in the dtype of `like`; a NumPy scalar such as np.float64(0) also serves as `like`."""
    dtype = getattr(like, "dtype", like)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if dtype == value.dtype:
            return arguments[1]
        change = builder.fpext if dtype == types.float64 else builder.fptrunc
        return change(arguments[1], context.get_value_type(signature.return_type))

    return Vector(dtype, value.lanes)(like, value), build


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c."""
    return a(a, a, a), lambda context, builder, signature, arguments: _fma(builder, *arguments)


def _halve(builder: Any, x: Any, lanes: int) -> Any:
    while (half := x.type.count // 2) >= lanes:
        x = builder.fadd(_lanes(builder, x, x, 0, half), _lanes(builder, x, x, half, 2 * half))
    return x


@intrinsic
def folded_product(_: Any, a: Any, b: Any) -> Any:
    """a b, added up into GROUP lanes: the first levels of a `lane_sum`, fused with the multiplication."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [[_lanes(builder, x, x, start, start + GROUP) for x in arguments] for start in range(0, WIDTH, GROUP)]
        total = builder.fmul(*parts[0])
        for part in parts[1:]:
            total = _fma(builder, *part, total)
        return total

    return Vector(a.dtype, GROUP)(a, a), build


@intrinsic
def store_group(_: Any, array: Any, start: Any, value: Any) -> Any:
    """GROUP values into a contiguous array, from element `start`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        element = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        builder.store(arguments[2], builder.bitcast(element, arguments[2].type.as_pointer()), align=4)

    return types.void(array, types.int64, Vector(array.dtype, GROUP)), build


@intrinsic
def sum_groups(_: Any, array: Any, start: Any) -> Any:
    """In lane k, the sum of the k-th GROUP values from element `start`: GROUP lane sums for the price of three."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        first = builder.bitcast(element, context.get_value_type(signature.return_type).as_pointer())
        level = [builder.load(builder.gep(first, [_I64(k)]), align=4) for k in range(GROUP)]
        even, odd = (ir.Constant(ir.VectorType(_I32, GROUP), list(range(k, 2 * GROUP, 2))) for k in (0, 1))
        while len(level) > 1:
            pairs = zip(level[::2], level[1::2], strict=True)
            level = [builder.fadd(*(builder.shuffle_vector(a, b, half) for half in (even, odd))) for a, b in pairs]
        return level[0]

    return Vector(array.dtype, GROUP)(array, types.int64), build


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """The sum of the lanes, as a balanced tree."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(_halve(builder, arguments[0], 1), _I32(0))

    return value.dtype(value), build


@intrinsic
def nonzero_lanes(_: Any, value: Any) -> Any:
    """An int64 with a bit for each lane that is not 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compare = builder.fcmp_ordered if isinstance(value.dtype, types.Float) else builder.icmp_signed
        bits = builder.bitcast(
            compare("!=", arguments[0], ir.Constant(arguments[0].type, None)), ir.IntType(value.lanes)
        )
        return builder.zext(bits, _I64) if value.lanes < 64 else bits

    return types.int64(value), build


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), build


def _split(builder: Any, x: Any, least: float) -> tuple[Any, Any]:
    """x = mantissa 2^exponent, with the mantissa in [least, 2 least), by integer operations."""
    width, fraction, bias = (32, 23, 127) if x.type.element == ir.FloatType() else (64, 52, 1023)
    integers = ir.VectorType(ir.IntType(width), x.type.count)
    mantissa, power = math.frexp(least)
    origin = _constant(integers, ((bias + power - 1) << fraction) + int((2 * mantissa - 1) * 2**fraction))
    shifted = builder.sub(builder.bitcast(x, integers), origin)
    exponent = builder.ashr(shifted, _constant(integers, fraction))
    if width == 64:  # only AVX-512 converts 64-bit integers in one instruction
        exponent = builder.trunc(exponent, ir.VectorType(_I32, x.type.count))
    rest = builder.add(builder.and_(shifted, _constant(integers, 2**fraction - 1)), origin)
    return builder.bitcast(rest, x.type), builder.sitofp(exponent, x.type)


def _split_avx512(builder: Any, x: Any) -> tuple[Any, Any]:
    """`_split` to [1, 2) in two instructions a register instead of four."""
    mantissas, exponents = [], []
    for start in range(0, WIDTH, 16):
        part = _lanes(builder, x, x, start, start + 16)
        rest = (part, ir.IntType(16)(-1), _I32(4))  # every lane, current rounding mode
        mantissas.append(_call(builder, "llvm.x86.avx512.mask.getmant.ps.512", part.type, part, _I32(0), *rest))
        exponents.append(_call(builder, "llvm.x86.avx512.mask.getexp.ps.512", part.type, part, *rest))

    def join(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        left, right = join(parts[: len(parts) // 2]), join(parts[len(parts) // 2 :])
        return _lanes(builder, left, right, 0, 2 * left.type.count)

    return join(mantissas), join(exponents)


def _horner(builder: Any, x: Any, coefficients: list[float]) -> Any:
    result = _constant(x.type, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = _fma(builder, result, x, _constant(x.type, coefficient))
    return result


@intrinsic
def shifted_log2(_: Any, value: Any) -> Any:
    """log2(x) plus a constant, for x > 0. The constant cancels in an overlap, and leaving it in saves an addition."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x = arguments[0]
        if value.dtype == types.float32:
            avx512 = "+avx512f" in context.codegen().magic_tuple()[2].split(",")
            mantissa, exponent = _split_avx512(builder, x) if avx512 else _split(builder, x, 1.0)
            return _fma(builder, _horner(builder, mantissa, list(LOG2_POLYNOMIAL[1:])), mantissa, exponent)
        # ln m = 2 (z + z^3 / 3 + ...) with z = (m - 1) / (m + 1), and |z| < 0.172: eight terms leave 2e-14.
        mantissa, exponent = _split(builder, x, math.sqrt(0.5))
        one = _constant(x.type, 1.0)
        z = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
        series = _horner(builder, builder.fmul(z, z), [2 / math.log(2) / (2 * k + 1) for k in range(8)])
        return _fma(builder, series, z, exponent)

    return value(value), build


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda context, builder, signature, arguments: getattr(builder, instruction)(*arguments)

    @overload(operation, inline="always")
    def select(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if isinstance(a, Vector) and a == b else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
