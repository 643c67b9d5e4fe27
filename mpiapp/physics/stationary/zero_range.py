"""The exact stationary state of weights that are a product over equal sites.

The occupations are distributed like independent draws from ``q(m) = p(m) z**m``, under the
condition that they add up to ``M``. That holds for any fugacity ``z``. All results follow from the
distribution of the total mass of ``n`` independent sites, which is the ``n``-fold convolution of
``q``. It is built by repeated squaring, in about ``log2(n)`` convolutions.

The convolutions are direct sums. The probability of a condensate can be as small as 1e-17, which
would be lost in the rounding error of an FFT.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.jit import cached
from mpiapp.physics.product_form import MOST_PARTICLES
from mpiapp.physics.stationary.weights import Weights

NEGLIGIBLE = 1e-150
"""Smaller probabilities are set to 0, because products near underflow are very slow."""
TOLERANCE = 1e-4
"""The relative error to which the mean of the largest occupation is computed."""


@dataclass(frozen=True, eq=False)
class EqualSites:
    """The stationary state of `sites` equal sites."""

    sites: int
    sums: dict[int, Floats]
    """``sums[n][s]``: the probability that ``n`` independent sites hold ``s`` particles."""

    def draw(
        self, count: int, rng: np.random.Generator, totals: Integers | None = None
    ) -> Integers:
        """Draw `count` configurations, each with ``M`` particles or with its entry of `totals`.

        The sites are divided into two groups, and the number of particles in the first is drawn
        from its exact distribution. That is repeated within each group, down to single sites.
        """
        states = np.zeros((count, self.sites), np.int64)
        states[:, 0] = len(self.sums[1]) - 1 if totals is None else totals
        starts = np.zeros(1, np.int64)
        n = self.sites
        while n > 1:
            first = _first_part(n)
            both = states[:, starts].ravel()
            part = split(self.sums[first], self.sums[n - first], both, rng.random(len(both)))
            states[:, starts] = part.reshape(count, len(starts))
            states[:, starts + first] = (both - part).reshape(count, len(starts))
            if 2 * first == n:
                starts = np.r_[starts, starts + first]
            n = first
        return states

    def mean_largest(self) -> tuple[float, float]:
        """The mean of the largest occupation, and its error.

        The mean is the sum over ``k`` of the probability that some site holds more than ``k``.
        """
        q = self.sums[1]
        particles, total = len(q) - 1, self.sums[self.sites][-1]
        half = particles // 2
        # At most one site can hold more than half of the particles, so for k >= M / 2 the
        # probabilities of the sites simply add up. `above` is that part of the sum.
        others = sums_of(q, self.sites - 1)[self.sites - 1]
        holds = (self.sites * q * others[::-1] / total)[half + 1 :]
        above = float((holds * np.arange(1, len(holds) + 1)).sum())

        def exceeded(k: int) -> float:
            capped = np.where(np.arange(len(q)) <= k, q, 0.0)
            return float(1 - sums_of(capped, self.sites)[self.sites][-1] / total)

        # The largest occupation is at least the density, so below that the probability is 1.
        known = {-1: 1.0, math.ceil(particles / self.sites) - 1: 1.0, half: float(holds.sum())}
        return sum_decreasing(exceeded, known, above)


@lru_cache(maxsize=2)
def solve(weights: Weights) -> EqualSites | None:
    """Return the exact stationary state of equal sites, if it can be computed.

    The result is None if there is a bond weight, too many particles, or an underflow.
    """
    if not weights.zero_range or weights.particles > MOST_PARTICLES:
        return None
    [q] = site_distributions(
        weights.log_p, weights.particles / weights.sites, np.zeros(1), np.ones(1)
    )
    sums = sums_of(q, weights.sites)
    return EqualSites(weights.sites, sums) if sums[weights.sites][-1] > 1e25 * NEGLIGIBLE else None


def site_distributions(
    log_p: Floats, density: float, log_fugacities: Floats, shares: Floats
) -> Floats:
    """The normalised distribution ``q(m) = p(m) z**m`` for each kind of site, one in each row.

    `shares` holds the fraction of the sites that are of each kind. The common factor of the
    fugacities is found by bisection, so that the mean occupation is `density`. A total of ``M`` is
    then as likely as it can be, which keeps its probability from underflowing.
    """
    m = np.arange(len(log_p))
    high = float(abs(np.diff(log_p)).max()) + 50
    low = -high
    for _ in range(60):
        log_z = (low + high) / 2
        log_q = log_p + (log_z + log_fugacities[:, None]) * m
        q: Floats = np.exp(np.maximum(log_q - log_q.max(axis=1, keepdims=True), -400))
        q /= q.sum(axis=1, keepdims=True)
        low, high = (log_z, high) if shares @ (m * q).sum(axis=1) < density else (low, log_z)
    return np.where(q < NEGLIGIBLE, 0.0, q)


def _first_part(n: int) -> int:
    """Divide `n` sites into two groups: into halves, or into ``n - 1`` and 1 if `n` is odd."""
    return n - 1 if n % 2 else n // 2


def sums_of(q: Floats, n: int) -> dict[int, Floats]:
    """Return the distribution of the total mass of `n` independent sites with distribution `q`.

    The result is a dict by number of sites. It also holds the smaller numbers that were computed on
    the way.
    """
    if n == 1:
        return {1: q}
    first = _first_part(n)
    sums = sums_of(q, first)
    return sums | {n: convolve(sums[first], sums[n - first], 2 * first == n)}


def sum_decreasing(
    f: Callable[[int], float], known: dict[int, float], offset: float
) -> tuple[float, float]:
    """Add up a decreasing function `f` over whole numbers, evaluating it as rarely as possible.

    `f` is interpolated linearly between the points at which it is known. The interval with the
    largest estimated error is halved until the total error is below `TOLERANCE`. An interval's
    error is estimated from how much the sum changed when that interval was created.

    Parameters
    ----------
    f : callable
        A probability that decreases with its argument.
    known : dict
        Values of `f`. The sum runs over the numbers strictly between the first and the last key.
    offset : float
        A number that is added to the sum.

    Returns
    -------
    total, error : float
    """
    known = dict(known)
    ends = sorted(known)
    errors = {(a, b): (known[a] - known[b]) * (b - a - 1) / 2 for a, b in pairwise(ends)}

    def area(a: int, b: int) -> float:
        return known[a] + (known[a] + known[b]) * (b - a - 1) / 2

    while True:
        total = offset - known[ends[0]] + sum(area(*gap) for gap in errors)
        error = sum(map(abs, errors.values()))
        if error <= TOLERANCE * total:
            return total, error + 1e-10 * total
        a, b = max(errors, key=lambda gap: abs(errors[gap]))
        middle = (a + b) // 2
        known[middle] = f(middle)
        moved = abs(area(a, middle) + area(middle, b) - area(a, b))
        del errors[a, b]
        for low, high in ((a, middle), (middle, b)):
            bound = (known[low] - known[high]) * (high - low - 1) / 2
            # The midpoint can lie on the straight line by accident, although f is curved or has a
            # step. So the error is never taken to be below a fraction of the strict bound.
            errors[low, high] = min(bound, max(moved / 2, bound * (known[low] - known[high]) / 8))


@cached
def convolve(a: Floats, b: Floats, same: bool) -> Floats:
    """The convolution of `a` and `b`, cut to their length. `same` says that they are equal."""
    n = len(a)
    result = np.zeros(n)
    used = np.flatnonzero(b)
    if len(used) == 0:
        return result
    for i in range(n):
        # If a equals b, the terms (i, j) and (j, i) are equal, so one is computed and doubled.
        first = max(used[0], i + 1 if same else 0)
        if same and 2 * i < n:
            result[2 * i] += a[i] * a[i]
        factor = 2 * a[i] if same else a[i]
        if factor > 0:
            source, target = b[first : min(used[-1] + 1, n - i)], result[i + first :]
            for j in range(len(source)):
                target[j] += factor * source[j]
    result[result < NEGLIGIBLE] = 0.0
    return result


@cached
def split(a: Floats, b: Floats, totals: Integers, uniform: Floats) -> Integers:
    """Divide each total mass ``s`` at random between two groups of sites.

    The first group gets ``j`` particles with the weight ``a[j] b[s - j]``. Return each ``j``.
    """
    parts = np.zeros_like(totals)
    for row, s in enumerate(totals):
        running = np.cumsum(a[: s + 1] * b[: s + 1][::-1])
        parts[row] = np.searchsorted(running, (1 - uniform[row]) * running[-1])
    return parts
