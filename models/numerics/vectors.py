"""Sixteen single-precision figures that compiled code works on at once, in the processor's registers.

The compiler vectorises a loop well only if it is long. A surrogate's rows are a vector or two wide, so there
the checks before each loop would cost several times its work. These functions exist in compiled code alone,
and check no index: the last axis of an array must be a whole number of vectors.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 16
Singles = NDArray[np.float32]


class Vector(Protocol):
    def __add__(self, other: "Vector") -> "Vector": ...
    def __sub__(self, other: "Vector") -> "Vector": ...
    def __mul__(self, other: "Vector") -> "Vector": ...


def aligned(table: NDArray[np.floating]) -> Singles:
    """A copy in single precision, placed so that no vector straddles two lines of the cache."""
    room = np.empty(table.size + WIDTH, np.float32)
    first = -room.ctypes.data // room.itemsize % WIDTH
    copy = room[first : first + table.size].reshape(table.shape)
    copy[...] = table
    return copy


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR, _IN_LLVM, _LANE = _VectorType("vector"), ir.VectorType(ir.FloatType(), WIDTH), ir.IntType(32)
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _IN_LLVM))


def _built_in(returns: Any, build: Callable[..., Any]) -> Any:
    """A function for compiled code, whose instructions are `build(builder, *arguments)`."""

    def stub(*_: object) -> None:
        raise TypeError("only compiled code can work on vectors")

    type_callable(stub)(lambda _: lambda a, b=None, c=None: returns)
    lower_builtin(stub, types.VarArg(types.Any))(lambda _, builder, __, values: build(builder, *values))
    return stub


def _arithmetic(operations: tuple[Any, ...], instruction: str) -> None:
    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: _VECTOR if a == b == _VECTOR else None)
        lower_builtin(operation, _VECTOR, _VECTOR)(
            lambda _, builder, __, values: getattr(builder, instruction)(*values)
        )


_arithmetic((operator.add, operator.iadd), "fadd")
_arithmetic((operator.sub, operator.isub), "fsub")
_arithmetic((operator.mul,), "fmul")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index = signature.args[0], cgutils.unpack_tuple(builder, values[1])
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _IN_LLVM.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _VECTOR(array, index), build


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.none(array, index, vector), build


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_LANE, WIDTH), lanes))


def _filled(builder: Any, single: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_IN_LLVM(None), single, _LANE(0)), [0] * WIDTH)


def _total(builder: Any, vector: Any) -> Any:
    half = WIDTH
    while half := half // 2:
        vector = builder.fadd(vector, _shuffled(builder, vector, [lane ^ half for lane in range(WIDTH)]))
    return builder.extract_element(vector, _LANE(0))


def _above(builder: Any, one: Any, other: Any) -> Any:
    return builder.fcmp_ordered(">", one, other)


def _any_above(builder: Any, one: Any, other: Any) -> Any:
    lanes = builder.bitcast(_above(builder, one, other), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", lanes, lanes.type(0))


# The vector that begins at an index of an array, and the way back.
load = cast(Callable[[Singles, tuple[int, ...]], Vector], intrinsic(_load))
store = cast(Callable[[Singles, tuple[int, ...], Vector], None], intrinsic(_store))
filled: Callable[[np.float32], Vector] = _built_in(_VECTOR, _filled)
total: Callable[[Vector], np.float32] = _built_in(types.float32, _total)
any_above: Callable[[Vector, Vector], bool] = _built_in(types.boolean, _any_above)
larger: Callable[[Vector, Vector], Vector] = _built_in(
    _VECTOR, lambda builder, one, other: builder.select(_above(builder, one, other), one, other)
)
smaller: Callable[[Vector, Vector], Vector] = _built_in(
    _VECTOR, lambda builder, one, other: builder.select(_above(builder, one, other), other, one)
)
# The third where the first is above the second, and elsewhere 0.
where_above: Callable[[Vector, Vector, Vector], Vector] = _built_in(
    _VECTOR,
    lambda builder, one, other, value: builder.select(_above(builder, one, other), value, _IN_LLVM(None)),
)
