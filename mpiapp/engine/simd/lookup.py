"""Look up all elements of a vector in a small table, with the CPU's best shuffle instruction."""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir

from mpiapp.engine.simd.cpu import vector_width
from mpiapp.engine.simd.vector import LANES, Vector, call, primitive, shuffle


def _lookup(entries: int) -> Callable[..., Any]:
    def lookup(table: Vector, _: Vector) -> Any:
        return table, lambda builder, values, index: _emit(builder, values, index, entries)

    return primitive(lookup)


lookup_8 = _lookup(8)
"""``lookup_8(table, index)`` is ``table[index]``, for 16-bit elements and indices below 8."""
lookup_32 = _lookup(32)


def _emit(builder: Any, table: Any, index: Any, entries: int) -> Any:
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
