"""What a droplet is.

With ``floor == 0`` every occupied site is a droplet. Otherwise a droplet is a maximal run of
sites that hold at least `floor`; runs wrap around, and a ring without a gap is one droplet.
"""

from typing import NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.jit import cached, subroutine


@subroutine
def largest_droplet(m: Integers, floor: int) -> tuple[int, int, int]:
    """Its mass, its first site and its width. The first site may be negative, as an index may."""
    origin = 0
    # No droplet crosses the emptiest site, unless it fills the ring.
    for site in range(len(m) if floor else 0):
        if m[site] < m[origin]:
            origin = site
    best = first = width = mass = run = 0
    for site in range(origin - len(m), origin):
        if floor == 0 or m[site] < floor:
            mass = run = 0
        if m[site] >= floor:
            mass, run = mass + m[site], run + 1
        if mass > best:
            best, first, width = mass, site + 1 - run, run
    return best, first, width


class Largest(NamedTuple):
    """The largest droplet of each configuration."""

    mass: Integers
    first: Integers
    width: Integers
    centre: Floats
    """Of its mass, in ``[0, L)``; NaN where there is no droplet."""
    profile: Floats
    """The droplets' mean shape, at unit width and unit area."""


def largest_droplets(configurations: Array, floor: int, bins: int = 0) -> Largest:
    mass, first, width = np.zeros((3, len(configurations)), np.int64)
    found = Largest(mass, first, width, np.full(len(mass), np.nan), np.zeros(bins))
    _measure(np.ascontiguousarray(configurations, np.int32), floor, found)
    return found._replace(profile=found.profile / max(1, int(np.count_nonzero(mass))))


@cached
def _measure(configurations: Array, floor: int, found: Largest) -> None:
    bins = len(found.profile)
    for lane in range(len(configurations)):
        m, moment = configurations[lane], 0
        mass, first, width = largest_droplet(m, floor)
        for k in range(width):
            moment += (first + k) * m[first + k]
            low, high = k * bins, (k + 1) * bins
            for cell in range(low // width, (high - 1) // width + 1):
                overlap = min(high, (cell + 1) * width) - max(low, cell * width)
                found.profile[cell] += overlap * m[first + k] / mass
        found.mass[lane], found.first[lane], found.width[lane] = mass, first, width
        if mass:
            found.centre[lane] = moment % (mass * len(m)) / mass
