"""The pack engine, stream version 3: 64 trajectories share each whole trial.

A trial draws a directed edge, and one uniform number for each factor of the rate (see `factors`).
All lanes use the same edge and the same numbers. Each lane by itself still sees independent,
uniform trials, so each is an exact trajectory. `compact` keeps the lanes nearly independent of each
other by shifting them around the lattice, so this kernel needs a lattice whose sites are all alike.

docs/pack-engine.md works through one trial, and tests/engine/reference.py defines the same
trajectories in plain Python.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine import interface
from mpiapp.engine.interface import Start, implements
from mpiapp.engine.pack import compact, triggers
from mpiapp.engine.pack.blocks import (
    AHEAD,
    BEHIND,
    BLOCK,
    ONE,
    VECTORS,
    exceeds_cache,
    extra_bits,
    fill,
    in_blocks,
    prefetch,
)
from mpiapp.engine.pack.compact import Compact
from mpiapp.engine.pack.edges import (
    Geometry,
    draw_edges,
    exact_edge,
    geometry_of,
    set_edge,
    set_edges,
)
from mpiapp.engine.pack.factors import (
    FactorTest,
    Falling,
    decide_lanes,
    factor_test_for,
    factors_of,
    prepare_block,
)
from mpiapp.engine.simd.vector import (
    LANES,
    WORDS,
    add_saturating,
    aligned,
    bits,
    like,
    load_64_at,
    load_at,
    lowest_bit,
    never_inline,
    rarely,
    store_at,
    where,
)
from mpiapp.engine.streams import sfc64_states
from mpiapp.jit import inline, subroutine

SAVED = ("occupation", "hidden", "origin", "shifts", "empty", "streams", "draw_words")
UNROLLED = np.uint64(4)
"""The inner loop is unrolled: it performs this many trials between two tests for its end."""


class SharedPack(NamedTuple):
    test: FactorTest
    factors: tuple[Floats, ...]
    geometry: Geometry
    key: np.uint64
    """The seed of `extra_bits`. A random number is drawn with only 16 or 32 bits at first, and gets
    more from there if those do not decide its trial."""
    lanes: Compact
    occupation: Array
    """This field and the next four are the arrays of `lanes` that checkpoints hold."""
    hidden: Array
    origin: Array
    shifts: Array
    empty: Array
    streams: Array
    draw_words: Array
    """The random bits of the current block. `draws` and `numbers` are views of its two parts."""
    draws: Array
    """``[0, k]`` and ``[1, k]``: 32 bits each for the site and the neighbour of trial ``k``."""
    numbers: Array
    """``[factor, k]``: the leading 16 bits of the uniform number for that factor."""
    conditions: Array
    """``[factor, k]``: scratch space for `test`."""
    offsets: Array
    prepared: Array
    """The number of the first trial in the block whose sites are in `offsets`, as an array of
    one."""


def prepare(spec: EnsembleSpec) -> Start:
    system, factors = spec.system, factors_of(spec.system)
    (test, dtype), geometry = factor_test_for(system, factors), geometry_of(system)
    # Any permutation is a symmetry of the complete graph, so it can be shifted like a ring.
    shape = system.lattice.shape(system.sites) or (system.sites,)
    # Triggers slow the inner loop a little, so they are used only where they save many passage
    # checks. A batch with curves takes few checks anyway, and one with conditions cannot skip any.
    only_levels = not (spec.sampling.curves or spec.sampling.conditions)
    has_triggers = only_levels and isinstance(test, Falling) and not system.droplet_floor

    def start(seeds: np.random.SeedSequence, starts: Array) -> SharedPack:
        words = seeds.generate_state(26, np.uint64)
        lanes = compact.compact(starts, shape, dtype, words[25], has_triggers)
        streams = aligned(4, np.uint64, WORDS)
        streams[:] = sfc64_states(words[:24].reshape(3, WORDS))
        random = aligned(4 + len(factors), np.uint16, BLOCK)
        return SharedPack(
            test, factors, geometry, words[24],
            lanes, lanes.occupation, lanes.hidden, lanes.origin, lanes.shifts, lanes.empty, streams,
            draw_words=random.view(np.uint64).reshape(-1, WORDS),
            draws=random[:4].view(np.uint32).reshape(2, BLOCK),
            numbers=random[4:],
            conditions=aligned(2, np.uint32, BLOCK),
            offsets=aligned(3, np.uint32, BLOCK),
            prepared=np.array([-1]),
        )  # fmt: skip

    return start


@inline
def _draw(pack: Any, block: int) -> None:
    fill(pack.draw_words, pack.streams, 0)


@inline
def _find_sites(pack: Any, block: int) -> None:
    for vector in range(VECTORS):
        site, to, behind, borderline = draw_edges(pack, vector)
        set_edges(pack, vector, site, to, behind, compact.row_bytes(pack.lanes))
        while rarely(borderline != 0):
            k = LANES * vector + lowest_bit(borderline)
            set_edge(pack, k, *exact_edge(pack, block, k))
            borderline &= borderline - 1
    prepare_block(pack.test, pack, block)


@inline
def _trials(pack: Any, block: int, first: int, last: int) -> Any:
    k = first
    while k < last:
        while pack.shifts[1] == block + k:
            compact.shift(pack.lanes)
        end = min(last, pack.shifts[1] - block)
        if compact.upper_half_is_empty(pack.lanes):
            k = _run_32_lanes(pack, k, end)
        else:
            k = _run_64_lanes(pack, k, end)
        if k < end:
            _finish_trial(pack, block, k)
            k += 1
            if triggers.has_fired(pack.lanes.triggers):
                return k
    return 0


@inline
def _edge(pack: Any, k: Any) -> tuple[Any, Any]:
    """Return the byte offsets of trial `k`'s site and of its target."""
    return pack.offsets[0, k], pack.offsets[0, k + AHEAD]


