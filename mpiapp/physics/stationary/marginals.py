"""The exact distribution of one site's occupation, for weights that are a product over sites.

A site holds ``m`` particles with a probability proportional to its own weight ``q(m)``, times the
probability that all other sites together hold ``M - m``.
"""

from functools import lru_cache

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.physics.stationary.weights import Unavailable, Weights
from mpiapp.physics.stationary.zero_range import NEGLIGIBLE, convolve, site_distributions, sums_of

MOST_WORK = 10**9
"""The limit on the square of the number of particles, times the number of different fugacities. It
keeps the computation to a few seconds."""


@lru_cache(maxsize=2)
def marginals(weights: Weights) -> tuple[Floats, Integers]:
    """Return the distribution of the occupation for each kind of site, and each site's kind.

    Sites are of one kind if they have the same fugacity. The first result is
    ``probability[kind, m]``.

    It raises `Unavailable` for a bond weight, too many particles, or an underflow.
    """
    sites, particles, given = weights.sites, weights.particles, weights.log_fugacities
    levels, kind, counts = np.unique(
        np.zeros(sites) if given is None else given, return_inverse=True, return_counts=True
    )
    if not weights.zero_range or len(levels) * particles**2 > MOST_WORK:
        raise Unavailable("The distribution of a site's occupation is too costly to compute.")
    singles = site_distributions(weights.log_p, particles / sites, levels, counts / sites)
    no_sites = np.r_[1.0, np.zeros(particles)]
    # For each kind, the distribution of the mass on all its sites but one, and on all of them.
    rest = [
        sums_of(q, n)[n] if n else no_sites
        for q, n in zip(singles, (counts - 1).tolist(), strict=True)
    ]
    whole = [convolve(q, others, False) for q, others in zip(singles, rest, strict=True)]
    before = [no_sites]
    for mass in whole[:-1]:
        before.append(convolve(before[-1], mass, False))
    probability, after = np.empty_like(singles), no_sites
    for k in reversed(range(len(levels))):
        others = convolve(convolve(before[k], after, False), rest[k], False)
        probability[k] = singles[k] * others[::-1]
        after = convolve(after, whole[k], False)
    total = probability.sum(axis=1, keepdims=True)
    if total.min() <= 1e25 * NEGLIGIBLE:
        raise Unavailable("The stationary weights span more than a double can hold.")
    return probability / total, kind
