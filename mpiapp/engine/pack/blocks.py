"""What all pack kernels share: the sites are drawn ahead, for a block of 512 trials at a time.

Drawing them ahead lets vector instructions handle 32 trials at once. The result is the array
``pack.offsets``. Its row 0 holds the byte offset of each trial's site in ``pack.occupation``.
Row 1 holds that of the neighbour *ahead*, to which a particle may hop, and row 2 that of the
neighbour *behind*, on the other side.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.simd.vector import LANES, Lanes, minimum, prefetch_at, store
from mpiapp.engine.streams import read_streams, splitmix64, write_streams
from mpiapp.jit import inline
from mpiapp.physics.sfc64 import sfc64, unit

BLOCK = 512
VECTORS = BLOCK // LANES
"""The number of vectors in one row of ``pack.offsets``."""
AHEAD, BEHIND = np.uint64(BLOCK), np.uint64(2 * BLOCK)
"""The distances from an entry in row 0 of ``pack.offsets`` to the same trial in rows 1 and 2."""
ONE = 2**16
"""The integer that stands for a probability of 1, when 16 random bits are compared with it."""
CACHE_BYTES = 2**20
"""If the occupations take more memory, it pays to prefetch sites `LOOKAHEAD` trials early."""
LOOKAHEAD = 24
NUMBERS_PER_TRIAL = 64
"""A trial whose first random bits do not decide it takes more from the generator SplitMix64. This
many outputs of that generator are reserved for each trial."""
SITE = LANES
"""Which of a trial's reserved outputs of SplitMix64 helps to choose its site. The outputs before
this one decide the hops."""

Step = Callable[..., Any]


def in_blocks(draw: Step, find_sites: Step, trials: Step) -> Callable[..., tuple[int, int]]:
    """Build a kernel's `advance` from three functions that each handle a block of 512 trials.

    ``draw(pack, block)`` fills ``pack.draws`` with random bits for the block that starts at the
    tick `block`. ``find_sites(pack, block)`` turns them into ``pack.offsets``; it runs again after
    a resume, since checkpoints hold only the bits. ``trials(pack, block, first, last)`` performs
    that range of the block's trials and returns 0. If a trigger fires, it stops early instead, and
    returns the index of the next trial.
    """

    def advance(pack: Any, tick: int, until: int, budget: int) -> Any:
        begin, until = tick, min(until, tick + budget)
        while tick < until:
            first = tick & (BLOCK - 1)
            block = tick - first
            if first == 0:
                draw(pack, block)
            if pack.prepared[0] != block:
                find_sites(pack, block)
                pack.prepared[0] = block
            last = min(BLOCK, until - block)
            stopped = trials(pack, block, first, last)
            if stopped:
                return block + stopped, block + stopped - begin
            tick = block + last
        return tick, tick - begin

    return advance


@inline
def fill(words: Array, streams: Array, row: int) -> None:
    """Fill `words` with random bits, from the eight generators whose state begins at `row`."""
    state = read_streams(streams, row)
    for k in range(len(words)):
        drawn, state = sfc64(state)
        store(words, k, drawn)
    write_streams(streams, row, state)


@inline
def extra_bits(pack: Any, trial: int, position: int) -> float:
    """Return 53 more random bits for a trial whose first bits did not settle its outcome.

    The result lies in [0, 1). `position` says which of the trial's random numbers it continues.
    """
    return unit(splitmix64(pack.key, NUMBERS_PER_TRIAL * trial + position))


@inline
def exact_site(pack: Any, trial: int, leading: int, sites: int) -> Any:
    """Return ``floor(x * sites)``, for the uniform ``x`` whose first 32 bits are `leading`."""
    return (np.int64(leading) * sites + np.int64(extra_bits(pack, trial, SITE) * sites)) >> 32


@inline
def around(at: Lanes, step: int, ring: int) -> Lanes:
    """Return ``(at + step) % ring`` without a division."""
    moved = at + (step if step > 0 else ring + step)
    # If `moved < ring`, the unsigned subtraction underflows, so `minimum` keeps `moved`.
    return minimum(moved, moved - ring)


@inline
def exceeds_cache(occupation: Array) -> Any:
    return len(occupation) * occupation.strides[0] > CACHE_BYTES


@inline
def prefetch(occupation: Array, offsets: Array, k: Any) -> None:
    """Ask the CPU to load the three sites of the trial that comes `LOOKAHEAD` after trial `k`."""
    for row in range(3):
        prefetch_at(occupation, offsets[row, (k + np.uint64(LOOKAHEAD)) % np.uint64(BLOCK)])


@inline
def sites_of(pack: Any, k: Any) -> tuple[Any, Any, Any]:
    """Return the numbers of trial `k`'s site, and of its neighbours ahead and behind."""
    row = np.uint64(pack.occupation.strides[0])
    return pack.offsets[0, k] // row, pack.offsets[1, k] // row, pack.offsets[2, k] // row


@inline
def hop_probability(pack: Any, m: Any, ahead: Any, behind: Any) -> Any:
    """Return the probability ``u / u_max`` of a hop, times ``2**16``, from the exact tables.

    `m` is the occupation of the site, and `ahead` and `behind` are those of its two neighbours.
    """
    centre = len(pack.site) - 1 + np.int64(m)
    bonds = pack.bond[centre - np.int64(ahead)], pack.bond[centre - np.int64(behind)]
    return ONE * pack.site[m] * bonds[0] * bonds[1]
