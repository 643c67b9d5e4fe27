"""A numba type that lives in vector registers, so that a kernel reads like scalar code.

Elements are unsigned and wrap around. An operator takes two equal vectors, or a vector and an
integer; a comparison gives a mask. LLVM splits the vectors to fit the CPU.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mpiapp.arrays import Array
from mpiapp.jit import inline

LANES = 32

Lanes = Any
"""One unsigned integer per trajectory."""
Mask = Any
"""One truth value per trajectory."""


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(f"u{bits}x{count}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), self.count)


class VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


register_model(Vector)(VectorModel)


def aligned(rows: int, dtype: type, columns: int = LANES) -> Array:
    """Zeros whose rows start on a cache line, as `load` and `store` need them."""
    size = rows * columns * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(rows, columns)


def primitive(define: Callable[..., Any]) -> Callable[..., Any]:
    """`define` takes the arguments' types; it returns the result's type and an IR emitter."""

    def typed(_: Any, *kinds: Any) -> Any:
        kinds = tuple(kinds[0]) if isinstance(kinds[0], types.BaseTuple) else kinds
        result, emit = define(*kinds)

        def generate(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            values = cgutils.unpack_tuple(builder, packed[0])
            data = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(kinds, values, strict=True)
            ]
            return emit(builder, *data)

        return result(types.StarArgTuple.from_types(kinds)), generate

    typed.__name__ = define.__name__
    result: Callable[..., Any] = intrinsic(typed)
    return result


def _resize(builder: Any, value: Any, target: Any) -> Any:
    old, new = (getattr(kind, "element", kind).width for kind in (value.type, target))
    return value if old == new else (builder.trunc if old > new else builder.zext)(value, target)


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(order))


def _spread(builder: Any, value: Any, shape: Any) -> Any:
    """`value` if it is a vector already, else a vector of `shape` that is filled with it."""
    if isinstance(value.type, ir.VectorType):
        return value
    element = _resize(builder, value, shape.element)
    first = builder.insert_element(shape(None), element, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * shape.count)


def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _operator(symbol: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    def result(a: Any, b: Any) -> Any:
        if isinstance(a, Vector) and (a == b or isinstance(b, types.Integer)):
            return Vector(1, a.count) if gives_mask else a
        return None

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return emit(builder, args[0], _spread(builder, args[1], args[0].type))

    type_callable(symbol)(lambda _: result)
    for second in (Vector, types.Integer):
        lower_builtin(symbol, Vector, second)(generate)


for _symbol, _name in [
    (operator.add, "add"), (operator.sub, "sub"), (operator.mul, "mul"), (operator.xor, "xor"),
    (operator.and_, "and_"), (operator.or_, "or_"), (operator.lshift, "shl"),
    (operator.rshift, "lshr"),
]:  # fmt: skip
    _operator(_symbol, getattr(ir.IRBuilder, _name))
for _symbol, _name in [
    (operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">="),
    (operator.eq, "=="), (operator.ne, "!="),
]:  # fmt: skip
    _operator(_symbol, lambda ir_, a, b, sign=_name: ir_.icmp_unsigned(sign, a, b), gives_mask=True)


def _elementwise(name: str) -> Callable[..., Any]:
    def elementwise(a: Vector, _: Any) -> Any:
        full_name = f"llvm.{name}.v{a.count}i{a.bits}"
        return a, lambda ir_, x, y: call(ir_, full_name, x.type, x, _spread(ir_, y, x.type))

    return primitive(elementwise)


minimum = _elementwise("umin")
maximum = _elementwise("umax")
add_saturating = _elementwise("uadd.sat")
subtract_saturating = _elementwise("usub.sat")


@primitive
def multiply_high(a: Vector, _: Any) -> Any:
    """The upper half of the product."""
    wide = Vector(2 * a.bits, a.count).llvm

    def emit(builder: Any, x: Any, y: Any) -> Any:
        x, y = (builder.zext(_spread(builder, v, a.llvm), wide) for v in (x, y))
        return builder.trunc(builder.lshr(builder.mul(x, y), wide([a.bits] * a.count)), a.llvm)

    return a, emit


@primitive
def less_signed(a: Vector, _: Vector) -> Any:
    """``a < b`` in two's complement, which is the only order that AVX2 tests in one step."""
    return Vector(1, a.count), lambda builder, x, y: builder.icmp_signed("<", x, y)


@primitive
def like(vector: Vector, _: Any) -> Any:
    """An integer in every element of a vector shaped like `vector`."""
    return vector, lambda builder, _, value: _spread(builder, value, vector.llvm)


@primitive
def where(_: Vector, a: Vector, __: Any) -> Any:
    return a, lambda builder, mask, x, y: builder.select(mask, x, _spread(builder, y, a.llvm))


@primitive
def truncate(vector: Vector) -> Any:
    """The low 16 bits of each lane."""
    short = Vector(16, vector.count)
    return short, lambda builder, value: _resize(builder, value, short.llvm)


