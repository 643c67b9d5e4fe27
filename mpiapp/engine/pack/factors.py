"""How stream version 3 decides a trial in all lanes, from random numbers that the lanes share.

The probability ``u / u_max`` of a hop is a product of up to three factors, each at most 1: one in
the site's occupation ``m``, and either one in the target's occupation or one for each of the site's
two bonds. Each factor has its own uniform number ``x``, and a particle hops if every ``x`` is below
its factor. Since all lanes share ``x``, the occupations whose factor exceeds ``x`` form the same
range in every lane. So the inner loop only compares occupations with the ends of that range.

Each class here is such a test for one shape of rates. It may leave lanes *undecided*, and the
kernel decides those from the exact tables. So the class changes the speed, but no trajectory.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.interface import implements
from mpiapp.engine.pack.blocks import BLOCK, ONE, VECTORS, extra_bits
from mpiapp.engine.pack.bounds import ThreeSites
from mpiapp.engine.pack.compact import WIDTH
from mpiapp.engine.simd.vector import (
    LANES,
    Lanes,
    Mask,
    as_mask,
    at_most_signed,
    bits,
    less_signed,
    like,
    load,
    maximum,
    minimum,
    rarely,
    repeat_word,
    store,
    subtract_saturating,
    where,
    widen,
)
from mpiapp.jit import inline
from mpiapp.physics.system import System

FALLING_CELLS, RANGE_CELLS = 4096, 1024
"""The tables divide the range of a uniform random number into this many equal cells. With more
cells, fewer hops would need the slow exact test, but the tables would push the occupations out of
the CPU's L1 cache."""
MOST_FOR_BYTES = 10_000
"""The most particles for which a dense system with a bond weight is stored in 8 bits a site. With
more, many sites of the condensate hold 128 or more particles, which needs slower code."""
EQUAL = 1e-14
"""Factors that differ by less than this differ by rounding alone."""


class Falling(NamedTuple):
    """The test for a zero-range rate that falls with ``m``. Occupations have 8 bits."""

    limits: Array
    """For each small interval of the uniform random number, the largest occupation that surely
    hops, and the largest that might. The limit 255 stands for any occupation. The top bit is
    flipped for a signed comparison."""


class TwoValued(NamedTuple):
    """The test for rates like the PFSS's, in which each of the three factors has two values.

    The site's factor is 1 if ``m = 1``, and a bond's factor is 1 if that neighbour holds fewer
    particles. So each ``x`` either lets everything pass, or demands that condition.
    """

    lower_values: tuple[float, float, float]
    """For each of the rate's three factors, the value that it has when it is not 1, times
    ``2**16``."""
    if_below: tuple[int, int, int]
    """For each factor, what a hop requires if the factor's random number is below its entry in
    `lower_values`. The entries are in the form that the inner loop needs. For the site, it is the
    largest occupation that may hop. For the neighbour ahead, it is a bit mask for its occupation.
    Both are repeated to fill 32 bits. For the neighbour behind, it is the least byte offset to
    read, which here points to the empty row after ``pack.occupation``."""
    otherwise: tuple[int, int, int]


class Ranges(NamedTuple):
    """The test for a hop with any rate that `Falling` and `TwoValued` do not cover.

    Occupations have 16 bits.
    """

    tables: tuple[Array, ...]
    """For each factor and each small interval of its random number ``x``, two ranges of
    occupations: where the factor surely exceeds ``x``, and where it might. Each range is given by
    its first value and its length minus one, and wraps around at ``2**16``. Each number is repeated
    to fill 32 bits, which the CPU copies into a vector at no cost."""


FactorTest = Falling | TwoValued | Ranges


def factors_of(system: System) -> tuple[Floats, ...]:
    """Return the tables of the factors whose product is the hop probability ``u / u_max``.

    A bond's table is indexed by ``M + m - n``. Here ``M`` is the largest possible occupation, ``m``
    is the site's occupation and ``n`` the neighbour's.
    """
    rates = system.rates
    site, bond = rates.hop_tables
    if rates.log_target is not None:
        target, _ = rates.target_tables
        return site * target.max(), target / target.max()
    return (site, bond, bond) if rates.bonded else (site,)


def factor_test_for(system: System, factors: tuple[Floats, ...]) -> tuple[FactorTest, type]:
    """Return the fastest test that fits the factors, and the type of its occupations."""
    site, density = factors[0], system.particles / system.sites
    if len(factors) == 1 and (falling := _falling(site, density)):
        return falling, np.uint8
    if len(factors) == 3:
        low = system.max_mass <= MOST_FOR_BYTES or system.max_mass * 500**2 < system.sites**2
        dtype = np.uint8 if low else np.uint16
        if steps := _steps(site, factors[1], dtype, system.sites):
            return steps, dtype
    # A difference is stored as a signed number, so its negative values come after the positive.
    values = np.arange(ONE)
    differences = (values.astype(np.int16) + np.int64(system.max_occupation)).clip(min=1)
    index = differences if len(factors) == 3 else values
    others = [_ranges(table.take(index, mode="clip")) for table in factors[1:2]]
    tables = _ranges(site.take(values, mode="clip")), *others * (len(factors) - 1)
    return Ranges(tables), np.uint16


