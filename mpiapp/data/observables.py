"""What can be measured at each sample. An observable is a plain function of the occupations."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mpiapp.arrays import Floats, Integers
from mpiapp.physics.leaving import leaving_rates
from mpiapp.physics.system import System

Measure = Callable[[Integers, System], ArrayLike]
"""From ``occupations[32, L]`` to one number for each trajectory, or to a batch's histogram."""


@dataclass(frozen=True)
class Observable:
    definition: str
    """Tells it from any other that a job might give the same name."""
    measure: Measure = field(compare=False, repr=False)
    label: str = field(default="", compare=False)
    edges: Callable[[int], Integers] | None = field(default=None, compare=False, repr=False)
    """For a histogram: the edges of its bins, given the number of particles."""


BUILT_IN: dict[str, Observable] = {}
VALUES = ", values "
"""In the definition of a user's function, what follows this differs from size to size."""


def observable(
    label: str, edges: Callable[[int], Integers] | None = None
) -> Callable[[Measure], Measure]:
    """Offers a function to jobs under its name. Its docstring is its line in the manual."""

    def register(measure: Measure) -> Measure:
        BUILT_IN[measure.__name__] = Observable(measure.__name__, measure, label, edges)
        return measure

    return register


@observable("second moment")
def second_moment(occupations: Integers, system: System) -> Floats:
    """The mean of `m**2` over the sites. It grows as the typical droplet's mass does."""
    return np.asarray(np.vecdot(occupations, occupations) / system.sites)


@observable("position of the largest droplet")
def position(occupations: Integers, system: System) -> Floats:
    """The largest droplet's centre of mass, in `[0, L)`. For a droplet of one site, that site."""
    if not system.droplet_floor:
        return np.asarray(occupations.argmax(axis=1), float)
    from mpiapp.physics.droplets import largest_droplets  # Reading data needs no numba.

    return largest_droplets(occupations, system.droplet_floor).centre


@lru_cache(maxsize=16)
def _occupation_edges(particles: int) -> Integers:
    """One occupation in each bin up to 64, then four bins in each octave."""
    wide = (np.arange(4, 8) << np.arange(4, 30)[:, None]).ravel()
    edges = np.r_[np.arange(64), wide]
    return np.append(edges[edges <= particles], particles + 1)


@observable("share of sites", _occupation_edges)
def histogram(occupations: Integers, system: System) -> Integers:
    """Sites by occupation, summed over each batch. Below 64 each bin is one occupation."""
    counts = np.bincount(occupations.ravel(), minlength=system.particles + 1)
    return np.add.reduceat(counts, _occupation_edges(system.particles)[:-1])


@observable("mean rate")
def mean_rate(occupations: Integers, system: System) -> Floats:
    """The mean rate at which a site emits. Times `2 p_left - 1`, it is a ring's current."""
    return np.asarray(leaving_rates(system, occupations).mean(axis=1))