@primitive
def widen(vector: Vector) -> Any:
    """Each lane in 32 bits."""
    wide = Vector(32, vector.count)
    return wide, lambda builder, value: _resize(builder, value, wide.llvm)


@primitive
def as_lanes(_: Vector) -> Any:
    """Eight 64-bit words as 32 lanes of 16 bits."""
    lanes = Vector(16, LANES)
    return lanes, lambda builder, words: builder.bitcast(words, lanes.llvm)


@primitive
def bits(_: Vector) -> Any:
    """A mask as an integer, with lane 0 in the lowest bit."""
    word = ir.IntType(LANES)
    return types.int64, lambda ir_, mask: ir_.zext(ir_.bitcast(mask, word), ir.IntType(64))


@primitive
def as_mask(_: Any) -> Any:
    """The inverse of `bits`."""
    mask = Vector(1, LANES)
    return mask, lambda ir_, word: ir_.bitcast(ir_.trunc(word, ir.IntType(LANES)), mask.llvm)


@primitive
def lowest_bit(_: Any) -> Any:
    """The position of the lowest bit that is set in a nonzero int64."""
    return types.int64, lambda builder, value: builder.cttz(value, cgutils.true_bit)


@primitive
def count_bits(_: Any) -> Any:
    return types.int64, lambda builder, value: builder.ctpop(value)


@primitive
def rarely(_: Any) -> Any:
    """A condition, with a hint to keep its branch from taking the hot loop's registers."""
    return types.boolean, lambda ir_, x: call(ir_, "llvm.expect.i1", x.type, x, cgutils.false_bit)


@intrinsic  # type: ignore[untyped-decorator]
def align_stack(_: Any) -> Any:
    """Call this in a kernel's outermost function.

    With few registers LLVM spills vectors wherever the stack happens to lie, so that a spill
    could straddle a cache line or a page.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.alignstack = 64
        return context.get_dummy_value()

    return types.void(), generate


def _row_type(array: Any) -> Vector:
    """A row has 32 lanes; or, for the random streams, eight 64-bit words."""
    width = array.dtype.bitwidth
    return Vector(width, 8 if width == 64 else LANES)


def _address(builder: Any, data: Any, offset: Any, row: Vector) -> Any:
    byte = builder.bitcast(data, cgutils.voidptr_t)
    moved = builder.gep(byte, [_resize(builder, offset, ir.IntType(64))])
    return builder.bitcast(moved, row.llvm.as_pointer())


@primitive
def load_at(array: Any, _: Any) -> Any:
    """The row of an `aligned` array that starts so many bytes in."""
    row = _row_type(array)
    return row, lambda ir_, data, offset: ir_.load(_address(ir_, data, offset, row), align=64)


@primitive
def load_from(array: Any, _: Any) -> Any:
    """32 successive elements, from any place in a flat array."""
    row = _row_type(array)

    def emit(builder: Any, data: Any, place: Any) -> Any:
        first = builder.gep(data, [_resize(builder, place, ir.IntType(64))])
        return builder.load(builder.bitcast(first, row.llvm.as_pointer()), align=row.bits // 8)

    return row, emit


@primitive
def gather(array: Any, places: Vector) -> Any:
    """``array[place]`` in each lane. By plain loads: gather instructions are slow on many CPUs."""
    row = _row_type(array)

    def emit(builder: Any, data: Any, index: Any) -> Any:
        found = row.llvm(None)
        for lane in map(ir.IntType(32), range(row.count)):
            place = builder.zext(builder.extract_element(index, lane), ir.IntType(64))
            found = builder.insert_element(found, builder.load(builder.gep(data, [place])), lane)
        return found

    return row, emit


@primitive
def load_constant(array: Any, _: Any) -> Any:
    """A row that the kernel never changes, which may therefore stay in a register."""
    row = _row_type(array)

    def emit(builder: Any, data: Any, index: Any) -> Any:
        rows = builder.bitcast(data, row.llvm.as_pointer())
        value = builder.load(builder.gep(rows, [index]), align=64)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    return row, emit


@primitive
def store_at(_: Any, __: Any, row: Vector) -> Any:
    def emit(builder: Any, data: Any, offset: Any, value: Any) -> Any:
        builder.store(value, _address(builder, data, offset, row), align=64)
        return cgutils.true_bit

    return types.boolean, emit


@primitive
def prefetch_at(array: Any, _: Any) -> Any:
    def emit(builder: Any, data: Any, offset: Any) -> Any:
        address = builder.bitcast(
            _address(builder, data, offset, _row_type(array)), cgutils.voidptr_t
        )
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(ir.IntType(32), (0, 3, 1)))
        return cgutils.true_bit

    return types.boolean, emit


@primitive
def row_bytes(array: Any) -> Any:
    row = _row_type(array)
    return types.int64, lambda _, __: ir.IntType(64)(row.bits * row.count // 8)


@inline
def load(array: Array, row: int) -> Lanes:
    return load_at(array, row * row_bytes(array))


@inline
def store(array: Array, row: int, value: Lanes) -> None:
    store_at(array, row * row_bytes(array), value)
