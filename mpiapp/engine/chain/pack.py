"""The pack engine on a chain: one trial for 32 trajectories, each with its own random number.

Hops are decided by the inner loop of stream version 2. That loop is interrupted for each trial at
the boundaries; `mpiapp.engine.chain.ends` says how those are drawn. An outflow is an ordinary hop
into the reservoir, which is then emptied. On a ring, that kernel also translates trajectories to
make them less correlated. A chain has no symmetry that would allow this.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.chain.ends import Ends, boundary_trial, ends_of, stop_if
from mpiapp.engine.interface import Start, advance, implements
from mpiapp.engine.pack.blocks import (
    BLOCK,
    ONE,
    VECTORS,
    around,
    exact_site,
    extra_bits,
    fill,
    in_blocks,
)
from mpiapp.engine.pack.edges import NEIGHBOUR, scaled, set_edge, set_edges
from mpiapp.engine.pack.permutation import PERMUTATION, HopTest, hop_test_for, lane_numbers
from mpiapp.engine.pack.version2 import SITE_FACTOR, hop_trials, random_state, site_factor_tables
from mpiapp.engine.plain_storage import overwrite, stored, use_plain_storage
from mpiapp.engine.simd.vector import (
    LANES,
    aligned,
    as_mask,
    bits,
    gather,
    like,
    load,
    lowest_bit,
    minimum,
    rarely,
    row_bytes,
    store,
    where,
)
from mpiapp.jit import inline
from mpiapp.physics.boundaries import with_reservoir

SAVED = ("occupation", "streams", "draws", "particles")


class ChainPack(NamedTuple):
    """The state of one batch on a chain.

    `ends` holds the number of sites and the tables for inflow and outflow, and `permutation` is
    `PERMUTATION`. The other fields without a description mean the same as in
    `mpiapp.engine.pack.version2.EdgePack`.
    """

    ends: Ends
    left: float
    """The probability `p_left` of a hop to the left, times ``2**32``."""
    permutation: Array
    test: HopTest
    site_factors: Floats
    whole_site_factors: Array
    site: Floats
    bond: Floats
    target: Floats
    pair: Floats
    key: np.uint64
    occupation: Array
    streams: Array
    draws: Array
    draw_words: Array
    offsets: Array
    prepared: Array
    particles: Array
    """Its one row holds the number of particles in each trajectory of an open chain."""
    at_ends: Array
    """The indices of those trials in the current block that attempt an inflow or outflow. They are
    in ascending order, and the value `BLOCK` ends the list."""
    entering: Floats
    """For each trial in `at_ends`: ``ONE`` times the probability that a particle enters, or 0 if
    the trial belongs to an outflow."""


def _write_lane(pack: Any, lane: int, configuration: Array) -> None:
    overwrite(pack, lane, configuration)
    pack.particles[0, lane] = 0
    for m in configuration:
        pack.particles[0, lane] += m


use_plain_storage(ChainPack, write=_write_lane)


def prepare(spec: EnsembleSpec) -> Start:
    system, rates = spec.system, spec.system.rates
    lattice = ends_of(system), system.p_left * 2.0**32, PERMUTATION, hop_test_for(rates)
    shared = *lattice, *site_factor_tables(system), *rates.hop_tables, *rates.target_tables

    def start(seeds: np.random.SeedSequence, starts: Array) -> ChainPack:
        key, random = random_state(seeds)
        block = aligned(4, np.uint32, BLOCK), np.array([-1])
        particles = stored(starts.sum(axis=1, dtype=starts.dtype, keepdims=True))
        ends: tuple[Array, ...] = particles, np.zeros(BLOCK + 1, np.int64), np.zeros(BLOCK)
        return ChainPack(*shared, key, stored(with_reservoir(starts)), *random, *block, *ends)

    return start


@inline
def _draw(pack: Any, block: int) -> None:
    fill(pack.draw_words, pack.streams, 0)


@inline
def _find_sites(pack: Any, block: int) -> None:
    """Turn the random bits of 512 trials into source and target sites, for 32 trials at a time.

    `_find_exactly` handles the inflows, the outflows, and the trials that need more random bits.
    """
    sites, left, found = pack.ends.sites, min(np.int64(pack.left), 2**32 - 1), 0
    for vector in range(VECTORS):
        first, second = load(pack.draws, vector), load(pack.draws, VECTORS + vector)
        third = load(pack.draws, 2 * VECTORS + vector)
        site, unusual = scaled(first, like(first, pack.ends.trials))
        unusual |= bits(site >= sites) | bits(second == left)
        site = minimum(site, sites - 1)
        down, up = around(site, -1, sites + 1), site + 1
        to, behind = where(second < left, down, up), where(second < left, up, down)
        # A trial whose target is its own site changes nothing.
        to = where(to == sites, site, to)
        if len(pack.site_factors):
            site_factors = gather(pack.whole_site_factors, site)
            to = where(third >> 16 < site_factors, to, site)
            unusual |= bits(third >> 16 == site_factors)
        set_edges(pack, vector, site, to, behind, row_bytes(pack.occupation))
        store(pack.offsets, 3 * VECTORS + vector, third & (ONE - 1))
        while rarely(unusual != 0):
            found += _find_exactly(pack, block, LANES * vector + lowest_bit(unusual), found)
            unusual &= unusual - 1
    pack.at_ends[found] = BLOCK


@inline
def _find_exactly(pack: Any, block: int, k: int, found: int) -> int:
    """Find the sites of trial `k` from all its random bits, and not only from the first 32.

    Return 1 if the trial attempts an inflow or an outflow and was added to `at_ends`, and otherwise
    0.
    """
    reservoir, trial = pack.ends.sites, block + k
    site = exact_site(pack, trial, pack.draws[0, k], pack.ends.trials)
    leading, more = np.int64(pack.draws[2, k]) >> 16, extra_bits(pack, trial, SITE_FACTOR)
    if site < reservoir:
        down, up = site - 1 if site else reservoir, site + 1
        goes_left = extra_bits(pack, trial, NEIGHBOUR) < pack.left - pack.draws[1, k]
        to, behind = (down, up) if goes_left else (up, down)
        too_slow = len(pack.site_factors) > 0 and more >= pack.site_factors[site] - leading
        set_edge(pack, k, site, site if too_slow or to == reservoir else to, behind)
        return 0
    is_inflow, site, probability = boundary_trial(pack.ends, site)
    accepted = is_inflow or more < ONE * probability - leading
    set_edge(pack, k, site, reservoir if accepted else site, site - 1 if site else 1)
    pack.at_ends[found], pack.entering[found] = k, ONE * probability if is_inflow else 0.0
    return int(accepted)


@inline
def _trials(pack: Any, block: int, first: int, last: int) -> int:
    occupation, reservoir, entry = pack.occupation, pack.ends.sites, 0
    while pack.at_ends[entry] < first:
        entry += 1
    while first < last:
        k = pack.at_ends[entry]
        is_inflow = k < last and pack.entering[entry] > 0
        hop_trials(pack, block, first, k if is_inflow else min(k + 1, last))
        if is_inflow:
            _enter(pack, block, k, pack.entering[entry])
        else:
            departed = load(occupation, reservoir)
            store(pack.particles, 0, load(pack.particles, 0) - departed)
            store(occupation, reservoir, like(departed, 0))
        first, entry = k + 1, entry + 1
    return 0


@inline
def _enter(pack: Any, block: int, k: int, threshold: float) -> None:
    """Let a particle enter each trajectory with the probability ``threshold / ONE``."""
    x, whole = lane_numbers(pack.permutation, pack.offsets[3, k]), np.int64(threshold)
    lanes, undecided = bits(x < whole), bits(x == whole)
    while rarely(undecided != 0):
        lane = lowest_bit(undecided)
        lanes |= np.int64(extra_bits(pack, block + k, lane) < threshold - whole) << lane
        undecided &= undecided - 1
    site = pack.ends.sites - 1 if pack.offsets[0, k] else 0
    here, particles = load(pack.occupation, site), load(pack.particles, 0)
    stop_if(lanes & bits(particles >= pack.ends.capacity) != 0)
    enters = as_mask(here, lanes)
    store(pack.occupation, site, where(enters, here + 1, here))
    store(pack.particles, 0, where(enters, particles + 1, particles))


implements(advance, ChainPack)(in_blocks(_draw, _find_sites, _trials))
