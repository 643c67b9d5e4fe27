"""The pack engine, stream version 2: one directed edge for 32 trajectories at once.

A trial draws a uniform site and one of its neighbours, by their shares, for the whole pack. It is
void with the probability by which that site is slower than the fastest. Otherwise a particle hops
in each lane whose own chance is below ``u / u_max``. So the hot loop knows nothing of the lattice.

Shared directions push all lanes' particles the same way, which on a ring would double the variance
of a pack's mean. So now and then half of the lanes are turned around the ring, by a random number
of sites. The rates do not notice, and the pushes fall on unrelated places.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.interface import advance, implements
from mpiapp.engine.neighbours import neighbour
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
from mpiapp.engine.pack.bounds import ONE
from mpiapp.engine.pack.permutation import Dealer, chance_of, deal, dealer_for
from mpiapp.engine.simd.vector import (
    LANES,
    Lanes,
    Mask,
    aligned,
    as_mask,
    bits,
    gather,
    like,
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
from mpiapp.engine.streams import sfc64_states
from mpiapp.jit import inline
from mpiapp.physics.lattice import RING, Links
from mpiapp.physics.system import System

SAVED = ("streams", "draws", "turned")
WAY, SPEED, TURN, TURNING = range(LANES + 1, LANES + 5)
"""Where a trial finds further bits: for its neighbour, for being void, for a turn and its lanes."""
SITES_PER_BLOCK = 16
"""A turn comes after a block for every so many sites, or about every 32 sweeps."""
CHANCES = np.uint64(3 * BLOCK)


class EdgePack(NamedTuple):
    dealer: Dealer
    links: Links
    ring: bool
    degree: int
    """That of every site, or 0 if they differ."""
    left: int
    """Draws of a neighbour below this choose the first."""
    speed: Floats
    """Each site's factor over the largest, in units of ``1 / ONE``. Empty if all are equal."""
    whole_speed: Array
    site: Floats
    bond: Floats
    target: Floats
    pair: Floats
    key: np.uint64
    streams: Array
    draws: Array
    """Three rows of 32 bits for each trial: site, neighbour, and speed above chance."""
    draw_words: Array
    """The same memory, as the generator writes it."""
    turned: Array
    """Each lane keeps its site 0 in this row of the occupations."""
    route: Array
    """A fourth row holds the bits of the chances."""
    routed: Array
    """The first tick of the block that `route` is for."""


def prepare(system: System) -> tuple[Any, ...]:
    """The fields that all packs of a system share."""
    links, rates = system.links, system.rates
    degrees = links.degrees
    degree = int(degrees[0]) if (degrees == degrees[0]).all() else 0
    left = min(int(2**33 * links.p_left / max(degree, 2)), 2**32 - 1)
    even = system.site_rates is None
    speed = np.zeros(0) if even else ONE * (system.site_factors / system.fastest_site)
    lattice = links, system.lattice == RING, degree, left, speed, speed.astype(np.uint32)
    return dealer_for(rates), *lattice, *rates.hop_tables, *rates.target_tables


def start(shared: tuple[Any, ...], seeds: np.random.SeedSequence) -> EdgePack:
    words = seeds.generate_state(25, np.uint64)
    streams, draws = aligned(4, np.uint64, 8), aligned(3, np.uint32, BLOCK)
    streams[:] = sfc64_states(words[:24].reshape(3, 8))
    state = streams, draws, draws.view(np.uint64).reshape(-1, 8), np.zeros(LANES, np.int64)
    return EdgePack._make(
        (*shared, words[24], *state, aligned(4, np.uint32, BLOCK), np.array([-1]))
    )


@inline
def _trials(pack: Any, occupation: Array, block: int, first: int, last: int) -> None:
    k, end = np.uint64(first), np.uint64(last)
    while k < end:
        k, lanes = _until_open(pack, occupation, k, end)
        _settle(pack, occupation, block, np.int64(k) - 1, lanes)


@inline
def _until_open(pack: Any, occupation: Array, first: Any, end: Any) -> tuple[Any, Any]:
    """The hot loop. It ends after a trial that leaves lanes open, and returns them as bits."""
    route, distant, k = pack.route, is_distant(occupation), first
    while True:
        if rarely(distant):
            fetch_early(occupation, route, k)
        at, to = route[0, k], route[0, k + AHEAD]
        here = load_at(occupation, at)
        sites = here, load_at(occupation, to), load_at(occupation, route[0, k + BEHIND])
        hops, still_open = deal(pack.dealer, route[0, k + CHANCES], sites)
        store_at(occupation, at, where(hops, here - 1, here))
        # Read only now, since a void trial leads from a site to itself.
        there = load_at(occupation, to)
        store_at(occupation, to, where(hops, there + 1, there))
        k += np.uint64(1)
        if rarely(bits(still_open) != 0):
            return k, bits(still_open) & ~bits(hops)
        if rarely(k == end):
            return k, 0


