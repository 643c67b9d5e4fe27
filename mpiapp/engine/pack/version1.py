"""The pack engine, stream version 1: one trial on a ring for 32 trajectories at once.

Each trial draws one site for the whole pack and a chance for each lane. Every lane follows the
published process exactly; lanes are slightly correlated because they share their sites.

One uniform chance ``x`` decides a lane's trial. With ``t = u / u_max``, and ``P >= 1/2`` the share
of the more likely direction, the particle hops *ahead* if ``x < P t`` and *behind* if
``1 - x <= (1 - P) t``.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.interface import advance, implements
from mpiapp.engine.pack.blocks import (
    AHEAD,
    BEHIND,
    BLOCK,
    ROWS,
    around,
    exact_site,
    fetch_early,
    fill,
    further,
    in_blocks,
    is_distant,
    sites_of,
    threshold,
)
from mpiapp.engine.pack.bounds import ONE, Rule, decide, rule_for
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
from mpiapp.engine.streams import read_streams, sfc64, sfc64_states, write_streams
from mpiapp.jit import inline
from mpiapp.physics.system import System


class Pack(NamedTuple):
    rule: Rule
    shares: tuple[float, ...]
    """``P`` and, unless it is 0, ``1 - P``. The length is known to the compiler."""
    step: int
    """Where ahead is: -1 for left, which also serves the symmetric case, or +1."""
    site: Floats
    bond: Floats
    key: np.uint64
    streams: Array
    """Rows 0 to 3: the eight SFC64 streams of the chances. Rows 4 to 7: those of the sites."""
    draws: Array
    """32 random bits for each site of the current block."""
    draw_words: Array
    """The same memory, as the generator writes it."""
    route: Array
    routed: Array
    """The first tick of the block that `route` is for."""
    chances: Array


def prepare(system: System) -> tuple[Any, ...]:
    """The fields that all packs of a system share."""
    sides = sorted([float(system.p_left), 1.0 - system.p_left], reverse=True)
    shares = tuple(share for share in sides if share > 0)
    step = -1 if system.p_left >= 0.5 else 1
    return rule_for(system.rates, shares), shares, step, *system.rates.hop_tables


def start(shared: tuple[Any, ...], seeds: np.random.SeedSequence) -> Pack:
    words = seeds.generate_state(49, np.uint64)
    streams, draws = aligned(8, np.uint64, 8), aligned(ROWS, np.uint32)
    streams[:4] = sfc64_states(words[:24].reshape(3, 8))
    streams[4:] = sfc64_states(words[24:48].reshape(3, 8))
    draw_words = draws.view(np.uint64).reshape(-1, 8)
    scratch = aligned(3, np.uint32, BLOCK), np.array([-1]), aligned(1, np.uint16)
    return Pack._make((*shared, words[48], streams, draws, draw_words, *scratch))


SAVED = ("streams", "draws")


@inline
def _trials(pack: Any, occupation: Array, block: int, first: int, last: int) -> None:
    """The hot loop. No call may remain in it: one would spill every vector register."""
    route, state = pack.route, read_streams(pack.streams, 0)
    two_way = len(pack.shares) == 2
    distant = is_distant(occupation)
    for k in range(np.uint64(first), np.uint64(last)):
        if rarely(distant):
            fetch_early(occupation, route, k)
        at, at_ahead, at_behind = route[0, k], route[0, k + AHEAD], route[0, k + BEHIND]
        here = before = load_at(occupation, at)
        ahead, behind = load_at(occupation, at_ahead), load_at(occupation, at_behind)
        words, state = sfc64(state)
        chance = as_lanes(words)
        hops, back, still_open = decide(pack.rule, two_way, chance, (here, ahead, behind))
        store_at(occupation, at_ahead, where(hops, ahead + 1, ahead))
        here = where(hops, here - 1, here)
        if two_way:
            store_at(occupation, at_behind, where(back, behind + 1, behind))
            here = where(back, here - 1, here)
        store_at(occupation, at, here)
        if rarely(bits(still_open) != 0):
            store(pack.chances, 0, chance)
            _settle(pack, occupation, block, np.int64(k), bits(still_open & (here == before)))
    write_streams(pack.streams, 0, state)


@inline
def _settle(pack: Any, occupation: Array, block: int, k: Any, lanes: int) -> None:
    """Decide the open lanes of trial `k` from the exact tables and 53 more random bits."""
    site, ahead, behind = sites_of(pack, occupation, k)
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        m = occupation[:, lane]
        hop = threshold(pack, m[site], m[ahead], m[behind])
        chance, fine = np.int64(pack.chances[0, lane]), further(pack, block + k, lane)
        if fine < hop * pack.shares[0] - chance:
            m[ahead] += 1
            m[site] -= 1
        elif len(pack.shares) == 2 and 1 - fine <= hop * pack.shares[-1] - (ONE - 1 - chance):
            m[behind] += 1
            m[site] -= 1


@inline
def _draw_sites(pack: Any, occupation: Array, block: int) -> None:
    fill(pack.draw_words, pack.streams, 4)


@inline
def _lay_route(pack: Any, occupation: Array, block: int) -> None:
    size, pitch = len(occupation), row_bytes(occupation)
    for row in range(ROWS):
        draws = load(pack.draws, row)
        site = multiply_high(draws, size)
        # Where the bits after the first 32 could carry into the site, they are drawn too.
        close = bits(draws * size > 2**32 - size)
        if rarely(close != 0):
            for lane in range(LANES):
                k = LANES * row + lane
                pack.route[0, k] = exact_site(pack, block + k, pack.draws[row, lane], size)
            site = load(pack.route, row)
        at = site * pitch
        store(pack.route, row, at)
        store(pack.route, ROWS + row, around(at, pack.step * pitch, size * pitch))
        store(pack.route, 2 * ROWS + row, around(at, -pack.step * pitch, size * pitch))


implements(advance, Pack)(in_blocks(_draw_sites, _lay_route, _trials))
