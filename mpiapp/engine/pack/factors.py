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
    at_most_signed,
    bits,
    less_signed,
    like,
    load,
    lowest_bit,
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
"""The tables divide the values of ``x`` into so many equal cells. More cells would leave fewer
lanes undecided, but would take the place of the occupations in the CPU's first cache."""
MOST_FOR_BYTES = 10_000
"""With more particles at a high density, many sites of a PFSS condensate hold 128 or more."""
EQUAL = 1e-14
"""Factors that differ by less than this differ by rounding alone."""


class Falling(NamedTuple):
    """The test for a zero-range rate that falls with ``m``. Occupations have 8 bits."""

    limits: Array
    """For each cell of ``x``, the largest ``m`` that surely hops, and the largest that might.
    The limit 255 stands for any ``m``. The top bit is flipped for a signed comparison."""


class Steps(NamedTuple):
    """The test for rates like the PFSS's, in which each of the three factors has two values.

    The site's factor is 1 if ``m = 1``, and a bond's factor is 1 if that neighbour holds fewer
    particles. So each ``x`` either lets everything pass, or demands that condition.
    """

    lower_values: tuple[float, float, float]
    """The other value of each factor, times `ONE`."""
    if_below: tuple[int, int, int]
    """The entry of ``pack.conditions`` for an ``x`` below that value. For the site it is the
    largest ``m`` that may hop, and for a bond a bit mask for the neighbour's occupation. Each is
    repeated to fill 32 bits."""
    otherwise: tuple[int, int, int]


class Ranges(NamedTuple):
    """The test for any other factors. Occupations have 16 bits."""

    tables: tuple[Array, ...]
    """For each factor and each cell of ``x``: the first value and the length minus one of the range
    that surely passes, then the same for the range that might. Ranges wrap around at ``2**16``.
    Each number is repeated to fill 32 bits, which the CPU copies into a vector at no cost."""


FactorTest = Falling | Steps | Ranges


def factors_of(system: System) -> tuple[Floats, ...]:
    """Return the table of each factor. Those of the bonds are indexed by ``M + m - neighbour``."""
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
        if steps := _steps(site, factors[1], dtype):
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
    # All occupations from 128 on look alike in 8 bits, so they are undecided if `x` lies among
    # their factors. That must seldom happen in any lane.
    spread = np.ptp(site[128:]) if len(site) > 128 else 0.0
    if (high - low)[:127].max() > 1 / FALLING_CELLS or spread * WIDTH * min(density / 128, 1) > 0.1:
        return None
    cells = np.arange(FALLING_CELLS + 1) / FALLING_CELLS
    sure = np.searchsorted(-low, -cells[1:], side="right")
    possible = np.searchsorted(-high, -cells[:-1], side="left")
    sure = np.where(sure == len(low), 255, np.minimum(sure, 127))
    possible = np.where((possible > 127) | (sure == 255), 255, possible)
    return Falling(np.column_stack([sure, possible]).ravel().astype(np.uint8) ^ np.uint8(128))


def _steps(site: Floats, bond: Floats, dtype: type) -> Steps | None:
    not_lower, lower = np.split(bond[1:], 2)
    deviations = site[1] - 1, site[2:] - site[-1], not_lower - not_lower[0], lower - 1
    if any(np.any(abs(each) > EQUAL) for each in deviations):
        return None
    top = np.iinfo(dtype).max
    ones, largest = (2**32 - 1) // top, (2**32 - 1) // top * (top // 2)
    values = ONE * float(site[-1]), ONE * float(not_lower[0]), ONE * float(not_lower[0])
    return Steps(values, (largest, 0, 0), (ones, 2**32 - 1, 2**32 - 1))


