"""A numba type for 16 numbers side by side, one for each of 16 draws.

The loops that matter keep several running sums in registers, which LLVM's own vectoriser does not
find. LLVM splits these vectors to fit any CPU, so there is no code for a particular instruction set.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tailpipe.kernels.jit import inner

LANES = 16
Vector = Any  # the annotation for a value of type Lanes, which exists only in compiled code
_INT32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


def _is_float(lanes: Lanes) -> bool:
    return isinstance(lanes.dtype, types.Float)


def _less(builder: Any, lanes: Lanes, left: Any, right: Any) -> Any:
    return (builder.fcmp_ordered if _is_float(lanes) else builder.icmp_unsigned)("<", left, right)


def _spread(context: Any, builder: Any, value: Any, source: Any, lanes: Lanes) -> Any:
    """`value` as it is if it is a vector, else repeated in every lane."""
    if isinstance(source, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, source, lanes.dtype), _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, LANES), None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    lanes = signature.return_type
    return [_spread(context, builder, v, t, lanes) for v, t in zip(values, signature.args, strict=True)]


def _define_operator(function: Callable[..., Any], on_floats: str, on_integers: str) -> None:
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
        name = on_floats if _is_float(signature.return_type) else on_integers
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


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, values[0]).data
    rows = builder.bitcast(data, context.get_value_type(Lanes(array.dtype)).as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], signature.args[1], types.intp)])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array whose last axis is the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=4)

    return Lanes(array.dtype)(array, row), emit


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _spread(context, builder, values[2], value, Lanes(array.dtype))
        builder.store(vector, _row_pointer(context, builder, signature, values), align=4)

    return types.void(array, row, value), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _operands(context, builder, signature, values)[0]

    return Lanes(types.unliteral(value))(value), emit


@intrinsic
def choose_less(_: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    """Lane by lane, `if_less if a < b else otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, first, second = _operands(context, builder, signature, values)
        return builder.select(_less(builder, a, left, right), first, second)

    return a(a, b, if_less, otherwise), emit


@intrinsic
def ordered(_: Any, a: Any, b: Any) -> Any:
    """Lane by lane, the smaller and the larger."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = [builder.select(_less(builder, a, *sides), *values) for sides in (values, values[::-1])]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(a, 2)(a, b), emit


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(_less(builder, a, *values[::-1]), *values)

    return a(a, b), emit


@intrinsic
def gathered(_: Any, array: Any, rows: Any, row: Any) -> Any:
    """`array[rows[row, lane]]` in each lane, built in a register and stored once."""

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
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values)
        kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
        symbol = f"llvm.{name}.v{LANES}f{signature.return_type.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), operands)

    return emit


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return a(a), _llvm_math("sqrt")


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the CPU has it."""
    return a(a, b, c), _llvm_math("fmuladd")


def _conversion(instruction: str, dtype: Any) -> Any:
    @intrinsic
    def function(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(values[0], context.get_value_type(Lanes(dtype)))

        return Lanes(dtype)(a), emit

    return function


to_float64 = _conversion("fpext", types.float64)
to_float32 = _conversion("fptrunc", types.float32)
to_uint64 = _conversion("zext", types.uint64)
to_uint32 = _conversion("trunc", types.uint32)
float32_bits = _conversion("bitcast", types.uint32)
float32_from_bits = _conversion("bitcast", types.float32)


@inner
def aligned_rows(rows: int, dtype: Any) -> np.ndarray:
    """A zeroed (rows, LANES) array whose rows do not straddle cache lines."""
    padded = np.zeros((rows + 1) * LANES, dtype)
    skip = (-np.int64(padded.ctypes.data) & 63) // padded.itemsize
    return padded[skip : skip + rows * LANES].reshape(rows, LANES)