@inline
def _sites(pack: Any, load: Any, k: Any, edge: Any) -> Any:
    """Load the occupations of trial `k`'s site, and of its neighbours ahead and behind."""
    here, ahead = load(pack.occupation, edge[0]), load(pack.occupation, edge[1])
    return here, ahead, load(pack.occupation, pack.offsets[0, k + BEHIND])


@inline
def _decide(pack: Any, margins: Any, k: Any, sites: Any) -> Any:
    """Call `decide_lanes`, but also leave a hop undecided if it could fire a trigger.

    The margins change no rate, since only rates that do not depend on the target have triggers.
    """
    here, ahead, behind = sites
    return decide_lanes(pack.test, pack, k, (here, add_saturating(ahead, margins), behind))


@inline
def _hop(pack: Any, edge: Any, sites: Any, hops: Any) -> None:
    """Move ``hops[lane]`` particles along `edge`."""
    here, ahead, _ = sites
    store_at(pack.occupation, edge[0], here - hops)
    store_at(pack.occupation, edge[1], ahead + hops)


@inline
def _fast_trial(pack: Any, load: Any, margins: Any, k: Any) -> bool:
    """Perform trial `k` and return true, unless it needs the exact test in some trajectory."""
    edge = _edge(pack, k)
    sites = _sites(pack, load, k, edge)
    hops, undecided = _decide(pack, margins, k, sites)
    if rarely(bits(undecided) != 0):
        return False
    _hop(pack, edge, sites, hops)
    return True


@inline
def _until_undecided(pack: Any, load: Any, first: int, end: int) -> Any:
    """Perform trials until one needs the exact test. Return its index, or `end` if none does.

    This is the inner loop. `load` reads a site in all 64 trajectories, or only in the first 32.
    """
    large, k = exceeds_cache(pack.occupation), np.uint64(first)
    margins = triggers.load_margins(pack.lanes.triggers, load, pack.occupation)
    while not large and k + UNROLLED <= np.uint64(end):
        for _ in range(UNROLLED):
            if not _fast_trial(pack, load, margins, k):
                return np.int64(k)
            k += np.uint64(1)
    while k < np.uint64(end):
        if large:
            prefetch(pack.occupation, pack.offsets, k)
        if not _fast_trial(pack, load, margins, k):
            break
        k += np.uint64(1)
    return np.int64(k)


