"""Find the droplets of all 32 lanes at once. `physics.droplets` says what a droplet is."""

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.simd.vector import (
    Lanes,
    Mask,
    bits,
    count_bits,
    like,
    load,
    lowest_bit,
    maximum,
    store,
    where,
)
from mpiapp.jit import inline, subroutine

SMALL = 4
"""Most droplets are this small, and are counted for all lanes at once."""


@inline
def _across_seam(occupation: Array, floor: int) -> tuple[Lanes, Mask]:
    """The mass that a droplet brings over the seam to site 0, and the lanes without a gap."""
    mass = like(load(occupation, 0), 0)
    unbroken = mass == 0
    for site in range(len(occupation) - 1, -1, -1):
        m = load(occupation, site)
        unbroken = unbroken & (m >= floor)
        if not bits(unbroken):
            break
        mass = where(unbroken, mass + m, mass)
    return where(unbroken, like(mass, 0), mass), unbroken


@subroutine
def find_largest(occupation: Array, floor: int, largest: Array) -> None:
    """Put the mass of each lane's largest droplet into the row `largest`."""
    best = like(load(occupation, 0), 0)
    if floor == 0:
        # Four sites at a time, since each maximum would otherwise wait for the one before.
        for site in range(len(occupation) % 4):
            best = maximum(best, load(occupation, site))
        for site in range(len(occupation) % 4, len(occupation), 4):
            first = maximum(load(occupation, site), load(occupation, site + 1))
            second = maximum(load(occupation, site + 2), load(occupation, site + 3))
            best = maximum(best, maximum(first, second))
    else:
        mass, _ = _across_seam(occupation, floor)
        for site in range(len(occupation)):
            m = load(occupation, site)
            mass = where(m >= floor, mass + m, 0)
            best = maximum(best, mass)
    store(largest, 0, best)


@inline
def _tally(
    masses: Lanes, least: Array, rung: Array, counts: Array, rungs: Array, row: Array
) -> None:
    for k in range(len(least)):
        count = load(counts, k)
        store(counts, k, where(masses >= least[k], count + 1, count))
    for mass in range(1, SMALL + 1):
        rungs[rung[mass]] += count_bits(bits(masses == mass))
    lanes = bits(masses > SMALL)
    store(row, 0, masses)
    while lanes:
        rungs[rung[row[0, np.uint64(lowest_bit(lanes))]]] += 1
        lanes &= lanes - 1


@subroutine
def count_droplets(
    occupation: Array,
    floor: int,
    least: Array,
    rung: Array,
    counts: Array,
    rungs: Array,
    row: Array,
) -> None:
    """Count each lane's droplets of at least ``least[k] >= 1`` into ``counts[k]``.

    Also adds one to ``rungs[rung[mass]]`` for every droplet of every lane. `row` is scratch.
    """
    zero = like(load(occupation, 0), 0)
    for k in range(len(least)):
        store(counts, k, zero)
    if floor == 0:
        for site in range(len(occupation)):
            _tally(load(occupation, site), least, rung, counts, rungs, row)
        return
    mass, unbroken = _across_seam(occupation, floor)
    for site in range(len(occupation)):
        m = load(occupation, site)
        _tally(where(m < floor, mass, 0), least, rung, counts, rungs, row)
        mass = where(m >= floor, mass + m, 0)
    _tally(where(unbroken, mass, 0), least, rung, counts, rungs, row)
