"""Loops over sites, compiled for one arrangement of species, groups and reactions.

A loop is written as plain Python on `Lanes`, each a run of neighbouring sites. Running that
function emits its instructions, so its loops over species and groups are unrolled and its values
stay in registers. That is three times as fast as one kernel for all scenarios, and compiles in a
fraction of a second. Sizes and coefficients are read at run time, and every site does the same
arithmetic.
"""

import struct
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple, Self

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cgst_schemas.arrays import Integers

# Two vector registers to a value. With more, a step's values no longer fit in the registers.
SITES_AT_ONCE = 16 if binding.get_host_cpu_features().get("avx512f") else 8
SITES_PER_LINE, SITES_FETCHED_AHEAD = 8, 48
_INTEGER, _REAL = ir.IntType(64), ir.DoubleType()
_VECTOR = ir.VectorType(_REAL, SITES_AT_ONCE)
# The table of arguments, a step, the first site, the site after the last, and a mode.
_SIGNATURE = types.int64(*[types.int64] * 5)

# While a loop is emitted, the arrays, integers and floats of its arguments are `Array`, LLVM
# integers and `Lanes`.
Emitted = Any


class Lanes:
    """NaN passes through every operation."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        if value.type != _VECTOR:
            blank = ir.Constant(_VECTOR, ir.Undefined)
            first = builder.insert_element(blank, value, ir.IntType(32)(0))
            everywhere = ir.VectorType(ir.IntType(32), SITES_AT_ONCE)(None)
            value = builder.shuffle_vector(first, blank, everywhere)
        self._builder, self.value = builder, value

    def __add__(self, other: Self | float) -> "Lanes":
        return self._apply(self._builder.fadd, other)

    def __sub__(self, other: Self | float) -> "Lanes":
        return self._apply(self._builder.fsub, other)

    def __mul__(self, other: Self | float) -> "Lanes":
        return self._apply(self._builder.fmul, other)

    def __truediv__(self, other: Self | float) -> "Lanes":
        return self._apply(self._builder.fdiv, other)

    def __pow__(self, other: Self | float) -> "Lanes":
        return self._apply(self._function("pow"), other)

    def __neg__(self) -> "Lanes":
        return self._apply(self._builder.fneg)

    def __abs__(self) -> "Lanes":
        return self._apply(self._function("fabs"))

    def square_root(self) -> "Lanes":
        return self._apply(self._function("sqrt"))

    def times_plus(self, factor: Self | float, addend: Self | float) -> "Lanes":
        return self._apply(self._function("fmuladd"), factor, addend)

    def at_least(self, bound: Self | float) -> "Lanes":
        return self._apply(lambda x, low: self._choose(x, low, low, x), bound)

    def at_most(self, bound: Self | float) -> "Lanes":
        return self._apply(lambda x, high: self._choose(high, x, high, x), bound)

    def flushed(self, smallest: Self) -> "Lanes":
        """Zero in place of each value whose size is below `smallest`."""
        size = abs(self).value
        return self._apply(lambda x, bound: self._choose(size, bound, _VECTOR(None), x), smallest)

    def any_negative(self) -> Emitted:
        below = self._builder.fcmp_ordered("<", self.value, _VECTOR(None))
        bits = self._builder.bitcast(below, ir.IntType(SITES_AT_ONCE))
        return self._builder.icmp_unsigned("!=", bits, bits.type(0))

    def _choose(self, low: ir.Value, high: ir.Value, if_less: ir.Value, other: ir.Value) -> Emitted:
        return self._builder.select(self._builder.fcmp_ordered("<", low, high), if_less, other)

    def _function(self, name: str) -> Callable[..., ir.Value]:
        def call(*vectors: ir.Value) -> ir.Value:
            signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
            module, full_name = self._builder.module, f"llvm.{name}.v{SITES_AT_ONCE}f64"
            function = cgutils.get_or_insert_function(module, signature, full_name)
            return self._builder.call(function, vectors)

        return call

    def _apply(self, operation: Callable[..., ir.Value], *others: "Lanes | float") -> "Lanes":
        values = [o.value if isinstance(o, Lanes) else _VECTOR(float(o)) for o in others]
        return Lanes(self._builder, operation(self.value, *values))


class Variable:
    """Lanes that keep their value from one turn of a loop to the next."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value) -> None:
        self._builder, self._start = builder, pointer

    def _pointer(self) -> ir.Value:
        return self._start

    @property
    def lanes(self) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._pointer(), align=8))

    @lanes.setter
    def lanes(self, lanes: Lanes) -> None:
        self._builder.store(lanes.value, self._pointer(), align=8)


