"""The stationary state of any model on a finite lattice.

Weights without bonds are solved by convolutions, and the mean of the PFSS by a transfer recursion.
All else is sampled by a Monte Carlo whose moves are not local, and which checks its convergence.
"""

from functools import lru_cache

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.physics.stationary import chains, excursions, unequal, zero_range
from mpiapp.physics.stationary.weights import Unavailable, Weights

__all__ = ["Unavailable", "draw", "mean_largest"]


def mean_largest(
    log_site: Floats, log_bond: Floats, sites: int, floor: int, log_fugacities: Floats | None = None
) -> tuple[float, float]:
    """The stationary mean mass of the largest droplet, and its error.

    The tables hold one entry for each of the ``M`` particles, as in a `ProductForm`. `floor` is
    the least occupation of a site in a droplet. The same input always gives the same result.
    """
    return _mean_largest(Weights.of(log_site, log_bond, sites, log_fugacities), int(floor))


def draw(
    log_site: Floats,
    log_bond: Floats,
    sites: int,
    count: int,
    rng: np.random.Generator,
    log_fugacities: Floats | None = None,
) -> Integers:
    """`count` independent stationary configurations, shaped ``(count, sites)``."""
    weights = Weights.of(log_site, log_bond, sites, log_fugacities)
    solution = _solve(weights)
    return solution.draw(count, rng) if solution else chains.draw(weights, count, rng)


def _solve(weights: Weights) -> zero_range.Solution | unequal.Solution | None:
    return zero_range.solve(weights) if weights.log_fugacities is None else unequal.solve(weights)


@lru_cache(maxsize=128)
def _mean_largest(weights: Weights, floor: int) -> tuple[float, float]:
    if solution := _solve(weights):
        return solution.mean_largest()
    return excursions.mean_largest(weights, floor) or chains.mean_largest(weights, floor)
