"""The exact stationary state of a zero-range process.

Occupations are independent draws from ``q(m) = p(m) z**m``, given that they sum to ``M``, for any
``z``. The distributions of their sums are direct convolutions: an FFT would drown the probability
of a condensate, which can be 1e-17, in its rounding.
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
"""Smaller probabilities are dropped, so that no product is denormal."""
TOLERANCE = 1e-4
"""The relative error that the sum over largest occupations aims for."""


@dataclass(frozen=True, eq=False)
class Solution:
    sites: int
    sums: dict[int, Floats]
    """``sums[n][s]``: the probability that ``n`` independent sites hold ``s`` particles."""

    def draw(
        self, count: int, rng: np.random.Generator, totals: Integers | None = None
    ) -> Integers:
        """Split the particles between two parts of the sites, then theirs, down to single sites."""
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
        """The sum over ``k`` of the probability that some site holds more than ``k``."""
        q = self.sums[1]
        particles, total = len(q) - 1, self.sums[self.sites][-1]
        half = particles // 2
        # At most one site holds more than half of the particles.
        others = sums_of(q, self.sites - 1)[self.sites - 1]
        holds = (self.sites * q * others[::-1] / total)[half + 1 :]
        above = float((holds * np.arange(1, len(holds) + 1)).sum())

        def exceeded(k: int) -> float:
            capped = np.where(np.arange(len(q)) <= k, q, 0.0)
            return float(1 - sums_of(capped, self.sites)[self.sites][-1] / total)

        known = {-1: 1.0, math.ceil(particles / self.sites) - 1: 1.0, half: float(holds.sum())}
        return falling_sum(exceeded, known, above)


@lru_cache(maxsize=2)
def solve(weights: Weights) -> Solution | None:
    """None for pair weights, for too many particles, and where a double is too narrow."""
    if not weights.zero_range or weights.particles > MOST_PARTICLES:
        return None
    [q] = tilted(weights.log_p, weights.particles / weights.sites, np.zeros(1), np.ones(1))
    sums = sums_of(q, weights.sites)
    return Solution(weights.sites, sums) if sums[weights.sites][-1] > 1e25 * NEGLIGIBLE else None


def tilted(log_p: Floats, density: float, log_fugacities: Floats, shares: Floats) -> Floats:
    """A ``q`` for each kind of site. A mean of `density` makes a sum of ``M`` most likely."""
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
    return n - 1 if n % 2 else n // 2


def sums_of(q: Floats, n: int) -> dict[int, Floats]:
    """The distribution of a sum of `n` sites, and of the parts that it is built from."""
    if n == 1:
        return {1: q}
    first = _first_part(n)
    sums = sums_of(q, first)
    return sums | {n: convolve(sums[first], sums[n - first], 2 * first == n)}


def falling_sum(
    f: Callable[[int], float], known: dict[int, float], offset: float
) -> tuple[float, float]:
    """`offset` plus the sum of a falling `f` from 0 to before its last known point; the error.

    Gaps are halved, worst first. A gap's error is how far halving its parent moved the sum.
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
            # A step could hide in a gap whose middle happens to lie on the chord.
            errors[low, high] = min(bound, max(moved / 2, bound * (known[low] - known[high]) / 8))


@cached
def convolve(a: Floats, b: Floats, same: bool) -> Floats:
    n = len(a)
    result = np.zeros(n)
    used = np.flatnonzero(b)
    if len(used) == 0:
        return result
    for i in range(n):
        # Squaring meets every pair twice, so half of them are enough.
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
    """For each total ``s``, a ``j`` drawn in proportion to ``a[j] b[s - j]``."""
    parts = np.zeros_like(totals)
    for row, s in enumerate(totals):
        running = np.cumsum(a[: s + 1] * b[: s + 1][::-1])
        parts[row] = np.searchsorted(running, (1 - uniform[row]) * running[-1])
    return parts