def _falling(site: Floats, density: float) -> Falling | None:
    low, high = np.minimum.accumulate(site[1:]), np.maximum.accumulate(site[:0:-1])[::-1]
    # Eight bits cannot tell the occupations from 128 on apart. A random number that lies among
    # their hop probabilities therefore needs the slow exact test. Give up if that would be
    # frequent.
    spread = np.ptp(site[128:]) if len(site) > 128 else 0.0
    if (high - low)[:127].max() > 1 / FALLING_CELLS or spread * WIDTH * min(density / 128, 1) > 0.1:
        return None
    cells = np.arange(FALLING_CELLS + 1) / FALLING_CELLS
    sure = np.searchsorted(-low, -cells[1:], side="right")
    possible = np.searchsorted(-high, -cells[:-1], side="left")
    sure = np.where(sure == len(low), 255, np.minimum(sure, 127))
    possible = np.where((possible > 127) | (sure == 255), 255, possible)
    return Falling(np.column_stack([sure, possible]).ravel().astype(np.uint8) ^ np.uint8(128))


def _steps(site: Floats, bond: Floats, dtype: type, sites: int) -> TwoValued | None:
    not_lower, lower = np.split(bond[1:], 2)
    deviations = site[1] - 1, site[2:] - site[-1], not_lower - not_lower[0], lower - 1
    if any(np.any(abs(each) > EQUAL) for each in deviations):
        return None
    top = np.iinfo(dtype).max
    ones, largest = (2**32 - 1) // top, (2**32 - 1) // top * (top // 2)
    values = ONE * float(site[-1]), ONE * float(not_lower[0]), ONE * float(not_lower[0])
    top_bits, empty_row = largest + ones, sites * WIDTH * np.dtype(dtype).itemsize
    return TwoValued(values, (largest, top_bits, empty_row), (ones, 2**32 - 1, 0))