class Array(Variable):
    """An index drops the first axis. With one axis left, `lanes` are the sites in hand."""

    def __init__(self, code: "Code", pointer: ir.Value, strides: list[ir.Value]) -> None:
        super().__init__(code.builder, pointer)
        self._code, self._strides = code, strides

    def __getitem__(self, index: int | Emitted) -> "Array":
        index = _INTEGER(index) if isinstance(index, int) else index
        pointer = self._builder.gep(self._start, [self._builder.mul(index, self._strides[0])])
        return Array(self._code, pointer, self._strides[1:])

    def back(self, offset: Emitted) -> "Array":
        """The same row, as seen from `offset` sites further on."""
        pointer = self._builder.gep(self._start, [self._builder.neg(offset)])
        return Array(self._code, pointer, self._strides)

    def fetch_ahead(self) -> None:
        """Ask for the sites that come soon. Asking past the end of an array does no harm."""
        builder, word = self._builder, ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [_REAL.as_pointer(), word, word, word])
        prefetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for line in range(0, SITES_AT_ONCE, SITES_PER_LINE):
            site = builder.add(self._code.site, _INTEGER(SITES_FETCHED_AHEAD + line))
            # To be read, into the nearest cache, as data.
            builder.call(prefetch, [builder.gep(self._start, [site]), word(0), word(3), word(1)])

    def integer(self) -> Emitted:
        return self._builder.load(self._builder.bitcast(self._start, _INTEGER.as_pointer()))

    def number(self) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._start))

    def set_to_largest(self, lanes: Lanes) -> None:
        name = f"llvm.vector.reduce.fmax.v{SITES_AT_ONCE}f64"
        signature = ir.FunctionType(_REAL, [_VECTOR])
        largest = cgutils.get_or_insert_function(self._builder.module, signature, name)
        self._builder.store(self._builder.call(largest, [lanes.value]), self._start)

    def _pointer(self) -> ir.Value:
        pointer = self._builder.gep(self._start, [self._code.site])
        return self._builder.bitcast(pointer, _VECTOR.as_pointer())


