"""The pack engine, stream version 2: one directed edge for 32 trajectories at once.

A trial draws a site and one of its neighbours for the whole pack. A particle hops along this edge
in each lane whose own random number is below ``u / u_max``. With `site_rates`, a trial is first
rejected for all lanes with the probability ``1 - site_rates[i] / max(site_rates)``; its target is
then set to the site itself. So the inner loop knows nothing about the lattice.

Shared directions push the particles of all lanes the same way, which on a ring would double the
variance of a pack's mean. So about every 32 sweeps, a random half of the lanes is shifted around
the ring by a random distance. No rate changes, but the lanes are then pushed at unrelated places.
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
    exceeds_cache,
    extra_bits,
    fill,
    hop_probability,
    in_blocks,
    prefetch,
    sites_of,
)
from mpiapp.engine.pack.edges import (
    NEIGHBOUR,
    Geometry,
    draw_edges,
    exact_edge,
    geometry_of,
    set_edge,
    set_edges,
)
from mpiapp.engine.pack.permutation import HopTest, decide_lanes, hop_test_for, leading_bits
from mpiapp.engine.plain_storage import overwrite, stored, use_plain_storage
from mpiapp.engine.simd.vector import (
    LANES,
    Mask,
    aligned,
    as_mask,
    bits,
    gather,
    load,
    load_at,
    lowest_bit,
    rarely,
    row_bytes,
    store,
    store_at,
    where,
)
from mpiapp.engine.streams import sfc64_states
from mpiapp.jit import inline
from mpiapp.physics.system import System

SAVED = ("occupation", "streams", "draws", "turned")
# The indices of three of a trial's SplitMix64 outputs. They decide whether a slow site rejects the
# trial, how far trajectories are translated around the ring, and which ones are.
SITE_FACTOR, DISTANCE, SHIFTED = range(NEIGHBOUR + 1, NEIGHBOUR + 4)
SITES_PER_BLOCK = 16
"""Half of the trajectories are translated around the ring once in ``1 + L // SITES_PER_BLOCK``
blocks of trials."""
HOP_BITS = np.uint64(3 * BLOCK)
"""The distance from an entry in row 0 of ``pack.offsets`` to the same trial in row 3."""


class EdgePack(NamedTuple):
    test: HopTest
    geometry: Geometry
    site_factors: Floats
    """The factor on each site's rates, scaled so that the largest is ``2**16``. It is empty if the
    job has no `site_rates`."""
    whole_site_factors: Array
    """`site_factors`, rounded down."""
    site: Floats
    """This table and the next three are those of `Rates.hop_tables` and `Rates.target_tables`."""
    bond: Floats
    target: Floats
    pair: Floats
    key: np.uint64
    """The seed of `extra_bits`. A random number is drawn with only 16 or 32 bits at first, and gets
    more from there if those do not decide its trial."""
    occupation: Array
    streams: Array
    draws: Array
    """Three rows with 32 random bits for each trial. The first two choose the edge. In the third,
    the high 16 bits are compared with the site's entry in `site_factors`, and the low 16 bits
    decide the hops."""
    draw_words: Array
    """The same memory as `draws`, in the 64-bit words that the generator writes."""
    turned: Array
    """For each trajectory, the row of `occupation` to which the translations have moved site 0."""
    offsets: Array
    """Rows 0 to 2 locate each trial's site and its two neighbours, as `blocks` describes. Row 3
    holds the 16 random bits that decide the trial's hops."""
    prepared: Array
    """The number of the first trial in the block whose sites are in `offsets`, as an array of
    one."""


def site_factor_tables(system: System) -> tuple[Floats, Array]:
    """Return the fields `site_factors` and `whole_site_factors` of `EdgePack`."""
    site_factors = np.zeros(0) if system.site_rates is None else ONE * system.relative_site_factors
    return site_factors, site_factors.astype(np.uint32)


def random_state(seeds: np.random.SeedSequence) -> tuple[np.uint64, tuple[Array, Array, Array]]:
    """Return the field `key` of `EdgePack`, and its fields `streams`, `draws` and `draw_words`."""
    words = seeds.generate_state(25, np.uint64)
    streams, draws = aligned(4, np.uint64, 8), aligned(3, np.uint32, BLOCK)
    streams[:] = sfc64_states(words[:24].reshape(3, 8))
    return words[24], (streams, draws, draws.view(np.uint64).reshape(-1, 8))


def prepare(spec: EnsembleSpec) -> Start:
    system, rates = spec.system, spec.system.rates
    lattice = geometry_of(system), *site_factor_tables(system)
    shared = hop_test_for(rates), *lattice, *rates.hop_tables, *rates.target_tables

    def start(seeds: np.random.SeedSequence, starts: Array) -> EdgePack:
        key, random = random_state(seeds)
        rest = np.zeros(LANES, np.int64), aligned(4, np.uint32, BLOCK), np.array([-1])
        return EdgePack(*shared, key, stored(starts), *random, *rest)

    return start