@inline
def _settle(pack: Any, occupation: Array, block: int, k: Any, lanes: int) -> None:
    """Decide the open lanes of trial `k` from the exact tables and 53 more random bits."""
    site, ahead, behind = sites_of(pack, occupation, k)
    last = len(pack.pair) - 1
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        m, n = np.int64(occupation[site, lane]), np.int64(occupation[ahead, lane])
        hop = threshold(pack, m, n, occupation[behind, lane])
        hop *= pack.target[n] * pack.pair[min(m, last), min(n, last)]
        if further(pack, block + k, lane) < hop - chance_of(pack.route[3, k], lane):
            occupation[site, lane] -= 1
            occupation[ahead, lane] += 1


@inline
def _begin_block(pack: Any, occupation: Array, block: int) -> None:
    fill(pack.draw_words, pack.streams, 0)
    size = len(occupation)
    if pack.ring and not len(pack.speed) and block // BLOCK % (1 + size // SITES_PER_BLOCK) == 0:
        by = int(further(pack, block, TURN) * size)
        lanes = np.int64(further(pack, block, TURNING) * 2**LANES)
        for first, last in ((0, size), (0, by), (by, size)):
            _reverse(occupation, first, last, as_mask(lanes))
        for lane in range(LANES):
            pack.turned[lane] += by * (lanes >> lane & 1)
            pack.turned[lane] -= size * (pack.turned[lane] >= size)


@inline
def _reverse(occupation: Array, first: int, last: int, lanes: Mask) -> None:
    for k in range((last - first) // 2):
        low, high = load(occupation, first + k), load(occupation, last - 1 - k)
        store(occupation, first + k, where(lanes, high, low))
        store(occupation, last - 1 - k, where(lanes, low, high))


@inline
def _lay_route(pack: Any, occupation: Array, block: int) -> None:
    """Turn the draws into edges, 32 at a time; one by one where further bits could matter."""
    size, pitch = len(occupation), row_bytes(occupation)
    for row in range(ROWS):
        draws, rest = load(pack.draws, row), load(pack.draws, 2 * ROWS + row)
        site, close = _scaled(draws, like(draws, size))
        to, behind, close_way = _neighbours(pack, site, load(pack.draws, ROWS + row))
        close |= close_way
        if len(pack.speed):
            speed = gather(pack.whole_speed, site)
            to, close = where(rest >> 16 < speed, to, site), close | bits(rest >> 16 == speed)
        store(pack.route, row, site * pitch)
        store(pack.route, ROWS + row, to * pitch)
        store(pack.route, 2 * ROWS + row, behind * pitch)
        store(pack.route, 3 * ROWS + row, rest & (ONE - 1))
        while rarely(close != 0):
            _lay_exactly(pack, size, pitch, block, LANES * row + lowest_bit(close))
            close &= close - 1


@inline
def _scaled(draws: Lanes, count: Lanes) -> tuple[Lanes, Any]:
    """``floor(x * count)``, and the lanes where the bits after the first 32 could change it."""
    return multiply_high(draws, count), bits(draws * count >= like(count, 0) - count)


@inline
def _neighbours(pack: Any, site: Lanes, draws: Lanes) -> tuple[Lanes, Lanes, Any]:
    """`neighbour` for 32 trials: the target, on a ring the site behind, and the close calls."""
    links, zero = pack.links, like(site, 0)
    first_way: Mask = draws < pack.left
    close = bits(draws - (pack.left - 1) <= 2)
    if pack.ring:
        down, up = around(site, -1, links.sites), around(site, 1, links.sites)
        return where(first_way, down, up), where(first_way, up, down), close
    if pack.degree:
        first, degree = site * pack.degree, like(site, pack.degree)
    else:
        first = gather(links.first, site)
        degree = gather(links.first, site + 1) - first
    way, close_way = _scaled(draws, degree)
    if len(links.to) == 0:
        return where(way >= site, way + 1, way), site, close_way
    if links.p_left != 0.5:
        way = where(way < 2, where(first_way, zero, 1), way)
    return gather(links.to, first + way), site, close | close_way


@inline
def _lay_exactly(pack: Any, size: int, pitch: int, block: int, k: int) -> None:
    """The definition of a trial's edge."""
    trial = block + k
    site = exact_site(pack, trial, pack.draws[0, k], size)
    # 21 further bits fill a double without rounding.
    way = pack.draws[1, k] + np.floor(further(pack, trial, WAY) * 2**21) / 2**21
    to = neighbour(pack.links, site, way / 2**32)
    behind = (2 * site - to) % size
    leading = np.int64(pack.draws[2, k]) >> 16
    if len(pack.speed) and further(pack, trial, SPEED) >= pack.speed[site] - leading:
        to = site
    pack.route[0, k], pack.route[1, k], pack.route[2, k] = site * pitch, to * pitch, behind * pitch


implements(advance, EdgePack)(in_blocks(_begin_block, _lay_route, _trials))
