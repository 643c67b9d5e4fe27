"""The pack engine: one trial for 32 trajectories at once.

Each trial draws one site for the whole pack and a chance for each lane. Every lane follows the
published process exactly; lanes are slightly correlated because they share their sites.

One uniform chance ``x`` decides a lane's trial. With ``t = u / u_max``, and ``P >= 1/2`` the share
of the more likely direction, the particle hops *ahead* if ``x < P t`` and *behind* if
``1 - x <= (1 - P) t``.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.overloads import advance, implements
from mpiapp.engine.rules import ONE, Rule, decide, rule_for
from mpiapp.engine.streams import State, sfc64, sfc64_states, splitmix64, unit
from mpiapp.engine.vector import (
    LANES,
    Lanes,
    aligned,
    as_lanes,
    bits,
    load,
    load_at,
    lowest_bit,
    minimum,
    multiply_high,
    prefetch_at,
    rarely,
    row_bytes,
    store,
    store_at,
    where,
)
from mpiapp.jit import inline
from mpiapp.physics.system import System

BLOCK = 512
"""Sites are drawn for this many trials at a time."""
AHEAD, BEHIND = np.uint64(BLOCK), np.uint64(2 * BLOCK)
NEAR_CACHE = 2**20
"""On a ring of more bytes than this, it pays to fetch sites `LOOKAHEAD` trials early."""
LOOKAHEAD = 24
COUNTERS_PER_TRIAL = 64
"""A trial owns a run of SplitMix64 counters: one for each lane, then one for its site."""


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
    """Byte offsets of the block's sites, of those ahead of them and of those behind them."""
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
    streams, draws = aligned(8, np.uint64, 8), aligned(BLOCK // LANES, np.uint32)
    streams[:4] = sfc64_states(words[:24].reshape(3, 8))
    streams[4:] = sfc64_states(words[24:48].reshape(3, 8))
    scratch = aligned(3, np.uint32, BLOCK), np.array([-1]), aligned(1, np.uint16)
    return Pack._make((*shared, words[48], streams, draws, draws.view(np.uint64), *scratch))


SAVED = ("streams", "draws")


@implements(advance, Pack)
def _advance(pack: Any, occupation: Array, tick: int, until: int, budget: int) -> tuple[int, int]:
    begin, until = tick, min(until, tick + budget)
    while tick < until:
        first = tick & (BLOCK - 1)
        block = tick - first
        if first == 0:
            _draw_sites(pack)
        if pack.routed[0] != block:
            _lay_route(pack, occupation, block)
            pack.routed[0] = block
        last = min(BLOCK, until - block)
        _trials(pack, occupation, block, first, last)
        tick = block + last
    return tick, tick - begin


@inline
def _trials(pack: Any, occupation: Array, block: int, first: int, last: int) -> None:
    """The hot loop. No call may remain in it: one would spill every vector register."""
    route, state = pack.route, _read(pack.streams, 0)
    two_way = len(pack.shares) == 2
    distant = len(occupation) * row_bytes(occupation) > NEAR_CACHE
    for k in range(np.uint64(first), np.uint64(last)):
        if rarely(distant):
            for row in range(3):
                prefetch_at(occupation, route[row, (k + np.uint64(LOOKAHEAD)) % np.uint64(BLOCK)])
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
    _write(pack.streams, 0, state)


@inline
def _settle(pack: Any, occupation: Array, block: int, k: Any, lanes: int) -> None:
    """Decide the open lanes of trial `k` from the exact tables and 53 more random bits."""
    row = np.uint64(row_bytes(occupation))
    site, ahead, behind = pack.route[0, k] // row, pack.route[1, k] // row, pack.route[2, k] // row
    particles = len(pack.site) - 1
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        m = np.int64(occupation[site, lane])
        threshold = ONE * pack.site[m]
        threshold *= pack.bond[particles + m - np.int64(occupation[ahead, lane])]
        threshold *= pack.bond[particles + m - np.int64(occupation[behind, lane])]
        chance = np.int64(pack.chances[0, lane])
        fine = unit(splitmix64(pack.key, COUNTERS_PER_TRIAL * (block + k) + lane))
        if fine < threshold * pack.shares[0] - chance:
            occupation[ahead, lane] += 1
            occupation[site, lane] -= 1
        elif len(pack.shares) == 2 and 1 - fine <= threshold * pack.shares[-1] - (ONE - 1 - chance):
            occupation[behind, lane] += 1
            occupation[site, lane] -= 1


@inline
def _draw_sites(pack: Any) -> None:
    state = _read(pack.streams, 4)
    for row in range(BLOCK // 16):
        words, state = sfc64(state)
        store(pack.draw_words, row, words)
    _write(pack.streams, 4, state)


@inline
def _lay_route(pack: Any, occupation: Array, block: int) -> None:
    """Turn the draws into the addresses of sites, ``floor(x L)`` for a uniform ``x``."""
    size, pitch = len(occupation), row_bytes(occupation)
    for row in range(BLOCK // LANES):
        draws = load(pack.draws, row)
        site = multiply_high(draws, size)
        # Where the bits after the first 32 could carry into the site, they are drawn too.
        close = bits(draws * size > 2**32 - size)
        if rarely(close != 0):
            store(pack.route, row, site)
            for k in range(LANES * row, LANES * (row + 1)):
                fine = unit(splitmix64(pack.key, COUNTERS_PER_TRIAL * (block + k) + LANES))
                scaled = np.int64(pack.draws[row, k - LANES * row]) * size
                pack.route[0, k] = (scaled + np.int64(fine * size)) >> 32
            site = load(pack.route, row)
        at = site * pitch
        store(pack.route, row, at)
        store(pack.route, BLOCK // LANES + row, _around(at, pack.step * pitch, size * pitch))
        store(pack.route, 2 * BLOCK // LANES + row, _around(at, -pack.step * pitch, size * pitch))


@inline
def _around(at: Lanes, step: int, ring: int) -> Lanes:
    """``(at + step) mod ring``. Where no turn is due, the subtraction wraps and loses."""
    moved = at + (step if step > 0 else ring + step)
    return minimum(moved, moved - ring)


@inline
def _read(streams: Array, row: int) -> State:
    return (
        load(streams, row),
        load(streams, row + 1),
        load(streams, row + 2),
        load(streams, row + 3),
    )


@inline
def _write(streams: Array, row: int, state: State) -> None:
    store(streams, row, state[0])
    store(streams, row + 1, state[1])
    store(streams, row + 2, state[2])
    store(streams, row + 3, state[3])