def _read_lane(pack: Any, lane: int, configuration: Array, undo_shifts: bool) -> None:
    row = pack.turned[lane] if undo_shifts else 0
    for site in range(len(configuration)):
        configuration[site] = pack.occupation[row, lane]
        row = row + 1 if row + 1 < len(configuration) else 0


def _write_lane(pack: Any, lane: int, configuration: Array) -> None:
    overwrite(pack, lane, configuration)
    pack.turned[lane] = 0


def _occupation_at(pack: Any, lane: int, site: int) -> Any:
    row, sites = pack.turned[lane] + site, len(pack.occupation)
    return pack.occupation[row - sites * (row >= sites), lane]


use_plain_storage(EdgePack, _read_lane, _write_lane, _occupation_at)


@inline
def hop_trials(pack: Any, block: int, first: int, last: int) -> int:
    """Perform the trials of the block from `first` up to, but not including, `last`."""
    k, end = np.uint64(first), np.uint64(last)
    while k < end:
        k, lanes = _until_undecided(pack, k, end)
        _decide_exactly(pack, block, np.int64(k) - 1, lanes)
    return 0


@inline
def _until_undecided(pack: Any, first: Any, end: Any) -> tuple[Any, Any]:
    """Perform trials until one needs the exact test in some trajectory, or until `end`.

    This is the inner loop. It returns the next trial, and an integer with a bit set for each
    trajectory that needs the test.
    """
    occupation, offsets, k = pack.occupation, pack.offsets, first
    large = exceeds_cache(occupation)
    while True:
        if rarely(large):
            prefetch(occupation, offsets, k)
        at, to = offsets[0, k], offsets[0, k + AHEAD]
        here = load_at(occupation, at)
        sites = here, load_at(occupation, to), load_at(occupation, offsets[0, k + BEHIND])
        hops, undecided = decide_lanes(pack.test, offsets[0, k + HOP_BITS], sites)
        store_at(occupation, at, where(hops, here - 1, here))
        # The target is read again, because in a rejected trial it is the site that was just stored.
        there = load_at(occupation, to)
        store_at(occupation, to, where(hops, there + 1, there))
        k += np.uint64(1)
        if rarely(bits(undecided) != 0):
            return k, bits(undecided) & ~bits(hops)
        if rarely(k == end):
            return k, 0


@inline
def _decide_exactly(pack: Any, block: int, k: Any, lanes: int) -> None:
    """Decide trial `k` from the exact rates and further random bits.

    `lanes` has a bit set for each trajectory in which the first 16 bits did not settle the hop.
    """
    occupation, last = pack.occupation, len(pack.pair) - 1
    site, ahead, behind = sites_of(pack, k)
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        m, n = np.int64(occupation[site, lane]), np.int64(occupation[ahead, lane])
        hop = hop_probability(pack, m, n, occupation[behind, lane])
        hop *= pack.target[n] * pack.pair[min(m, last), min(n, last)]
        if extra_bits(pack, block + k, lane) < hop - leading_bits(pack.offsets[3, k], lane):
            occupation[site, lane] -= 1
            occupation[ahead, lane] += 1


@inline
def _draw(pack: Any, block: int) -> None:
    """Draw the random bits for a block of trials.

    About every 32 sweeps, also shift a random half of the trajectories around the ring.
    """
    fill(pack.draw_words, pack.streams, 0)
    size = len(pack.occupation)
    due = block // BLOCK % (1 + size // SITES_PER_BLOCK) == 0
    if due and pack.geometry.ring and not len(pack.site_factors):
        by = int(extra_bits(pack, block, DISTANCE) * size)
        lanes = np.int64(extra_bits(pack, block, SHIFTED) * 2**LANES)
        # Three reversals rotate an array in place.
        for first, last in ((0, size), (0, by), (by, size)):
            _reverse(pack.occupation, first, last, as_mask(load(pack.occupation, 0), lanes))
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
def _find_sites(pack: Any, block: int) -> None:
    for vector in range(VECTORS):
        site, to, behind, borderline = draw_edges(pack, vector)
        third = load(pack.draws, 2 * VECTORS + vector)
        if len(pack.site_factors):
            site_factors = gather(pack.whole_site_factors, site)
            to = where(third >> 16 < site_factors, to, site)
            borderline |= bits(third >> 16 == site_factors)
        set_edges(pack, vector, site, to, behind, row_bytes(pack.occupation))
        store(pack.offsets, 3 * VECTORS + vector, third & (ONE - 1))
        while rarely(borderline != 0):
            _find_sites_exactly(pack, block, LANES * vector + lowest_bit(borderline))
            borderline &= borderline - 1


@inline
def _find_sites_exactly(pack: Any, block: int, k: int) -> None:
    site, to, behind = exact_edge(pack, block, k)
    leading = np.int64(pack.draws[2, k]) >> 16
    if (
        len(pack.site_factors)
        and extra_bits(pack, block + k, SITE_FACTOR) >= pack.site_factors[site] - leading
    ):
        to = site
    set_edge(pack, k, site, to, behind)


implements(advance, EdgePack)(in_blocks(_draw, _find_sites, hop_trials))
