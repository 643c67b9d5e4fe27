"""The exact stationary state on sites with different fugacities.

Sites with the same fugacity form one *kind*, which `zero_range` solves. The kinds are then combined
by convolving the distributions of their masses.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.physics.product_form import Unavailable, check_affordable
from mpiapp.physics.stationary import zero_range
from mpiapp.physics.stationary.weights import Weights
from mpiapp.physics.stationary.zero_range import NEGLIGIBLE, convolve, split, sums_of


@dataclass(frozen=True, eq=False)
class UnequalSites:
    """The exact stationary state of sites with different fugacities.

    The sites that share one fugacity are called a *kind*.
    """

    order: Integers
    """The site numbers in ascending order of fugacity, which is also the order of `kinds`."""
    kinds: list[zero_range.EqualSites]
    before: list[Floats]
    """``before[k][s]``: the probability that the sites with the ``k`` lowest fugacities hold ``s``
    particles together, if the total is not fixed."""

    def draw(self, count: int, rng: np.random.Generator) -> Integers:
        """Draw `count` stationary configurations.

        For each group of sites with one fugacity, draw its total mass and then its sites'
        occupations.
        """
        left, parts = np.full(count, len(self.before[0]) - 1), []
        for kind, before in zip(self.kinds[::-1], self.before[-2::-1], strict=True):
            held = split(kind.sums[kind.sites], before, left, rng.random(count))
            parts.append(kind.draw(count, rng, held))
            left -= held
        return np.hstack(parts[::-1])[:, np.argsort(self.order)]

    def mean_largest(self) -> tuple[float, float]:
        """The mean of the largest occupation, and its error.

        The mean is the sum over ``k`` of the probability that some site holds more than ``k``.
        """
        particles = len(self.before[0]) - 1

        def exceeded(k: int) -> float:
            # The sites of lowest fugacity may have no weight above the occupation k. The cap then
            # changes nothing for them, so their stored convolution is reused.
            can_exceed = [kind.sums[1][k + 1 :].any() for kind in self.kinds]
            first = [*can_exceed, True].index(True)
            capped = self.before[first]
            for kind in self.kinds[first:]:
                q = np.where(np.arange(particles + 1) <= k, kind.sums[1], 0.0)
                capped = convolve(capped, sums_of(q, kind.sites)[kind.sites], False)
            return float(1 - capped[-1] / self.before[-1][-1])

        return zero_range.sum_decreasing(exceeded, {-1: 1.0, particles: 0.0}, 0.0)


@lru_cache(maxsize=2)
def solve(weights: Weights) -> UnequalSites:
    """Return the exact stationary state of unequal sites.

    Raise `Unavailable` if that is too costly, or if the weights underflow.
    """
    assert weights.log_fugacities is not None
    check_affordable(weights.log_fugacities, weights.particles)
    levels, counts = np.unique(weights.log_fugacities, return_counts=True)
    density, shares = weights.particles / weights.sites, counts / weights.sites
    singles = zero_range.site_distributions(weights.log_p, density, levels, shares)
    kinds, before = [], [np.r_[1.0, np.zeros(weights.particles)]]
    for q, sites in zip(singles, counts.tolist(), strict=True):
        kinds.append(zero_range.EqualSites(sites, sums_of(q, sites)))
        before.append(convolve(before[-1], kinds[-1].sums[sites], False))
    if before[-1][-1] <= 1e25 * NEGLIGIBLE:
        raise Unavailable(
            "The stationary weights of these unequal sites span more than a double can hold. "
            "Use fewer particles, or milder rates."
        )
    return UnequalSites(np.argsort(weights.log_fugacities, kind="stable"), kinds, before)
