"""A run of neighbouring sites as one value in a kernel, held in vector registers.

A compiler vectorises only an innermost loop, but the walk's inner loops are over species, groups
and reaction terms. With lanes those stay plain loops, so one compiled kernel serves every
scenario, and every site does the same arithmetic. Lanes take +, -, * and / with lanes or a float.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 32
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

# For annotations: lanes exist only inside compiled code.
Lanes = Any


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    blank = ir.Constant(_VECTOR, ir.Undefined)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, vectors)


def _define_operator(symbol: Any, instruction: str) -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(symbol)(lambda _: lambda left, right: _LANES if (left, right) in pairs else None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_as_vector(builder, value) for value in values))

    for pair in pairs:
        lower_builtin(symbol, *pair)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: emit(
        builder, *(_as_vector(builder, value) for value in values)
    )


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    index = [
        context.cast(builder, value, given, types.intp)
        for value, given in zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The values from the tuple `index` on, along the last axis. Bounds are not checked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(array, index), lower


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, index, _LANES), lower


@intrinsic
def add_to(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.store(builder.fadd(builder.load(address, align=8), values[2]), address, align=8)

    return types.void(array, index, _LANES), lower


@intrinsic
def filled(_: Any, value: Any) -> Any:
    return _LANES(types.float64), _lowering(lambda builder, vector: vector)


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    return _LANES(left, right, addend), _lowering(lambda b, *xs: _call(b, "fmuladd", *xs))


@intrinsic
def power(_: Any, base: Any, exponent: Any) -> Any:
    return _LANES(base, exponent), _lowering(lambda b, *xs: _call(b, "pow", *xs))


@intrinsic
def at_least(_: Any, lanes: Any, bound: Any) -> Any:
    """NaN passes through, as it does through `at_most` and `flushed`."""
    lower = _lowering(lambda b, x, low: b.select(b.fcmp_ordered(">", low, x), low, x))
    return _LANES(lanes, bound), lower


@intrinsic
def at_most(_: Any, lanes: Any, bound: Any) -> Any:
    lower = _lowering(lambda b, x, high: b.select(b.fcmp_ordered("<", high, x), high, x))
    return _LANES(lanes, bound), lower


@intrinsic
def flushed(_: Any, lanes: Any, smallest: Any) -> Any:
    """Zero in place of each value whose size is below `smallest`."""

    def emit(builder: Any, values: Any, bound: Any) -> Any:
        small = builder.fcmp_ordered("<", _call(builder, "fabs", values), bound)
        return builder.select(small, _VECTOR(None), values)

    return _LANES(lanes, smallest), _lowering(emit)


@intrinsic
def any_negative(_: Any, lanes: Any) -> Any:
    def emit(builder: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", values, _VECTOR(None)), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(lanes), _lowering(emit)
