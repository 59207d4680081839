"""A SIMD vector type for numba. A vector holds 16 numbers, its lanes, and arithmetic applies to all lanes at once.

The hot loops keep several running sums in registers, which LLVM's auto-vectoriser fails to do. LLVM splits these
vectors to fit any CPU, so no code here is specific to an instruction set.

Compiled code calls an `@intrinsic` without its first parameter, which is numba's typing context.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tailpipe.kernels.jit import has_wide_registers, inner

LANES = 16
# A loop with many float64 sums processes the lanes in several parts, so that the sums fit in the registers. Lanes are
# independent of each other, so the results do not depend on the number of parts.
FLOAT64_PARTS = 1 if has_wide_registers() else 4
Vector = Any  # the annotation for a value of type Lanes, which exists only in compiled code
_INT32 = ir.IntType(32)


class Lanes(types.Type):
    """The numba type of a vector of `count` numbers of one `dtype`."""

    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    """The numba data model that represents a `Lanes` value as an LLVM vector."""

    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


def _less(builder: Any, lanes: Lanes, left: Any, right: Any) -> Any:
    """Emit `left < right` for each lane. Integers are compared as unsigned."""
    return (builder.fcmp_ordered if isinstance(lanes.dtype, types.Float) else builder.icmp_unsigned)("<", left, right)


def _as_vector(context: Any, builder: Any, value: Any, source: Any, lanes: Lanes) -> Any:
    """Emit `value`, of numba type `source`, as a vector of type `lanes`. A number is repeated in every lane."""
    if isinstance(source, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, source, lanes.dtype), _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, lanes.count), None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Emit each argument of a call as a vector of the call's return type."""
    lanes = signature.return_type
    return [_as_vector(context, builder, v, t, lanes) for v, t in zip(values, signature.args, strict=True)]


