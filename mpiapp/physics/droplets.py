"""The definition of a droplet, and how to find the largest one in a configuration.

``floor`` is the least occupation at which a site belongs to a droplet. A droplet is then an
unbroken stretch of such sites, which may wrap around a ring but not around a chain. If all sites
reach the floor, the whole ring is one droplet. ``floor == 0`` has a special meaning: each occupied
site is its own droplet.
"""

from typing import NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.jit import cached, subroutine
from mpiapp.physics.boundaries import with_reservoir


@subroutine
def largest_droplet(m: Integers, floor: int) -> tuple[int, int, int]:
    """Return the mass, the first site and the width of the largest droplet in the occupations `m`.

    The first site can be negative. It then counts from the end, as a Python index does.
    """
    origin = 0
    # Start at the emptiest site, so that the scan does not cut a droplet in two.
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
    """The centre of mass, in ``[0, L)``. It is NaN for a configuration without a droplet."""
    profile: Floats
    """The mean shape of these droplets, after each was scaled to unit width and unit area."""


def largest_droplets(
    configurations: Array, floor: int, bins: int = 0, *, chain: bool = False
) -> Largest:
    """Measure the largest droplet of each configuration.

    Parameters
    ----------
    configurations : array, shape (n, L)
        The occupations.
    floor : int
        The least occupation of a site in a droplet, or 0 if each site is its own droplet.
    bins : int, optional
        The number of points in the mean shape.
    chain : bool, optional
        Whether the sites form a chain, so that the last is no neighbour of the first.
    """
    if chain:
        configurations = with_reservoir(configurations)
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
            # In units of 1 / (width * bins) of the droplet, site k covers the range low to high.
            # Each bin gets the part of the site that overlaps it.
            low, high = k * bins, (k + 1) * bins
            for cell in range(low // width, (high - 1) // width + 1):
                overlap = min(high, (cell + 1) * width) - max(low, cell * width)
                found.profile[cell] += overlap * m[first + k] / mass
        found.mass[lane], found.first[lane], found.width[lane] = mass, first, width
        if mass:
            found.centre[lane] = moment % (mass * len(m)) / mass
