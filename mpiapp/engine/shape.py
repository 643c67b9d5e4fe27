"""The mass, width and profile of each lane's largest droplet."""

from typing import Any

import numpy as np

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.data.datasets import PROFILE_BINS
from mpiapp.jit import cached


def largest_shapes(occupation: Array, floor: int) -> tuple[Integers, Integers, Floats]:
    """Each lane's mass and width, and the lanes' mean profile at unit width and unit area."""
    rings = np.ascontiguousarray(occupation.T, np.uint32)
    mass, width = np.zeros((2, len(rings)), np.uint32)
    profile = np.zeros(PROFILE_BINS)
    _measure(rings, floor, mass, width, profile)
    return mass, width, profile / max(1, int(np.count_nonzero(mass)))


@cached
def _measure(rings: Array, floor: int, masses: Array, widths: Array, profile: Floats) -> None:
    size, bins = rings.shape[1], len(profile)
    for lane in range(len(rings)):
        m = rings[lane]
        # No droplet crosses the emptiest site, unless it fills the ring.
        origin = 0
        for site in range(size):
            if m[site] < m[origin]:
                origin = site
        best = first = width = mass = run = 0
        for place in range(origin, origin + size):
            here: Any = np.int64(m[place - size])
            if floor == 0 or here < floor:
                mass = run = 0
            if here >= floor:
                mass, run = mass + here, run + 1
            if mass > best:
                best, first, width = mass, place + 1 - run, run
        masses[lane], widths[lane] = best, width
        for k in range(width):
            low, high = k * bins, (k + 1) * bins
            for cell in range(low // width, (high - 1) // width + 1):
                overlap = min(high, (cell + 1) * width) - max(low, cell * width)
                profile[cell] += overlap * np.int64(m[first + k - size]) / best