def _ranges(factor: Floats) -> Array:
    """Return the table of `Ranges` for a factor that is given for all values of 16 bits.

    The ranges may wrap around, so the search starts where the factor is smallest. If the factor has
    several peaks, the range in which it surely exceeds the random number covers only the highest.
    The range in which it might do so covers all.
    """
    first = int(factor.argmin())
    circle = np.roll(factor, -first)
    peak, cells = int(circle.argmax()), np.arange(RANGE_CELLS + 1) / RANGE_CELLS
    columns = []
    for sure in (True, False):
        lengths = []
        for side in (circle[peak::-1], circle[peak:]):
            if sure:
                lengths.append(np.searchsorted(-np.minimum.accumulate(side), -cells[1:], "right"))
            else:
                hull = np.maximum.accumulate(side[::-1])[::-1]
                lengths.append(np.searchsorted(-hull, -cells[:-1], "left"))
        before, after = lengths
        # The table cannot express an empty range, so it holds the single value 2**15 instead. That
        # is safe, because such a large occupation always goes to the exact test.
        start = np.where(before > 0, first + peak + 1 - before, ONE // 2)
        columns += [start, np.where(before > 0, before + after - 2, 0)]
    return np.array(np.column_stack(columns) % ONE * (ONE + 1), np.uint32)


def prepare_block(test: Any, pack: Any, block: int) -> None:
    """Compute what the test needs for the block of trials that starts at the tick `block`."""
    raise NotImplementedError("compiled code only")


def decide_lanes(test: Any, pack: Any, k: Any, sites: ThreeSites) -> tuple[Lanes, Mask]:
    """Return the number of particles, 0 or 1, that hop in each trajectory, and a mask.

    The mask marks the *undecided* trajectories, which need the exact test. The first result has no
    meaning for them. A trajectory must be undecided if the hop could make a stored value overflow,
    or make it fall below 128 (or 32768) while further particles are in `Compact.hidden`.
    """
    raise NotImplementedError("compiled code only")


@implements(prepare_block, Falling)
@implements(prepare_block, Ranges)
def _prepare_nothing(test: Any, pack: Any, block: int) -> None:
    pass


@implements(decide_lanes, Falling)
def _decide_falling(test: Any, pack: Any, k: Any, sites: ThreeSites) -> tuple[Lanes, Mask]:
    here, ahead, _ = sites
    cell = np.uint64(pack.numbers[0, k]) // np.uint64(ONE // FALLING_CELLS)
    # This subtracts 1, so that an empty site becomes the largest value, and flips the top bit.
    below = here + 127
    sure = less_signed(below, like(here, test.limits[cell + cell]))
    might_hop = less_signed(below, like(here, test.limits[cell + cell + np.uint64(1)]))
    # A hop from a source at 128 or to a target at 255 needs the exact test, since it leaves the
    # range for large occupations. `below` is 255 when `here` is 128, so one comparison finds both.
    hops = sure & (maximum(below, ahead) != 255)
    return where(sure, like(here, 1), 0), hops ^ might_hop


@implements(prepare_block, TwoValued)
def _prepare_steps(test: Any, pack: Any, block: int) -> None:
    for vector in range(VECTORS):
        store(pack.conditions, vector, _choose(test, pack, block, 0, vector))
        store(pack.conditions, VECTORS + vector, _choose(test, pack, block, 1, vector))
        behind = load(pack.offsets, 2 * VECTORS + vector)
        behind = maximum(behind, _choose(test, pack, block, 2, vector))
        store(pack.offsets, 2 * VECTORS + vector, behind)


@inline
def _choose(test: Any, pack: Any, block: int, factor: int, vector: int) -> Lanes:
    """Return one factor's entry of `if_below` or `otherwise`, for each of 32 trials."""
    value, leading = test.lower_values[factor], load(pack.numbers, factor * VECTORS + vector)
    x = widen(leading)
    if rarely(bits(leading == int(value)) != 0):
        # The leading bits do not decide. Lower them by 1 where the whole number is below `value`.
        passing = 0
        for k in range(LANES):
            if pack.numbers[factor, LANES * vector + k] == int(value):
                passing |= (extra_bits(pack, block + LANES * vector + k, factor) < value % 1) << k
        x = where(as_mask(x, passing), x - 1, x)
    below = less_signed(x, like(x, int(value)))
    return where(below, like(x, test.if_below[factor]), test.otherwise[factor])


@inline
def _condition(pack: Any, factor: int, k: Any, shape: Lanes) -> Lanes:
    return repeat_word(shape, pack.conditions[0, k + np.uint64(factor * BLOCK)])


@implements(decide_lanes, TwoValued)
def _decide_steps(test: Any, pack: Any, k: Any, sites: ThreeSites) -> tuple[Lanes, Mask]:
    here, ahead, behind = sites
    # If the rate does not demand that a neighbour holds fewer particles, that neighbour counts as
    # empty. An empty site then still cannot hop, because it does not exceed 0. The mask always
    # keeps the top bit of `ahead`, so a target that could overflow makes the lane undecided.
    to_exceed = maximum(ahead & _condition(pack, 1, k, here), behind)
    hops = less_signed(to_exceed, here) & at_most_signed(here, _condition(pack, 0, k, here))
    return where(hops, like(here, 1), 0), less_signed(here | to_exceed, like(here, 0))


@inline
def _beyond(values: Lanes, first: Any, last: Any) -> Lanes:
    return subtract_saturating(values - repeat_word(values, first), repeat_word(values, last))


@inline
def _outside(test: Any, pack: Any, factor: int, k: Any, values: Lanes) -> tuple[Lanes, Lanes]:
    """Return how far `values` lie outside two ranges, or 0 where they lie inside.

    In the first range, this factor of the rate surely exceeds trial `k`'s random number. In the
    second, it might.
    """
    x = np.uint64(pack.numbers[0, k + np.uint64(factor * BLOCK)])
    table, cell = test.tables[factor], x // np.uint64(ONE // RANGE_CELLS)
    sure = _beyond(values, table[cell, 0], table[cell, 1])
    return sure, _beyond(values, table[cell, 2], table[cell, 3])


@implements(decide_lanes, Ranges)
def _decide_ranges(test: Any, pack: Any, k: Any, sites: ThreeSites) -> tuple[Lanes, Mask]:
    # Each condition is an integer that is 0 where it holds, since AVX2 is slow with vectors of
    # truth values.
    here, ahead, behind = sites
    not_sure, not_possible = _outside(test, pack, 0, k, here)
    involved, factors = here | ahead, len(test.tables)
    for factor in range(1, factors):
        values = ahead if factors == 2 else here - (ahead if factor == 1 else behind)
        beyond_sure, beyond_possible = _outside(test, pack, factor, k, values)
        not_sure, not_possible = not_sure | beyond_sure, not_possible | beyond_possible
    if factors == 3:
        involved = involved | behind
    stays = minimum(not_sure, 1)
    return stays ^ 1, (subtract_saturating(stays, not_possible) | (involved >> 15)) != 0
