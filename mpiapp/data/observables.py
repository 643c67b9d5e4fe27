"""The built-in observables: functions of the occupations that are evaluated at each sample."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mpiapp.arrays import Floats, Integers
from mpiapp.physics.leaving import leaving_rates
from mpiapp.physics.system import System

Measure = Callable[[Integers, System], ArrayLike]
"""Takes the occupations of a batch, with one row for each trajectory. Returns one number for each
trajectory or, for a histogram, the counts of the whole batch."""


@dataclass(frozen=True)
class Observable:
    """A quantity to record. Two observables are equal if their definitions are."""

    definition: str
    """A text that identifies what is measured, such as ``mean of m == 0``. It enters the ensemble
    key, so stored values are not reused when a job gives an old name a new meaning."""
    measure: Measure = field(compare=False, repr=False)
    label: str = field(default="", compare=False)
    """The label of its axis in figures."""
    edges: Callable[[int], Integers] | None = field(default=None, compare=False, repr=False)
    """For a histogram: gives the edges of its bins from the largest possible occupation."""
    unknown_input: str = field(default="", compare=False)
    """For a user's function: something that it uses and that `definition` cannot cover, such as a
    file that it reads. The text completes the sentence "It uses ..."."""


BUILT_IN: dict[str, Observable] = {}
VALUES = ", values "
"""The definition of a user's function is a hash of its code, then this separator, and then a hash
of its values on test configurations. Only the first hash is the same for all sizes."""


def observable(
    label: str, edges: Callable[[int], Integers] | None = None
) -> Callable[[Measure], Measure]:
    """A decorator that makes a function available to the job key `observables`, under its name.

    The function's docstring becomes its description in the manual.
    """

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
    from mpiapp.physics.droplets import largest_droplets  # Here, since it imports numba.

    return largest_droplets(occupations, system.droplet_floor).centre


@lru_cache(maxsize=16)
def _occupation_edges(largest: int) -> Integers:
    """Bin edges: one bin for each occupation below 64, then four bins in each factor of two."""
    wide = (np.arange(4, 8) << np.arange(4, 30)[:, None]).ravel()
    edges = np.r_[np.arange(64), wide]
    return np.append(edges[edges <= largest], largest + 1)


@observable("share of sites", _occupation_edges)
def histogram(occupations: Integers, system: System) -> Integers:
    """The number of sites in each bin of occupations, summed over each batch."""
    counts = np.bincount(occupations.ravel(), minlength=system.max_occupation + 1)
    return np.add.reduceat(counts, _occupation_edges(system.max_occupation)[:-1])


@observable("mean rate")
def mean_rate(occupations: Integers, system: System) -> Floats:
    """The mean rate at which a site emits. On a ring, the current is `2 p_left - 1` times this."""
    return np.asarray(leaving_rates(system, occupations).mean(axis=1))
