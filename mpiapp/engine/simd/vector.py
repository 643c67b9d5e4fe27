"""A numba type for vector registers, so that a kernel can be written like NumPy code.

The elements of a vector are unsigned integers, which wrap around on overflow. An operator takes two
vectors of the same type, or a vector and an integer. A comparison gives a *mask*, which is a vector
of truth values. The compiler LLVM splits each vector into as many registers as the CPU needs, so
results do not depend on the CPU.

Each function here is defined by the LLVM instructions that it emits; see `primitive`.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mpiapp.arrays import Array
from mpiapp.engine.simd.cpu import vector_width
from mpiapp.jit import inline

LANES = 32
"""The number of elements in a vector, unless a function says otherwise."""
WORDS = 8
"""The number of elements in a vector of 64-bit integers."""

Lanes = Any
"""A vector of unsigned integers."""
Mask = Any
"""A vector of truth values."""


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
    """Return zeros that start at a multiple of 64 bytes, as `load` and `store` need."""
    size = rows * columns * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(rows, columns)


def primitive(define: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `define` into a function that compiled code can call.

    `define` gets the numba types of the arguments. It returns the type of the result, and a
    function ``emit(builder, *values)`` that writes the LLVM instructions. For an array argument,
    the value is the pointer to its data.
    """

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
    """Return `value` if it is a vector, and otherwise a vector of `shape` filled with it."""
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
    """Return the upper half of the bits of each full product."""
    wide = Vector(2 * a.bits, a.count).llvm

    def emit(builder: Any, x: Any, y: Any) -> Any:
        x, y = (builder.zext(_spread(builder, v, a.llvm), wide) for v in (x, y))
        return builder.trunc(builder.lshr(builder.mul(x, y), wide([a.bits] * a.count)), a.llvm)

    def emit_32(builder: Any, x: Any, y: Any) -> Any:
        # The CPU multiplies the low halves of 64-bit words. Taking the even and the odd elements
        # separately leaves each in its word, which saves moving them between registers.
        words = Vector(64, a.count // 2).llvm
        x, y = (builder.bitcast(_spread(builder, v, a.llvm), words) for v in (x, y))
        low, half = words([2**32 - 1] * words.count), words([32] * words.count)
        even = builder.mul(builder.and_(x, low), builder.and_(y, low))
        odd = builder.mul(builder.lshr(x, half), builder.lshr(y, half))
        order = [k + a.count if k % 2 else k + 1 for k in range(a.count)]
        return shuffle(builder, builder.bitcast(even, a.llvm), builder.bitcast(odd, a.llvm), order)

    return a, emit_32 if a.bits == 32 and vector_width() == "AVX2" else emit


@primitive
def less_signed(a: Vector, _: Vector) -> Any:
    """Return ``a < b`` for signed elements. AVX2 needs an extra step to compare unsigned ones."""
    return Vector(1, a.count), lambda builder, x, y: builder.icmp_signed("<", x, y)


@primitive
def at_most_signed(a: Vector, _: Vector) -> Any:
    """Return ``a <= b`` for signed elements."""
    return Vector(1, a.count), lambda builder, x, y: builder.icmp_signed("<=", x, y)


@primitive
def like(vector: Vector, _: Any) -> Any:
    """Return a vector of the same type as `vector`, with the given integer in every element."""
    return vector, lambda builder, _, value: _spread(builder, value, vector.llvm)


@primitive
def where(_: Vector, a: Vector, __: Any) -> Any:
    return a, lambda builder, mask, x, y: builder.select(mask, x, _spread(builder, y, a.llvm))


def _converter(width: int) -> Callable[..., Any]:
    def convert(vector: Vector) -> Any:
        result = Vector(width, vector.count)
        return result, lambda builder, value: _resize(builder, value, result.llvm)

    return primitive(convert)


truncate = _converter(16)
"""Keep the low 16 bits of each element."""
widen = _converter(32)
"""Extend each element to 32 bits."""


@primitive
def convert_for(array: Any, vector: Vector) -> Any:
    """Give each element of `vector` as many bits as an element of `array` has."""
    result = Vector(array.dtype.bitwidth, vector.count)
    return result, lambda builder, _, value: _resize(builder, value, result.llvm)


@primitive
def repeat_word(vector: Vector, _: Any) -> Any:
    """Return a vector of the same type as `vector`, whose bits repeat one 32-bit integer."""
    words = Vector(32, vector.bits * vector.count // 32).llvm
    return vector, lambda ir_, _, word: ir_.bitcast(_spread(ir_, word, words), vector.llvm)


@primitive
def least_element(vector: Vector) -> Any:
    name, element = f"llvm.vector.reduce.umin.v{vector.count}i{vector.bits}", vector.llvm.element
    return types.int64, lambda ir_, x: _resize(ir_, call(ir_, name, element, x), ir.IntType(64))


@primitive
def as_lanes(_: Vector) -> Any:
    """Read the bits of eight 64-bit words as 32 elements of 16 bits."""
    lanes = Vector(16, LANES)
    return lanes, lambda builder, words: builder.bitcast(words, lanes.llvm)


@primitive
def bits(mask: Vector) -> Any:
    """Turn a mask into an integer with one bit for each element. Element 0 is the lowest bit."""
    word = ir.IntType(mask.count)
    return types.int64, lambda ir_, value: _resize(ir_, ir_.bitcast(value, word), ir.IntType(64))


@primitive
def as_mask(vector: Vector, _: Any) -> Any:
    """Turn the bits of an integer into a mask with as many elements as `vector` has."""
    mask, word = Vector(1, vector.count), ir.IntType(vector.count)
    return mask, lambda ir_, _, value: ir_.bitcast(_resize(ir_, value, word), mask.llvm)


@primitive
def lowest_bit(_: Any) -> Any:
    """Return the position of the lowest bit that is set in a nonzero int64."""
    return types.int64, lambda builder, value: builder.cttz(value, cgutils.true_bit)


@primitive
def count_bits(_: Any) -> Any:
    return types.int64, lambda builder, value: builder.ctpop(value)


@primitive
def rarely(_: Any) -> Any:
    """Return a condition unchanged, and tell the compiler to optimise for its being false."""
    return types.boolean, lambda ir_, x: call(ir_, "llvm.expect.i1", x.type, x, cgutils.false_bit)


@intrinsic  # type: ignore[untyped-decorator]
def align_stack(_: Any) -> Any:
    """Align the stack to 64 bytes. Call this in a kernel's outermost function.

    When the registers run out, LLVM keeps vectors on the stack. An unaligned vector there could
    cross a cache line or a page, which would make the speed vary from one process to the next.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.alignstack = 64
        return context.get_dummy_value()

    return types.void(), generate


@intrinsic  # type: ignore[untyped-decorator]
def never_inline(_: Any) -> Any:
    """Stop the compiler from inlining the caller, so that its loop can use all registers."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.discard("alwaysinline")  # Numba passes this on from callers.
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.void(), generate


def _row_type(array: Any, lanes: int = LANES) -> Vector:
    """Return the type of the vectors in `array`."""
    width = array.dtype.bitwidth
    return Vector(width, WORDS if width == 64 else lanes)


def _alignment(row: Vector) -> int:
    return min(64, row.bits * row.count // 8)


def _address(builder: Any, data: Any, offset: Any, row: Vector) -> Any:
    byte = builder.bitcast(data, cgutils.voidptr_t)
    moved = builder.gep(byte, [_resize(builder, offset, ir.IntType(64))])
    return builder.bitcast(moved, row.llvm.as_pointer())


def _load(row: Vector) -> Any:
    return row, lambda ir_, data, offset: ir_.load(
        _address(ir_, data, offset, row), align=_alignment(row)
    )


@primitive
def _load_usual(array: Any, _: Any) -> Any:
    return _load(_row_type(array))


@primitive
def _load_64(array: Any, _: Any) -> Any:
    return _load(_row_type(array, 64))


@inline
def load_at(array: Array, offset: Any) -> Lanes:
    """Return the vector that begins `offset` bytes into an `aligned` array."""
    return _load_usual(array, offset)


@inline
def load_64_at(array: Array, offset: Any) -> Lanes:
    """This is `load_at` for a vector of 64 elements."""
    return _load_64(array, offset)


@primitive
def load_from(array: Any, _: Any) -> Any:
    """Return 32 successive elements of a flat array, beginning at any index."""
    row = _row_type(array)

    def emit(builder: Any, data: Any, place: Any) -> Any:
        first = builder.gep(data, [_resize(builder, place, ir.IntType(64))])
        return builder.load(builder.bitcast(first, row.llvm.as_pointer()), align=row.bits // 8)

    return row, emit


@primitive
def gather(array: Any, places: Vector) -> Any:
    """Return ``array[places]``. It uses single loads, since many CPUs are slow at gathering."""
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
    """Load a row that the kernel never changes, so that the compiler may keep it in a register."""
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
        builder.store(value, _address(builder, data, offset, row), align=_alignment(row))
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


def _lookup(entries: int) -> Callable[..., Any]:
    """Make a function that looks up all elements of a vector in a table of so many entries."""

    def lookup(table: Vector, _: Vector) -> Any:
        return table, lambda builder, values, index: _emit_lookup(builder, values, index, entries)

    return primitive(lookup)


lookup_8 = _lookup(8)
"""``lookup_8(table, index)`` is ``table[index]``, for 16-bit elements and indices below 8."""
lookup_32 = _lookup(32)


def _emit_lookup(builder: Any, table: Any, index: Any, entries: int) -> Any:
    width = vector_width()
    if width == "AVX-512":
        return call(builder, "llvm.x86.avx512.permvar.hi.512", table.type, table, index)
    return (_by_bytes if width == "AVX2" else _by_selection)(builder, table, index, entries)


def _by_bytes(builder: Any, table: Any, index: Any, entries: int) -> Any:
    """Look up 16-bit entries with AVX2, which can only look up bytes in a table of 16.

    The low and the high bytes of the entries are therefore looked up separately.
    """
    octets = ir.VectorType(ir.IntType(8), LANES)
    halves = [shuffle(builder, index, index, [*range(first, first + 16)]) for first in (0, 16)]
    packed = call(builder, "llvm.x86.avx2.packuswb", octets, *halves)
    # An index with its top bit set gives 0. These offsets set it for the wrong half of the table.
    shifts = (0x70, -16) if entries > 16 else (0,)
    places = [builder.add(packed, octets([shift] * LANES)) for shift in shifts]
    source = builder.bitcast(table, ir.VectorType(ir.IntType(8), 2 * LANES))
    found = [octets(None), octets(None)]
    for byte, (half, place) in product(range(2), enumerate(places)):
        part = shuffle(builder, source, source, [*range(32 * half + byte, 32 * half + 32, 2)] * 2)
        picked = call(builder, "llvm.x86.avx2.pshuf.b", octets, part, place)
        found[byte] = builder.or_(found[byte], picked)
    # The instruction packuswb swapped the lanes 8 to 15 with 16 to 23. This order undoes that.
    lanes = [*range(8), *range(16, 24), *range(8, 16), *range(24, 32)]
    order = [lane + LANES * byte for lane in lanes for byte in range(2)]
    return builder.bitcast(shuffle(builder, found[0], found[1], order), table.type)


def _by_selection(builder: Any, table: Any, index: Any, entries: int) -> Any:
    """Without a shuffle instruction, use each bit of the index to halve the candidate entries."""
    candidates, bit = [shuffle(builder, table, table, [k] * LANES) for k in range(entries)], 1
    while len(candidates) > 1:
        masked = builder.and_(index, index.type([bit] * LANES))
        clear = builder.icmp_unsigned("==", masked, index.type(None))
        pairs = zip(candidates[::2], candidates[1::2], strict=True)
        candidates, bit = [builder.select(clear, a, b) for a, b in pairs], 2 * bit
    return candidates[0]
