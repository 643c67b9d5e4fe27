"""How stream version 3 stores its 64 trajectories, which are called *lanes*.

The occupations are small integers, and each lane is translated around the lattice.

The inner loop works on ``occupation[row, lane]``, whose entries usually have 8 bits. A value below
128 is the true occupation. A larger one may be incomplete: the rest of the particles is then kept
in `hidden`, and the true occupation is the sum of both. The inner loop leaves a trial to slower
code before a value could overflow, or could fall below 128 while particles are still hidden. That
code calls `put`, which resets the value to 192, so that it can again move far in both directions.
With entries of 16 bits, the same holds with 32768 and 49152.

All lanes get the same random numbers, which would soon make their configurations equal. So
`shift` moves a random half of the lanes by a random translation of the lattice. That changes no
rate, and afterwards each trial acts on unrelated sites of the two halves.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.droplets import find_largest, find_two_largest, fullest_site
from mpiapp.engine.pack import triggers
from mpiapp.engine.pack.triggers import Triggers
from mpiapp.engine.simd.vector import (
    LANES,
    Lanes,
    aligned,
    as_mask,
    bits,
    convert_for,
    like,
    load,
    load_64_at,
    load_at,
    lowest_bit,
    minimum,
    never_inline,
    store,
    store_at,
    subtract_saturating,
    where,
)
from mpiapp.engine.simd.vector import row_bytes as vector_bytes
from mpiapp.engine.streams import splitmix64
from mpiapp.jit import inline, subroutine
from mpiapp.physics.droplets import largest_droplet
from mpiapp.physics.sfc64 import unit

WIDTH = 64
"""The number of trajectories that are advanced together."""
FIRST_SHIFTS = 8
"""The number of random translations before the first hop. They make trajectories differ even if all
start from the same configuration."""
LONGEST_INTERVAL = 16
"""The most sweeps between two random translations (shifts) of the trajectories. The interval starts
at one sweep, and doubles after every 16 shifts, because quantities at early times are the most
sensitive to shared random numbers."""


class Compact(NamedTuple):
    shape: tuple[int, int, int]
    """The sides of the lattice, with leading ones if it has fewer than three dimensions."""
    key: np.uint64
    """The seed of the random numbers that translate the trajectories."""
    occupation: Array
    """``[row, lane]``: the stored occupations. Each trajectory (lane) is translated around the
    lattice, so one row holds a different site of each. One more row follows in memory and stays
    empty. A trial reads it in place of a neighbour whose occupation does not matter."""
    hidden: Array
    """``[lane, site]``: the particles that do not fit in the small integers of `occupation`. It is
    indexed by the untranslated site, so a translation need not move it."""
    triggers: Triggers | None
    """The occupation at which each trajectory interrupts the kernel, if the batch uses that."""
    origin: Array
    """``[axis, lane]``: how far each trajectory is translated. Adding this to the coordinates of a
    row of `occupation` gives those of the trajectory's site."""
    shifts: Array
    """The number of random translations so far, and the time of the next one in trials."""
    empty: Array
    """One integer, with a bit set for each of the 64 trajectories that holds no particles."""
    spare: Array
    """Scratch space with the shape of `occupation`."""
    rows: Array
    """Scratch space for a row number for each site."""
    configuration: Array
    """Scratch space for the complete occupations of one trajectory."""


def compact(
    starts: Array, shape: tuple[int, ...], dtype: type, key: np.uint64, has_triggers: bool
) -> Compact:
    """Store ``starts[lane, site]`` in integers of the type `dtype`."""
    sites, reset = starts.shape[1], 3 << (8 * np.dtype(dtype).itemsize - 2)
    occupation, hidden = (
        aligned(sites + 1, dtype, WIDTH)[:sites],
        aligned(WIDTH, starts.dtype.type, _padded(sites)),
    )
    visible = np.minimum(starts, reset)
    occupation[:], hidden[:, :sites] = visible.T, starts - visible
    counters = np.zeros((3, WIDTH), np.int64), np.zeros(2, np.int64), np.zeros(1, np.int64)
    scratch = aligned(sites, dtype, WIDTH), np.zeros(sites, np.uint32), np.zeros_like(starts[0])
    sides = (1, 1, *shape)
    stored = occupation, hidden, triggers.triggers_for(WIDTH) if has_triggers else None
    return Compact((sides[-3], sides[-2], sides[-1]), key, *stored, *counters, *scratch)


def _padded(sites: int) -> int:
    """Round the number of sites up to a multiple of the 32 elements in a vector."""
    return sites + -sites % LANES


