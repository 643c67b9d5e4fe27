"""The pack engine, stream version 1: one trial on a ring for 32 trajectories at once.

Each trial draws one site for the whole pack, and one uniform number ``x`` for each lane. Every lane
follows the published process exactly. The lanes are slightly correlated, since they share sites.

Let ``t = u / u_max``, and let ``P >= 1/2`` be the probability of the more likely direction, which
is called *ahead*. A particle hops ahead if ``x < P t``, and *behind* if ``1 - x <= (1 - P) t``.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.interface import Start, advance, implements
from mpiapp.engine.pack.blocks import (
    AHEAD,
    BEHIND,
    BLOCK,
    ONE,
    VECTORS,
    around,
    exact_site,
    exceeds_cache,
    extra_bits,
    fill,
    hop_probability,
    in_blocks,
    prefetch,
    sites_of,
)
from mpiapp.engine.pack.bounds import Bounds, bounds_for, decide
from mpiapp.engine.plain_storage import stored, use_plain_storage
from mpiapp.engine.simd.vector import (
    LANES,
    aligned,
    as_lanes,
    bits,
    load,
    load_at,
    lowest_bit,
    multiply_high,
    rarely,
    row_bytes,
    store,
    store_at,
    where,
)
from mpiapp.engine.streams import read_streams, sfc64_states, write_streams
from mpiapp.jit import inline
from mpiapp.physics.sfc64 import sfc64

SAVED = ("occupation", "streams", "draws")


class Pack(NamedTuple):
    bounds: Bounds
    shares: tuple[float, ...]
    """The probability of the more likely direction and, unless it is 0, that of the other. The
    compiler knows the length of this tuple, and so leaves out a direction that never occurs."""
    step: int
    """The more likely direction of a hop: -1 for left or +1 for right. It is -1 if both are equally
    likely."""
    site: Floats
    """This table and the next are those of `Rates.hop_tables`."""
    bond: Floats
    key: np.uint64
    """The seed of `extra_bits`. A random number is drawn with only 16 or 32 bits at first, and gets
    more from there if those do not decide its trial."""
    occupation: Array
    streams: Array
    """Rows 0 to 3 hold the eight generators for the hops, and rows 4 to 7 those for the sites."""
    draws: Array
    """32 random bits for the site of each trial in the current block."""
    draw_words: Array
    """The same memory as `draws`, in the 64-bit words that the generator writes."""
    offsets: Array
    prepared: Array
    """The number of the first trial in the block whose sites are in `offsets`, as an array of
    one."""
    numbers: Array
    """Scratch space for the leading 16 bits of each trajectory's random number."""


use_plain_storage(Pack)


def prepare(spec: EnsembleSpec) -> Start:
    system = spec.system
    sides = sorted([float(system.p_left), 1.0 - system.p_left], reverse=True)
    shares = tuple(share for share in sides if share > 0)
    step = -1 if system.p_left >= 0.5 else 1
    shared = bounds_for(system.rates, shares), shares, step, *system.rates.hop_tables

    def start(seeds: np.random.SeedSequence, starts: Array) -> Pack:
        words = seeds.generate_state(49, np.uint64)
        streams, draws = aligned(8, np.uint64, 8), aligned(VECTORS, np.uint32)
        streams[:4] = sfc64_states(words[:24].reshape(3, 8))
        streams[4:] = sfc64_states(words[24:48].reshape(3, 8))
        random = streams, draws, draws.view(np.uint64).reshape(-1, 8)
        scratch = aligned(3, np.uint32, BLOCK), np.array([-1]), aligned(1, np.uint16)
        return Pack(*shared, words[48], stored(starts), *random, *scratch)

    return start


@inline
def _trials(pack: Any, block: int, first: int, last: int) -> int:
    """Perform the trials from `first` to before `last`, in all trajectories.

    This is the inner loop. A function call in it would force all vectors out of registers.
    """
    occupation, offsets, state = pack.occupation, pack.offsets, read_streams(pack.streams, 0)
    two_way, large = len(pack.shares) == 2, exceeds_cache(occupation)
    for k in range(np.uint64(first), np.uint64(last)):
        if rarely(large):
            prefetch(occupation, offsets, k)
        at, at_ahead, at_behind = offsets[0, k], offsets[0, k + AHEAD], offsets[0, k + BEHIND]
        here = before = load_at(occupation, at)
        ahead, behind = load_at(occupation, at_ahead), load_at(occupation, at_behind)
        words, state = sfc64(state)
        x = as_lanes(words)
        hops, back, undecided = decide(pack.bounds, two_way, x, (here, ahead, behind))
        store_at(occupation, at_ahead, where(hops, ahead + 1, ahead))
        here = where(hops, here - 1, here)
        if two_way:
            store_at(occupation, at_behind, where(back, behind + 1, behind))
            here = where(back, here - 1, here)
        store_at(occupation, at, here)
        if rarely(bits(undecided) != 0):
            store(pack.numbers, 0, x)
            _decide_exactly(pack, block, np.int64(k), bits(undecided & (here == before)))
    write_streams(pack.streams, 0, state)
    return 0


@inline
def _decide_exactly(pack: Any, block: int, k: Any, lanes: int) -> None:
    """Decide trial `k` from the exact rates and further random bits.

    `lanes` has a bit set for each trajectory in which the first 16 bits did not settle the hop.
    """
    site, ahead, behind = sites_of(pack, k)
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        m = pack.occupation[:, lane]
        hop = hop_probability(pack, m[site], m[ahead], m[behind])
        leading, extra = np.int64(pack.numbers[0, lane]), extra_bits(pack, block + k, lane)
        if extra < hop * pack.shares[0] - leading:
            m[ahead] += 1
            m[site] -= 1
        elif len(pack.shares) == 2 and 1 - extra <= hop * pack.shares[-1] - (ONE - 1 - leading):
            m[behind] += 1
            m[site] -= 1


@inline
def _draw(pack: Any, block: int) -> None:
    fill(pack.draw_words, pack.streams, 4)


@inline
def _find_sites(pack: Any, block: int) -> None:
    size, row = len(pack.occupation), row_bytes(pack.occupation)
    for vector in range(VECTORS):
        draws = load(pack.draws, vector)
        site = multiply_high(draws, size)
        # If the bits after the first 32 could change any of these sites, they are drawn too.
        if rarely(bits(draws * size > 2**32 - size) != 0):
            for entry in range(LANES):
                k = LANES * vector + entry
                pack.offsets[0, k] = exact_site(pack, block + k, pack.draws[vector, entry], size)
            site = load(pack.offsets, vector)
        at = site * row
        store(pack.offsets, vector, at)
        store(pack.offsets, VECTORS + vector, around(at, pack.step * row, size * row))
        store(pack.offsets, 2 * VECTORS + vector, around(at, -pack.step * row, size * row))


implements(advance, Pack)(in_blocks(_draw, _find_sites, _trials))