class Code:
    """The control flow of the function being emitted."""

    def __init__(self, builder: ir.IRBuilder, arguments: list[ir.Value]) -> None:
        self.builder = builder
        table, self.step, self._start, self._stop, self.mode = arguments
        self._table, self._read = builder.inttoptr(table, _INTEGER.as_pointer()), 0
        self.site: Emitted = None

    @contextmanager
    def each_site(self) -> Iterator[None]:
        width = _INTEGER(SITES_AT_ONCE)
        with cgutils.for_range_slice(self.builder, self._start, self._stop, width) as (
            self.site,
            _,
        ):
            yield

    @contextmanager
    def repeat(self, count: Emitted) -> Iterator[Emitted]:
        with cgutils.for_range(self.builder, count) as loop:
            yield loop.index

    def branches(self, value: Emitted, bit: int = 1) -> Iterator[bool]:
        """Emit what follows once for the case that this bit is set, and once for the other."""
        is_set = self.builder.icmp_unsigned(
            "!=", self.builder.and_(value, value.type(bit)), value.type(0)
        )
        with self.builder.if_else(is_set) as blocks:
            for case, block in zip((True, False), blocks, strict=True):
                with block:
                    yield case

    def variable(self, first: Lanes | float) -> Variable:
        variable = Variable(self.builder, cgutils.alloca_once(self.builder, _VECTOR))
        variable.lanes = first if isinstance(first, Lanes) else self.number(first)
        return variable

    def number(self, value: float | Emitted) -> Lanes:
        """From a constant, or from an integer that is known at run time."""
        if isinstance(value, float):
            return Lanes(self.builder, _VECTOR(value))
        return Lanes(self.builder, self.builder.sitofp(value, _REAL))

    def gathered(self, entries: list[Array]) -> Lanes:
        """One number for each lane."""
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane, entry in enumerate(entries):
            number = self.builder.bitcast(entry.integer(), _REAL)
            vector = self.builder.insert_element(vector, number, ir.IntType(32)(lane))
        return Lanes(self.builder, vector)

    def argument(self, kind: int | type) -> Emitted:
        """The next one in the table: an array with so many axes, an int, or a float."""
        word = self.builder.load(self.builder.gep(self._table, [_INTEGER(self._read)]))
        self._read += 1
        if isinstance(kind, int):
            strides = [self.argument(int) for _ in range(kind - 1)] + [_INTEGER(1)]
            return Array(self, self.builder.inttoptr(word, _REAL.as_pointer()), strides)
        return Lanes(self.builder, self.builder.bitcast(word, _REAL)) if kind is float else word


class SiteLoop(NamedTuple):
    """A compiled loop with its arguments. The caller keeps their arrays alive."""

    function: int
    table: Integers


def site_loop(emit: Callable[..., Emitted], arrangement: Hashable, *groups: Any) -> SiteLoop:
    """Compile `emit(code, arrangement, *groups)`, once for each arrangement.

    `groups` are named tuples of ints, floats, and arrays of 8-byte items with a dense last axis.
    """
    words: list[int] = []
    for value in (value for group in groups for value in group):
        if isinstance(value, np.ndarray):
            words += [value.__array_interface__["data"][0], *(s // 8 for s in value.strides[:-1])]
        else:
            words += (
                struct.unpack("q", struct.pack("d", value)) if _kind(value) is float else [value]
            )
    forms: tuple = tuple((type(group), tuple(map(_kind, group))) for group in groups)
    return SiteLoop(_compiled(emit, arrangement, forms).address, np.array(words, dtype=np.int64))


def _kind(value: Any) -> int | type:
    return (
        value.ndim if isinstance(value, np.ndarray) else float if isinstance(value, float) else int
    )


@cache
def _compiled(emit: Callable[..., Emitted], arrangement: Hashable, forms: tuple) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        code = Code(builder, arguments)
        groups = [group(*map(code.argument, kinds)) for group, kinds in forms]
        result = emit(code, arrangement, *groups)
        return _INTEGER(0) if result is None else builder.zext(result, _INTEGER)

    body = intrinsic(lambda _, table, step, start, stop, mode: (_SIGNATURE, lower))
    return numba.cfunc(_SIGNATURE)(
        lambda table, step, start, stop, mode: body(table, step, start, stop, mode)
    )


@intrinsic
def run(_: Any, loop: Any, step: Any, start: Any, stop: Any, mode: Any) -> Any:
    """In a kernel: run a `SiteLoop` over a multiple of `SITES_AT_ONCE` sites."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        address, table = cgutils.unpack_tuple(builder, arguments[0])
        data = context.make_array(loop[1])(context, builder, table).data
        function = builder.inttoptr(address, ir.FunctionType(_INTEGER, [_INTEGER] * 5).as_pointer())
        return builder.call(function, [builder.ptrtoint(data, _INTEGER), *arguments[1:]])

    return types.int64(loop, *[types.int64] * 4), lower
