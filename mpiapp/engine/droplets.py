"""Find the droplets in many trajectories at once, each in one element (lane) of a vector.

`mpiapp.physics.droplets` says what a droplet is.

If `floor` is 0, each occupied site is a droplet. Otherwise a droplet is a stretch of neighbouring
sites on a ring that each hold at least `floor` particles.

Kernels store their lanes in different ways. So some functions take the storage as `source`, with
a function ``load_row(source, site)`` that returns the occupation of that site in every lane.
"""

from typing import Any

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.simd.vector import (
    Lanes,
    Mask,
    add_saturating,
    bits,
    count_bits,
    like,
    load,
    lowest_bit,
    maximum,
    minimum,
    store,
    subtract_saturating,
    where,
)
from mpiapp.jit import inline, subroutine

SMALL = 4
"""Most droplets have at most this mass, so those are counted with vector instructions."""


@inline
def _mass_at_end(source: Any, load_row: Any, sites: int, floor: int) -> tuple[Lanes, Mask]:
    """For each trajectory, return the mass in the last sites that all hold at least `floor`.

    On a ring, that mass belongs to the same droplet as any such sites from site 0 on.

    The second result marks the trajectories in which one droplet covers the whole ring. Their mass
    is returned as 0, so that a scan from site 0 counts each site once.
    """
    mass = like(load_row(source, 0), 0)
    # This is 1 until the scan meets a site below `floor`. A mask would be slow here with AVX2.
    unbroken = like(mass, 1)
    for site in range(sites - 1, -1, -1):
        m = load_row(source, site)
        unbroken = minimum(unbroken, subtract_saturating(m, floor - 1))
        mass = add_saturating(mass, m & (like(m, 0) - unbroken))
        if not bits(unbroken != 0):
            break
    return where(unbroken != 0, like(mass, 0), mass), unbroken != 0


@inline
def fullest_site(source: Any, load_row: Any, sites: int) -> Lanes:
    """Return the largest occupation of any site, for each trajectory in the vector."""
    # Even and odd sites are taken separately, so that a maximum need not wait for the one before.
    even = odd = load_row(source, sites - 1)
    for site in range(0, sites - 1, 2):
        even, odd = maximum(even, load_row(source, site)), maximum(odd, load_row(source, site + 1))
    return maximum(even, odd)


@inline
def find_largest(source: Any, load_row: Any, sites: int, floor: int) -> Lanes:
    """Return the mass of each trajectory's largest droplet.

    A droplet is a stretch of neighbouring sites that each hold at least ``floor >= 1`` particles.
    A mass that is too large for the type of the rows is returned as that type's largest value.
    """
    mass, _ = _mass_at_end(source, load_row, sites, floor)
    best = like(mass, 0)
    for site in range(sites):
        m = load_row(source, site)
        mass = where(m >= floor, add_saturating(mass, m), 0)
        best = maximum(best, mass)
    return best


@inline
def find_two_largest(source: Any, load_row: Any, sites: int, floor: int) -> tuple[Lanes, Lanes]:
    """Return the masses of each trajectory's largest and second largest droplet."""
    best = second = like(load_row(source, 0), 0)
    if not floor:
        for site in range(sites):
            m = load_row(source, site)
            best, second = maximum(best, m), maximum(second, minimum(best, m))
        return best, second
    mass, _ = _mass_at_end(source, load_row, sites, floor)
    for site in range(sites):
        m = load_row(source, site)
        ended = where(m < floor, mass, 0)
        best, second = maximum(best, ended), maximum(second, minimum(best, ended))
        mass = where(m >= floor, add_saturating(mass, m), 0)
    return maximum(best, mass), second


@inline
def _count(
    masses: Lanes,
    thresholds: Array,
    mass_bin_of: Array,
    counts: Array,
    mass_counts: Array,
    scratch: Array,
) -> None:
    """Add one droplet from each trajectory to the counts. A mass of 0 stands for no droplet."""
    for k in range(len(thresholds)):
        count = load(counts, k)
        store(counts, k, where(masses >= thresholds[k], count + 1, count))
    for mass in range(1, SMALL + 1):
        mass_counts[mass_bin_of[mass]] += count_bits(bits(masses == mass))
    lanes = bits(masses > SMALL)
    store(scratch, 0, masses)
    while lanes:
        mass_counts[mass_bin_of[scratch[0, np.uint64(lowest_bit(lanes))]]] += 1
        lanes &= lanes - 1


@subroutine
def count_droplets(
    occupation: Array,
    floor: int,
    thresholds: Array,
    mass_bin_of: Array,
    counts: Array,
    mass_counts: Array,
    scratch: Array,
) -> None:
    """Set ``counts[k, lane]`` to the number of droplets of at least ``thresholds[k] >= 1``.

    Each droplet of each trajectory also adds 1 to ``mass_counts[mass_bin_of[mass]]``, a histogram
    of the masses with logarithmic bins. The first row of `scratch` is overwritten.
    """
    zero = like(load(occupation, 0), 0)
    for k in range(len(thresholds)):
        store(counts, k, zero)
    if floor == 0:
        for site in range(len(occupation)):
            _count(load(occupation, site), thresholds, mass_bin_of, counts, mass_counts, scratch)
        return
    mass, unbroken = _mass_at_end(occupation, load, len(occupation), floor)
    for site in range(len(occupation)):
        m = load(occupation, site)
        _count(where(m < floor, mass, 0), thresholds, mass_bin_of, counts, mass_counts, scratch)
        mass = where(m >= floor, mass + m, 0)
    _count(where(unbroken, mass, 0), thresholds, mass_bin_of, counts, mass_counts, scratch)