def _ranges(factor: Floats) -> Array:
    """Return the table of `Ranges` for a factor that is given for all values of 16 bits.

    The values are read in a circle that begins at the smallest factor. If the factor has several
    peaks, the sure range covers only the highest, and the possible range covers all.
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
        # An empty range cannot be written down. It becomes the single value 2**15, which is safe
        # because lanes with such large occupations are always undecided.
        start = np.where(before > 0, first + peak + 1 - before, ONE // 2)
        columns += [start, np.where(before > 0, before + after - 2, 0)]
    return np.array(np.column_stack(columns) % ONE * (ONE + 1), np.uint32)


def prepare_block(test: Any, pack: Any, block: int) -> None:
    """Compute what the test needs for the block of trials that starts at the tick `block`."""
    raise NotImplementedError("compiled code only")


def decide_lanes(test: Any, pack: Any, k: Any, sites: ThreeSites) -> tuple[Lanes, Mask]:
    """Return the number of particles, 0 or 1, that hop in each lane, and the undecided lanes.

    The first result has no meaning in an undecided lane. A lane must be undecided if the hop could
    make a stored value overflow, or make it fall below 128 (or 32768) while particles are hidden.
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
    hops = less_signed(below, like(here, test.limits[cell + cell]))
    might_hop = less_signed(below, like(here, test.limits[cell + cell + np.uint64(1)]))
    # `below` is 255 exactly if `here` is 128, so one comparison finds both dangerous values.
    return where(hops, like(here, 1), 0), (hops ^ might_hop) | (maximum(below, ahead) == 255)


@implements(prepare_block, Steps)
def _prepare_steps(test: Any, pack: Any, block: int) -> None:
    for factor in range(3):
        value, if_below = test.lower_values[factor], test.if_below[factor]
        for vector in range(VECTORS):
            x = widen(load(pack.numbers, factor * VECTORS + vector))
            chosen = where(x < int(value), like(x, if_below), test.otherwise[factor])
            store(pack.conditions, factor * VECTORS + vector, chosen)
            borderline = bits(x == int(value))
            while rarely(borderline != 0):
                k = LANES * vector + lowest_bit(borderline)
                if extra_bits(pack, block + k, factor) < value - int(value):
                    pack.conditions[factor, k] = if_below
                borderline &= borderline - 1


@inline
def _condition(pack: Any, factor: int, k: Any, shape: Lanes) -> Lanes:
    return repeat_word(shape, pack.conditions[0, k + np.uint64(factor * BLOCK)])


@implements(decide_lanes, Steps)
def _decide_steps(test: Any, pack: Any, k: Any, sites: ThreeSites) -> tuple[Lanes, Mask]:
    here, ahead, behind = sites
    # A neighbour that need not be lower counts as empty. An empty site still cannot exceed it.
    to_exceed = maximum(ahead & _condition(pack, 1, k, here), behind & _condition(pack, 2, k, here))
    hops = less_signed(to_exceed, here) & at_most_signed(here, _condition(pack, 0, k, here))
    return where(hops, like(here, 1), 0), less_signed(here | ahead | to_exceed, like(here, 0))


@inline
def _beyond(values: Lanes, first: Any, last: Any) -> Lanes:
    return subtract_saturating(values - repeat_word(values, first), repeat_word(values, last))


@inline
def _outside(test: Any, pack: Any, factor: int, k: Any, values: Lanes) -> tuple[Lanes, Lanes]:
    """Return how far `values` lie beyond one factor's sure range, and beyond its possible one."""
    x = np.uint64(pack.numbers[0, k + np.uint64(factor * BLOCK)])
    table, cell = test.tables[factor], x // np.uint64(ONE // RANGE_CELLS)
    sure = _beyond(values, table[cell, 0], table[cell, 1])
    return sure, _beyond(values, table[cell, 2], table[cell, 3])


@implements(decide_lanes, Ranges)
def _decide_ranges(test: Any, pack: Any, k: Any, sites: ThreeSites) -> tuple[Lanes, Mask]:
    # Conditions are integers that are 0 where they hold, since AVX2 is slow with such wide masks.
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