@subroutine
def _run_64_lanes(pack: Any, first: int, end: int) -> Any:
    never_inline()
    return _until_undecided(pack, load_64_at, first, end)


@subroutine
def _run_32_lanes(pack: Any, first: int, end: int) -> Any:
    never_inline()
    return _until_undecided(pack, load_at, first, end)


@inline
def _finish_trial(pack: Any, block: int, k: int) -> None:
    """Perform trial `k`, using the exact rates in each trajectory that the fast test leaves
    open."""
    edge = _edge(pack, np.uint64(k))
    sites = _sites(pack, load_64_at, np.uint64(k), edge)
    margins = triggers.load_margins(pack.lanes.triggers, load_64_at, pack.occupation)
    hops, undecided = _decide(pack, margins, np.uint64(k), sites)
    lanes = bits(undecided)
    _hop(pack, edge, sites, where(undecided, like(hops, 0), hops))
    row = compact.row_bytes(pack.lanes)
    rows = pack.offsets[0, k] // row, pack.offsets[1, k] // row, pack.offsets[2, k] // row
    while lanes:
        _decide_exactly(pack, block, k, rows, lowest_bit(lanes))
        lanes &= lanes - 1


@inline
def _decide_exactly(pack: Any, block: int, k: int, rows: Any, lane: int) -> None:
    """Perform trial `k` in one trajectory from the exact rates. The fast tests must agree."""
    here, ahead, behind = rows
    m, n = compact.get(pack.lanes, here, lane), compact.get(pack.lanes, ahead, lane)
    hops = _passes(pack, block, k, 0, m)
    if len(pack.factors) == 2:
        hops = hops and _passes(pack, block, k, 1, n)
    if len(pack.factors) == 3:
        centre = len(pack.factors[0]) - 1 + m
        hops = hops and _passes(pack, block, k, 1, centre - n)
        hops = hops and _passes(pack, block, k, 2, centre - compact.get(pack.lanes, behind, lane))
    if hops:
        triggers.fire_at(pack.lanes.triggers, lane, n + 1)
        compact.put(pack.lanes, here, lane, m - 1)
        compact.put(pack.lanes, ahead, lane, n + 1)


@inline
def _passes(pack: Any, block: int, k: int, factor: int, index: int) -> Any:
    """Return whether trial `k`'s uniform number for one factor of the rate is below that factor.

    `index` selects the factor's value from its table.
    """
    margin = ONE * pack.factors[factor][index] - pack.numbers[factor, k]
    return margin >= 1 or (margin > 0 and extra_bits(pack, block + k, factor) < margin)


implements(interface.advance, SharedPack)(in_blocks(_draw, _find_sites, _trials))


@implements(interface.read_lane, SharedPack)
def _read_lane(pack: Any, lane: int, configuration: Array, undo_shifts: bool) -> None:
    compact.read(pack.lanes, lane, configuration)


@implements(interface.write_lane, SharedPack)
def _write_lane(pack: Any, lane: int, configuration: Array) -> None:
    compact.write(pack.lanes, lane, configuration)


@implements(interface.read_group, SharedPack)
def _read_group(pack: Any, group: int, occupation: Array) -> None:
    compact.read_rows(pack.lanes, group, occupation)


@implements(interface.largest_masses, SharedPack)
def _largest_masses(pack: Any, floor: int, wanted: int, masses: Array) -> None:
    compact.find_largest_masses(pack.lanes, floor, wanted, masses)


@implements(interface.set_trigger, SharedPack)
def _set_trigger(pack: Any, lane: int, level: int) -> bool:
    return compact.set_trigger(pack.lanes, lane, level)


@implements(interface.take_fired, SharedPack)
def _take_fired(pack: Any) -> Any:
    return triggers.take(pack.lanes.triggers)


@implements(interface.second_masses, SharedPack)
def _second_masses(pack: Any, floor: int, wanted: int, masses: Array) -> Any:
    return compact.find_second_masses(pack.lanes, floor, wanted, masses)


@implements(interface.occupation_at, SharedPack)
def _occupation_at(pack: Any, lane: int, site: int) -> Any:
    return compact.at_site(pack.lanes, site, lane)
