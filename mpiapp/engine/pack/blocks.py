"""What both pack kernels share: sites are drawn a block of trials ahead, as a *route*.

Row 0 of ``pack.route`` holds the byte offsets of the block's sites, row 1 those of the sites ahead
of them and row 2 those behind. Laying it takes a few vector instructions for 32 trials.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.pack.bounds import ONE
from mpiapp.engine.simd.vector import LANES, Lanes, minimum, prefetch_at, row_bytes, store
from mpiapp.engine.streams import read_streams, sfc64, splitmix64, unit, write_streams
from mpiapp.jit import inline

BLOCK = 512
ROWS = BLOCK // LANES
"""The vectors in a row of the route."""
AHEAD, BEHIND = np.uint64(BLOCK), np.uint64(2 * BLOCK)
NEAR_CACHE = 2**20
"""On a lattice of more bytes than this, it pays to fetch sites `LOOKAHEAD` trials early."""
LOOKAHEAD = 24
COUNTERS_PER_TRIAL = 64
"""A trial owns a run of SplitMix64 counters: one for each lane, then those for its route."""

Step = Callable[..., None]


def in_blocks(begin_block: Step, lay_route: Step, trials: Step) -> Callable[..., tuple[int, int]]:
    """A body for `advance`. Only the draws are saved: after a resume the route is laid again."""

    def advance(pack: Any, occupation: Array, tick: int, until: int, budget: int) -> Any:
        begin, until = tick, min(until, tick + budget)
        while tick < until:
            first = tick & (BLOCK - 1)
            block = tick - first
            if first == 0:
                begin_block(pack, occupation, block)
            if pack.routed[0] != block:
                lay_route(pack, occupation, block)
                pack.routed[0] = block
            last = min(BLOCK, until - block)
            trials(pack, occupation, block, first, last)
            tick = block + last
        return tick, tick - begin

    return advance


@inline
def fill(words: Array, streams: Array, row: int) -> None:
    """Fill `words` from the eight streams that start at this row."""
    state = read_streams(streams, row)
    for k in range(len(words)):
        drawn, state = sfc64(state)
        store(words, k, drawn)
    write_streams(streams, row, state)


@inline
def further(pack: Any, trial: int, place: int) -> float:
    """The bits after the first of one of a trial's numbers, as a fraction."""
    return unit(splitmix64(pack.key, COUNTERS_PER_TRIAL * trial + place))


@inline
def exact_site(pack: Any, trial: int, draw: int, size: int) -> Any:
    """``floor(x L)`` for the uniform ``x`` that begins with the 32 bits `draw`."""
    return (np.int64(draw) * size + np.int64(further(pack, trial, LANES) * size)) >> 32


@inline
def around(at: Lanes, step: int, ring: int) -> Lanes:
    """``(at + step) mod ring``. Where no turn is due, the subtraction wraps and loses."""
    moved = at + (step if step > 0 else ring + step)
    return minimum(moved, moved - ring)


@inline
def is_distant(occupation: Array) -> Any:
    return len(occupation) * row_bytes(occupation) > NEAR_CACHE


@inline
def fetch_early(occupation: Array, route: Array, k: Any) -> None:
    for row in range(3):
        prefetch_at(occupation, route[row, (k + np.uint64(LOOKAHEAD)) % np.uint64(BLOCK)])


@inline
def sites_of(pack: Any, occupation: Array, k: Any) -> tuple[Any, Any, Any]:
    row = np.uint64(row_bytes(occupation))
    return pack.route[0, k] // row, pack.route[1, k] // row, pack.route[2, k] // row


@inline
def threshold(pack: Any, m: Any, ahead: Any, behind: Any) -> Any:
    """``ONE * u / u_max`` from the exact tables, for these three occupations."""
    level = len(pack.site) - 1 + np.int64(m)
    bonds = pack.bond[level - np.int64(ahead)], pack.bond[level - np.int64(behind)]
    return ONE * pack.site[m] * bonds[0] * bonds[1]