def _define_operator(function: Callable[..., Any], on_floats: str, on_integers: str) -> None:
    """Make a Python operator work on vectors, given the names of its LLVM instructions for floats and integers."""

    @type_callable(function)
    def infer(_: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            vectors = {t for t in (a, b) if isinstance(t, Lanes)}
            return vectors.pop() if len(vectors) == 1 else None

        return typer

    @lower_builtin(function, Lanes, Lanes)
    @lower_builtin(function, Lanes, types.Number)
    @lower_builtin(function, types.Number, Lanes)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = on_floats if isinstance(signature.return_type.dtype, types.Float) else on_integers
        return getattr(builder, name)(*_operands(context, builder, signature, values))


for _name, _instructions in {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", ""),
    "xor": ("", "xor"),
    "or_": ("", "or_"),
    "lshift": ("", "shl"),
    "rshift": ("", "lshr"),
}.items():
    _define_operator(getattr(operator, _name), *_instructions)
    _define_operator(getattr(operator, "i" + _name.rstrip("_")), *_instructions)


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any, lanes: Lanes) -> Any:
    """Emit the address of a vector, for a call whose first two arguments are an array and a row number."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    rows = builder.bitcast(data, context.get_value_type(lanes).as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], signature.args[1], types.intp)])


def loader(parts: int) -> Any:
    """Return a `load` function for vectors of LANES / `parts` numbers. Index r·parts + p loads part p of row r."""

    @intrinsic
    def load(_: Any, array: Any, row: Any) -> Any:
        """Return the LANES numbers of a contiguous array that start at flat position row·LANES, as a vector."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_row_pointer(context, builder, signature, values, signature.return_type), align=2)

        return Lanes(array.dtype, LANES // parts)(array, row), emit

    return load


load = loader(1)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a vector, or one number repeated LANES times, to a contiguous array at the position that `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = Lanes(array.dtype, value.count if isinstance(value, Lanes) else LANES)
        vector = _as_vector(context, builder, values[2], value, lanes)
        builder.store(vector, _row_pointer(context, builder, signature, values, lanes), align=2)

    return types.void(array, row, value), emit


@intrinsic
def zero_like(_: Any, a: Any) -> Any:
    """Return a vector of zeros of the same type as `a`."""
    return a(a), lambda context, builder, signature, values: ir.Constant(values[0].type, None)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with the same number in every lane."""
    return Lanes(types.unliteral(value))(value), lambda *call: _operands(*call)[0]


@intrinsic
def in_lane(_: Any, a: Any, lane: Any) -> Any:
    """Return the number in one lane of a vector."""
    return a.dtype(a, lane), lambda context, builder, signature, values: builder.extract_element(*values)


@intrinsic
def choose_less(_: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    """Return `if_less if a < b else otherwise` for each lane. All but `a` may be plain numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, first, second = _operands(context, builder, signature, values)
        return builder.select(_less(builder, a, left, right), first, second)

    return a(a, b, if_less, otherwise), emit


@intrinsic
def is_less(_: Any, a: Any, b: Any) -> Any:
    """Return a uint32 vector that is 1 in the lanes where `a` is less than `b`, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(_less(builder, a, *values), context.get_value_type(signature.return_type))

    return Lanes(types.uint32)(a, b), emit


@intrinsic
def less_bits(_: Any, a: Any, b: Any) -> Any:
    """Return a uint64 bit mask of the lanes in which `a` is less than `b`. Lane 0 is the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(_less(builder, a, *values), ir.IntType(LANES)), ir.IntType(64))

    return types.uint64(a, b), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the position of the lowest set bit of an integer that is not 0."""
    return bits(bits), lambda context, builder, signature, values: builder.cttz(values[0], ir.IntType(1)(1))


@intrinsic
def ordered(_: Any, a: Any, b: Any) -> Any:
    """Return two vectors: the smaller of `a` and `b` in each lane, and the larger."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = [builder.select(_less(builder, a, *sides), *values) for sides in (values, values[::-1])]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(a, 2)(a, b), emit


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """Return the larger of `a` and `b` in each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(_less(builder, a, *values[::-1]), *values)

    return a(a, b), emit


@intrinsic
def cumulative_sum(_: Any, a: Any) -> Any:
    """Return the cumulative sums across the lanes of a floating-point vector."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Shifting in +0 would compile to an "expand" instruction, which makes this loop a third slower on AMD's CPUs.
        sums, zeros = values[0], ir.Constant(values[0].type, [-0.0] * LANES)
        for step in 1, 2, 4, 8:
            shift = ir.Constant(ir.VectorType(_INT32, LANES), list(range(LANES - step, 2 * LANES - step)))
            sums = builder.fadd(sums, builder.shuffle_vector(zeros, sums, shift))
        return sums

    return a(a), emit


@intrinsic
def load_indexed(_: Any, array: Any, rows: Any, row: Any) -> Any:
    """Gather `array[rows[row, lane]]` into each lane of a vector. `rows` must be uint32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0]).data
        places = context.make_array(rows)(context, builder, values[1]).data
        first = builder.mul(context.cast(builder, values[2], row, types.intp), ir.IntType(64)(LANES))
        vector = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        for lane in range(LANES):
            place = builder.zext(builder.load(builder.gep(builder.gep(places, [first]), [_INT32(lane)])), first.type)
            vector = builder.insert_element(vector, builder.load(builder.gep(source, [place])), _INT32(lane))
        return vector

    return Lanes(array.dtype)(array, rows, row), emit


def _llvm_math(name: str) -> Any:
    """Return the code generator for a call of LLVM's function `name` on vectors of floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values)
        kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
        symbol = f"llvm.{name}.v{signature.return_type.count}f{signature.return_type.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), operands)

    return emit


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    """Return the square root of each lane."""
    return a(a), _llvm_math("sqrt")


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c for each lane, in one instruction where the CPU has it."""
    return a(a, b, c), _llvm_math("fmuladd")


def _conversion(instruction: str, dtype: Any) -> Any:
    """Return a function that converts a vector to `dtype` with the given LLVM instruction."""

    @intrinsic
    def function(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(values[0], context.get_value_type(signature.return_type))

        return Lanes(dtype, a.count)(a), emit

    return function


to_float64 = _conversion("fpext", types.float64)
to_float32 = _conversion("fptrunc", types.float32)
to_uint64 = _conversion("zext", types.uint64)
to_uint16 = _conversion("trunc", types.uint16)
from_uint16 = _conversion("zext", types.uint32)
to_uint32 = _conversion("trunc", types.uint32)
float32_bits = _conversion("bitcast", types.uint32)
float32_from_bits = _conversion("bitcast", types.float32)


@inner
def aligned_rows(rows: int, dtype: Any) -> np.ndarray:
    """Return a (rows, LANES) array of zeros whose rows do not straddle cache lines."""
    padded = np.zeros((rows + 1) * LANES, dtype)
    skip = (-np.int64(padded.ctypes.data) & 63) // padded.itemsize
    return padded[skip : skip + rows * LANES].reshape(rows, LANES)