@inline
def overflow_threshold(lanes: Any) -> Any:
    """Return the smallest stored value for which a site may hold more particles than that value.

    It is 128 for entries of 8 bits. The further particles are counted in ``lanes.hidden``.
    """
    return 1 << (8 * vector_bytes(lanes.occupation) // LANES - 1)


@inline
def row_bytes(lanes: Any) -> Any:
    return WIDTH // LANES * vector_bytes(lanes.occupation)


@inline
def _load_row(lanes: Any, row: Any) -> Lanes:
    return load_64_at(lanes.occupation, row * row_bytes(lanes))


@inline
def _load_wide_row(lanes: Any, row: Any) -> Lanes:
    """Load one site of each trajectory, in integers that can hold the mass of any droplet."""
    return convert_for(lanes.hidden, _load_row(lanes, row))


@inline
def _wrapped(coordinate: Any, side: Any) -> Any:
    """Return ``coordinate % side``, if the coordinate is less than one side out of range."""
    return coordinate + side * (coordinate < 0) - side * (coordinate >= side)


@inline
def _translated(lanes: Any, index: int, lane: int, sign: int) -> int:
    """Convert between a row of the stored array and a site of the translated trajectory `lane`.

    If `sign` is 1, `index` is a row and the result is a site. If it is -1, the reverse holds.
    """
    if lanes.shape[1] == 1:
        # Conditions call this very often, so it tests only one end where `_wrapped` tests both.
        side, origin = lanes.shape[2], lanes.origin[2, np.uint64(lane)]
        moved = index - origin if sign < 0 else index + origin - side
        return int(moved + side * (moved < 0))
    return _translated_on_grid(lanes, index, lane, sign)


@subroutine
def _translated_on_grid(lanes: Any, index: int, lane: int, sign: int) -> int:
    never_inline()
    (first, second, third), origin = lanes.shape, lanes.origin
    rest, k = divmod(index, third)
    i, j = divmod(rest, second)
    i, j = _wrapped(i + sign * origin[0, lane], first), _wrapped(j + sign * origin[1, lane], second)
    return int((i * second + j) * third + _wrapped(k + sign * origin[2, lane], third))


@subroutine
def _translate_all(lanes: Any, by_first: int, by_second: int, by_third: int) -> None:
    """Set ``lanes.rows[s]`` to the index that a translation by this vector takes ``s`` to."""
    (first, second, third), rows = lanes.shape, lanes.rows
    split = third - _wrapped(by_third, third)  # From this coordinate on, the last axis wraps.
    for i in range(first):
        for j in range(second):
            line = (i * second + j) * third
            moved = _wrapped(i + by_first, first) * second + _wrapped(j + by_second, second)
            for k in range(split):
                rows[np.uint64(line + k)] = (moved + 1) * third - split + k
            for k in range(split, third):
                rows[np.uint64(line + k)] = moved * third - split + k


@inline
def get(lanes: Any, row: int, lane: int) -> Any:
    """Return the occupation in one row of the trajectory `lane`, including `hidden` particles."""
    value = np.int64(lanes.occupation[row, lane])
    if value < overflow_threshold(lanes):
        return value
    return value + lanes.hidden[lane, _translated(lanes, row, lane, 1)]


@inline
def at_site(lanes: Any, site: int, lane: int) -> Any:
    """Return the complete occupation of an untranslated site of the trajectory `lane`."""
    row, column = np.uint64(_translated(lanes, site, lane, -1)), np.uint64(lane)
    value = np.int64(lanes.occupation[row, column])
    if value < overflow_threshold(lanes):  # This saves reading `hidden`.
        return value
    return value + lanes.hidden[column, np.uint64(site)]


@inline
def put(lanes: Any, row: int, lane: int, m: int) -> None:
    """Set the occupation in one row of the trajectory `lane` to `m`.

    The particles that the small stored integer should not hold go into ``lanes.hidden``. Close to
    a trigger's level, the stored integer gets more than 192 of them; see `triggers`.
    """
    visible = min(m, 3 * overflow_threshold(lanes) // 2)
    visible = max(visible, m - triggers.most_hidden(lanes.triggers, lane))
    if max(m, lanes.occupation[row, lane]) >= overflow_threshold(lanes):
        lanes.hidden[lane, _translated(lanes, row, lane, 1)] = m - visible
    lanes.occupation[row, lane] = visible


@inline
def set_trigger(lanes: Any, lane: int, level: int) -> bool:
    """Implement `interface.set_trigger`.

    If a site has more particles in `hidden` than this trigger allows, `put` moves them to its byte.
    """
    if not triggers.set_level(lanes.triggers, lane, level):
        return False
    for site in range(len(lanes.occupation)):
        if lanes.hidden[lane, site] > triggers.most_hidden(lanes.triggers, lane):
            put(lanes, _translated(lanes, site, lane, -1), lane, at_site(lanes, site, lane))
    return True


@subroutine
def shift(lanes: Any) -> None:
    """Translate a random half of the trajectories by one random vector, and schedule the next."""
    count, sites, shape = lanes.shifts[0], len(lanes.occupation), lanes.shape
    by = (
        int(unit(splitmix64(lanes.key, 4 * count)) * shape[0]),
        int(unit(splitmix64(lanes.key, 4 * count + 1)) * shape[1]),
        int(unit(splitmix64(lanes.key, 4 * count + 2)) * shape[2]),
    )
    chosen = np.int64(splitmix64(lanes.key, 4 * count + 3))
    _translate_all(lanes, *by)
    # This has all bits set in the chosen lanes. A mask would be slow here with AVX2.
    moves = where(as_mask(_load_row(lanes, 0), chosen), like(_load_row(lanes, 0), -1), 0)
    for row in range(sites):
        moved = minimum(_load_row(lanes, lanes.rows[np.uint64(row)]), moves)
        kept = subtract_saturating(_load_row(lanes, row), moves)
        store_at(lanes.spare, row * row_bytes(lanes), moved | kept)
    for offset in range(0, sites * row_bytes(lanes), row_bytes(lanes)):
        store_at(lanes.occupation, offset, load_64_at(lanes.spare, offset))
    for axis in range(3):
        for lane in range(WIDTH if by[axis] else 0):
            origin = lanes.origin[axis, lane] + by[axis] * (chosen >> lane & 1)
            lanes.origin[axis, lane] = _wrapped(origin, shape[axis])
    lanes.shifts[0] = count + 1
    if count >= FIRST_SHIFTS:
        lanes.shifts[1] += sites * min(1 << min((count - FIRST_SHIFTS) // 16, 8), LONGEST_INTERVAL)


@subroutine
def read(lanes: Any, lane: int, configuration: Array) -> None:
    """Copy the complete occupations of one trajectory into `configuration`, untranslated."""
    origin = lanes.origin
    _translate_all(lanes, -origin[0, lane], -origin[1, lane], -origin[2, lane])
    for site in range(np.uint64(len(configuration))):
        configuration[site] = lanes.occupation[lanes.rows[site], lane] + lanes.hidden[lane, site]


@subroutine
def write(lanes: Any, lane: int, configuration: Array) -> None:
    """Replace the occupations of one trajectory. They are stored with its present translation."""
    origin, occupied = lanes.origin, False
    _translate_all(lanes, -origin[0, lane], -origin[1, lane], -origin[2, lane])
    for site in range(np.uint64(len(configuration))):
        visible = min(np.int64(configuration[site]), 3 * overflow_threshold(lanes) // 2)
        lanes.occupation[lanes.rows[site], lane] = visible
        lanes.hidden[lane, site] = configuration[site] - visible
        occupied |= bool(visible)
    triggers.set_level(lanes.triggers, lane, triggers.OFF)
    lanes.empty[0] = lanes.empty[0] & ~(1 << lane) | (0 if occupied else 1 << lane)


@inline
def upper_half_is_empty(lanes: Any) -> Any:
    """Whether only the first 32 of the 64 trajectories hold particles.

    That happens near the end of a batch that records only first passages.
    """
    return lanes.empty[0] >> LANES == -1


@subroutine
def read_rows(lanes: Any, group: int, out: Array) -> None:
    """Copy the complete occupations of 32 trajectories into `out`, leaving them translated."""
    for row in range(len(out)):
        values = load_at(lanes.occupation, (2 * row + group) * row_bytes(lanes) // 2)
        store(out, row, convert_for(out, values))
        large = bits(values >= overflow_threshold(lanes))
        while large:
            out[row, lowest_bit(large)] = get(lanes, row, LANES * group + lowest_bit(large))
            large &= large - 1


@inline
def _load_half_row(lanes: Any, row: Any) -> Lanes:
    return load_at(lanes.occupation, row * row_bytes(lanes))


@inline
def _load_wide_half_row(lanes: Any, row: Any) -> Lanes:
    return convert_for(lanes.hidden, _load_half_row(lanes, row))


@inline
def _visible_masses(
    lanes: Any, load_row: Any, load_wide: Any, floor: int, wanted: int, masses: Array
) -> Any:
    """Find each trajectory's largest droplet from the small stored integers alone.

    Return an integer with a bit set for each trajectory whose result may be too low, because
    further particles may be in ``lanes.hidden``.
    """
    sites = len(lanes.occupation)
    large = overflow_threshold(lanes)
    # Adding up droplets in the small integers is faster, but right only for small masses. It is
    # tried if the masses were small at the last check.
    if 0 < floor < large and not wanted & bits(load_64_at(masses, 0) >= large):
        largest = find_largest(lanes, load_row, sites, floor)
        store_at(masses, 0, convert_for(masses, largest))
        if not wanted & bits(largest >= large):
            return 0
    if floor:
        store_at(masses, 0, find_largest(lanes, load_wide, sites, floor))
    fullest = fullest_site(lanes, load_row, sites)
    if not floor:
        store_at(masses, 0, convert_for(masses, fullest))
    return wanted & bits(fullest >= large)


@inline
def find_largest_masses(lanes: Any, floor: int, wanted: int, masses: Array) -> None:
    """Put the mass of each trajectory's largest droplet into `masses`.

    This implements `interface.largest_masses`. Trajectories whose occupations may not fit the small
    stored integers are handled one by one.
    """
    if wanted >> LANES:
        large = _visible_masses(lanes, _load_row, _load_wide_row, floor, wanted, masses)
    else:
        large = _visible_masses(lanes, _load_half_row, _load_wide_half_row, floor, wanted, masses)
    while large:
        place = divmod(lowest_bit(large), LANES)
        masses[place] = _true_largest(lanes, floor, lowest_bit(large), masses[place])
        large &= large - 1


@subroutine
def _true_largest(lanes: Any, floor: int, lane: int, visible: int) -> int:
    """Return the mass of one trajectory's largest droplet.

    `visible` is the result that leaves out the particles in ``lanes.hidden``.
    """
    if floor:
        read(lanes, lane, lanes.configuration)
        return largest_droplet(lanes.configuration, floor)[0]
    best, vectors = np.int64(visible), lanes.hidden.shape[1] // LANES
    for vector in range(vectors):
        found = bits(load(lanes.hidden, lane * vectors + vector) != 0)
        while found:
            site = LANES * vector + lowest_bit(found)
            best = max(best, at_site(lanes, site, lane))
            found &= found - 1
    return int(best)


@inline
def find_second_masses(lanes: Any, floor: int, wanted: int, masses: Array) -> Any:
    """Implement `interface.second_masses`.

    If droplets cover several sites, this skips the trajectories that may have an occupation too
    large for the small stored integers.
    """
    sites, threshold = len(lanes.occupation), overflow_threshold(lanes)
    if floor:
        store_at(masses, 0, find_two_largest(lanes, _load_wide_row, sites, floor)[1])
        return bits(fullest_site(lanes, _load_row, sites) >= threshold)
    best, second = find_two_largest(lanes, _load_row, sites, 0)
    store_at(masses, 0, convert_for(masses, second))
    # If only the fullest site is large, the stored values of all other sites are complete.
    large = wanted & bits(second >= threshold)
    store_at(lanes.spare, 0, best)
    while large:
        lane = lowest_bit(large)
        place = divmod(lane, LANES)
        stored: Any = np.int64(lanes.spare[0, lane]), np.int64(masses[place])
        masses[place] = _true_second(lanes, lane, *stored)
        large &= large - 1
    return 0


@subroutine
def _true_second(lanes: Any, lane: int, first: int, other: int) -> int:
    """Return one trajectory's second largest occupation, from its two largest stored values.

    These are `first` and `other`. A site with further particles in ``lanes.hidden`` may be fuller
    than its stored value says, so all such sites are examined too.
    """
    best, second, vectors = 0, 0, lanes.hidden.shape[1] // LANES
    for vector in range(vectors):
        found = bits(load(lanes.hidden, lane * vectors + vector) != 0)
        while found:
            site = LANES * vector + lowest_bit(found)
            m = at_site(lanes, site, lane)
            best, second = max(best, m), max(second, min(best, m))
            # This site is counted now, so its stored value must not count again.
            if m - lanes.hidden[lane, site] == first:
                first = 0
            elif m - lanes.hidden[lane, site] == other:
                other = 0
            found &= found - 1
    for m in (first, other):
        best, second = max(best, m), max(second, min(best, m))
    return int(second)
