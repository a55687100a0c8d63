"""Pieces of kernels that work on eight values at once.

The compiler gives up on vectorising a loop that touches more than a few arrays. A *codelet* states the vectors itself:
it is a Python function that is run once, at compile time, on stand-ins that record its arithmetic as LLVM code. So its
own loops and lists cost nothing at run time, and it compiles in a fraction of the time of the same code in a kernel.
LLVM maps the vectors onto whatever the processor has. As in every kernel, indices are not checked.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from fairpd_cli._types import Array

LANES = 8

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_FLAGS = ("nsz", "contract")
_ROUGH = (*_FLAGS, "arcp", "afn", "reassoc")


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line. A codelet may read one place past either end."""
    size, itemsize = math.prod(shape), np.dtype(dtype).itemsize
    raw = np.zeros(size + 192 // itemsize, dtype)
    return raw[(64 + -raw.ctypes.data % 64) // itemsize :][:size].reshape(shape)


class Value:
    """An integer, or a vector of floats. Python's numbers mix with it."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder, self.code = builder, code

    def _same(self, other: Value | float) -> Any:
        if isinstance(other, Value):
            return other.code
        kind = self.code.type
        return kind(other) if kind == _INDEX else kind([kind.element(float(other))] * kind.count)

    def _apply(self, name: str, first: Value | float, second: Value | float) -> Value:
        pair = [self._same(first), self._same(second)]
        if pair[0].type != pair[1].type:  # Single precision meets double.
            wide = ir.VectorType(ir.DoubleType(), self.code.type.count)
            pair = [self.builder.fpext(code, wide) for code in pair]
        if self.code.type == _INDEX:
            return Value(self.builder, getattr(self.builder, name)(*pair))
        return Value(self.builder, getattr(self.builder, f"f{name}")(*pair, flags=_FLAGS))

    def __add__(self, other: Value | float) -> Value:
        return self._apply("add", self, other)

    def __sub__(self, other: Value | float) -> Value:
        return self._apply("sub", self, other)

    def __mul__(self, other: Value | float) -> Value:
        return self._apply("mul", self, other)

    def __truediv__(self, other: Value | float) -> Value:
        return self._apply("div", self, other)

    def __neg__(self) -> Value:
        return self._apply("sub", 0, self)

    __radd__, __rmul__ = __add__, __mul__

    def where_below(self, limit: Value | float, then: Value | float, otherwise: Value | float) -> Value:
        """`then` in the lanes that are below the limit, and `otherwise` in the rest."""
        below = self.builder.fcmp_ordered("<", self.code, self._same(limit))
        return Value(self.builder, self.builder.select(below, self._same(then), self._same(otherwise)))

    def is_below(self, limit: Value | int) -> Value:
        """1 if this integer is below the limit, and else 0."""
        return Value(
            self.builder, self.builder.zext(self.builder.icmp_signed("<", self.code, self._same(limit)), _INDEX)
        )

    def at_least(self, low: Value | float) -> Value:
        """The greater of the two. NaN stays NaN."""
        return self.where_below(low, low, self)

    def at_most(self, high: Value) -> Value:
        """The lesser of the two. NaN stays NaN."""
        return high.where_below(self, high, self)

    def like(self, other: Value) -> Value:
        """These integers or floats in the other's type."""
        kind, builder = other.code.type, self.builder
        if isinstance(self.code.type.element, ir.IntType):
            return Value(builder, builder.sitofp(self.code, kind))
        return Value(builder, (builder.fpext if kind.element == ir.DoubleType() else builder.fptrunc)(self.code, kind))

    def summed(self) -> Value:
        """The sum of the lanes, in one lane."""
        half = self.code.type.count // 2
        return (
            (self.shuffled(self, range(half)) + self.shuffled(self, range(half, 2 * half))).summed() if half else self
        )

    def inverse(self) -> Value:
        """One over each lane."""
        return self._apply("div", 1, self)

    def over_root(self, square: Value) -> Value:
        """This over the other's square root, to a few rounding errors. It may take a subnormal square for zero."""
        return Value(self.builder, self.builder.fdiv(self.code, square.sqrt(_ROUGH).code, flags=_ROUGH))

    def sqrt(self, flags: Sequence[str] = ()) -> Value:
        """The square root of each lane."""
        kind = self.code.type
        name = f"llvm.sqrt.v{kind.count}{kind.element.intrinsic_name}"
        root = cgutils.get_or_insert_function(self.builder.module, ir.FunctionType(kind, [kind]), name)
        return Value(self.builder, self.builder.call(root, [self.code], fastmath=flags))

    def shuffled(self, other: Value, lanes: Sequence[int]) -> Value:
        """These lanes of the two vectors, numbered end to end."""
        mask = ir.VectorType(_LANE, len(lanes))([_LANE(lane) for lane in lanes])
        return Value(self.builder, self.builder.shuffle_vector(self.code, other.code, mask))

    def cases(self, numbers: Iterable[int]) -> Iterator[int]:
        """Record the body of a `for` loop once for each number. At run time, the one that equals this value runs."""
        end = self.builder.append_basic_block()
        switch = self.builder.switch(self.code, end)
        for number in numbers:
            switch.add_case(_INDEX(number), block := self.builder.append_basic_block())
            self.builder.position_at_end(block)
            yield number
            self.builder.branch(end)
        self.builder.position_at_end(end)

    def stretches(self, widths: Sequence[int] = (LANES, 1)) -> Iterator[tuple[Value, int]]:
        """Make the body of a `for` loop cover this many places: it gets the first of each stretch, and its width.

        The widths are powers of two that fall to 1.
        """
        start = _INDEX(0)
        for width in widths:
            stop = self.builder.and_(self.code, _INDEX(-width))
            with cgutils.for_range_slice(self.builder, start, stop, _INDEX(width)) as (index, _):
                yield Value(self.builder, index), width
            start = stop


class Total:
    """A sum that stays in a register through a loop over `Value.stretches`."""

    def __init__(self, first: Value) -> None:
        self._builder, self._place = first.builder, cgutils.alloca_once_value(first.builder, first.code)

    @property
    def value(self) -> Value:
        """The sum so far."""
        return Value(self._builder, self._builder.load(self._place))

    def add(self, term: Value) -> None:
        """Add to it."""
        self._builder.store((self.value + term).code, self._place)


class Memory:
    """A C-contiguous array, taken as flat."""

    def __init__(self, builder: Any, data: Any, element: Any) -> None:
        self._builder, self._data, self._element = builder, data, element

    def _address(self, at: Value | int, kind: Any) -> Any:
        address = self._builder.gep(self._data, [at.code if isinstance(at, Value) else _INDEX(at)])
        return self._builder.bitcast(address, kind.as_pointer())

    def index(self, at: Value | int) -> Value:
        """An entry of an array of signed integers."""
        return Value(self._builder, self._builder.sext(self._builder.load(self._address(at, self._element)), _INDEX))

    def load(self, at: Value | int, width: int = LANES) -> Value:
        """The floats from here on."""
        return Value(self._builder, self._builder.load(self._address(at, ir.VectorType(self._element, width)), align=1))

    def choose(self, at: Value, then: Value, otherwise: Value) -> Value:
        """`then` in the lanes whose entry, from here on in an array of bytes, is not 0."""
        flags = self.load(at, then.code.type.count).code
        chosen = self._builder.icmp_unsigned("!=", flags, flags.type(None))
        return Value(self._builder, self._builder.select(chosen, then.code, otherwise.code))

    def repeat(self, at: Value | int, width: int = LANES) -> Value:
        """One float in every lane."""
        one = self.load(at, 1)
        return one.shuffled(one, [0] * width)

    def prefetch(self, at: Value) -> None:
        """Start to bring this place into the second-level cache. It may lie outside the array."""
        address = self._address(at, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _LANE, _LANE, _LANE])
        function = cgutils.get_or_insert_function(self._builder.module, kind, "llvm.prefetch.p0")
        self._builder.call(function, [address, _LANE(0), _LANE(2), _LANE(1)])

    def store(self, at: Value | int, value: Value) -> None:
        """Write the floats from here on."""
        if value.code.type.element != self._element:
            raise TypeError(f"a codelet cannot store {value.code.type} in an array of {self._element}")
        self._builder.store(value.code, self._address(at, value.code.type), align=1)


def codelet(function: Callable[..., None]) -> Callable[..., None]:
    """Make a function callable from kernels. It gets a `Memory` for an array and a `Value` for an integer.

    `None` stays `None`, so that what does not apply is left out of the machine code.
    """

    def record(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def stand_in(kind: Any, code: Any) -> Any:
            if isinstance(kind, types.NoneType):
                return None
            if isinstance(kind, types.UniTuple):
                return [stand_in(kind.dtype, item) for item in cgutils.unpack_tuple(builder, code)]
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, code).data
                return Memory(builder, data, context.get_data_type(kind.dtype))
            return Value(builder, context.cast(builder, code, kind, types.int64))

        function(*map(stand_in, signature.args, arguments))
        return context.get_dummy_value()

    def typed(context: Any, *kinds: Any) -> Any:
        return types.void(*kinds), record

    names = ["context", *inspect.signature(function).parameters]
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    vars(typed)["__signature__"], typed.__name__ = inspect.Signature(parameters), function.__name__
    return intrinsic(typed)
