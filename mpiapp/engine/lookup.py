"""Look up every lane in a small table, with the best shuffle that the CPU has."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from mpiapp.engine.target import vector_width
from mpiapp.engine.vector import LANES, Vector, call, primitive, shuffle


def _lookup(entries: int) -> Callable[..., Any]:
    def lookup(table: Vector, _: Vector) -> Any:
        return table, lambda builder, values, index: _emit(builder, values, index, entries)

    return primitive(lookup)


lookup_8 = _lookup(8)
"""``table[index]`` in each 16-bit lane, for indices below 8."""
lookup_32 = _lookup(32)


def _emit(builder: Any, table: Any, index: Any, entries: int) -> Any:
    width = vector_width()
    if width == "AVX-512":
        return call(builder, "llvm.x86.avx512.permvar.hi.512", table.type, table, index)
    # Pieces of the table are looked up apart, and the index's upper bits choose among them.
    if width == "AVX2":
        bit = 8
        low = builder.and_(index, index.type([7] * LANES)) if entries > 8 else index
        pieces = [_among_eight(builder, table, low, first) for first in range(0, entries, 8)]
    else:
        bit = 1
        pieces = [shuffle(builder, table, table, [entry] * LANES) for entry in range(entries)]
    while len(pieces) > 1:
        upper = builder.and_(index, index.type([bit] * LANES))
        clear = builder.icmp_unsigned("==", upper, index.type(None))
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces, bit = [builder.select(clear, a, b) for a, b in pairs], 2 * bit
    return pieces[0]


def _among_eight(builder: Any, table: Any, index: Any, first: int) -> Any:
    """AVX2 shuffles bytes within 128 bits: entry ``i`` is the bytes ``2i`` and ``2i + 1``."""
    octets, half = ir.VectorType(ir.IntType(8), 32), ir.VectorType(ir.IntType(16), 16)
    entries = builder.bitcast(
        shuffle(builder, table, table, [*range(first, first + 8)] * 2), octets
    )
    doubled = builder.mul(index, index.type([0x0202] * LANES))
    places = builder.add(doubled, index.type([0x0100] * LANES))
    halves = []
    for start in (0, 16):
        wanted = shuffle(builder, places, places, [*range(start, start + 16)])
        found = call(
            builder, "llvm.x86.avx2.pshuf.b", octets, entries, builder.bitcast(wanted, octets)
        )
        halves.append(builder.bitcast(found, half))
    return shuffle(builder, halves[0], halves[1], [*range(LANES)])
