"""Split a user's rate ``u(m, n)`` into the tables ``site[m] * target[n] * pair[m, n]``.

Most rates are a function of ``m`` times a function of ``n``, and need only the first two tables.
Any other rate needs ``pair``, whose size grows as the square of the number of particles.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.errors import InputError

MOST_FOR_PAIRS = 4096
"""The most particles for which the table ``pair`` is made. It then takes 134 MB."""
CORNER = 256
"""To test whether a rate ``u(m, n)`` is a product ``f(m) g(n)``, every pair with ``m + n`` up to
this value is tried, and a sample of the larger pairs."""
CHUNK = 2**16
"""The number of pairs that the user's function gets in one call, which limits its memory."""
ROUNDING = 1e-12
"""Logarithms that differ by less than this count as equal."""
INFINITE = "infinite. Make it finite there, for example with `a if condition else b`."
"""The end of the message about an infinite rate or weight."""


@dataclass(frozen=True, eq=False)
class UserRate:
    """A user's ``rate(m, n)``. Two of these never compare equal, so each has its own tables."""

    spelling: str
    """The text that identifies the function in titles, and in the hashes of stored ensembles."""
    log: Callable[[Integers, Integers], Array] = field(repr=False)
    """``log(m, n)[k]`` is the logarithm of the rate at ``m[k]`` and ``n[k]``. It is NaN where the
    rate is negative or undefined."""
    fault: Callable[[int, int], str] = field(repr=False)
    """``fault(m, n)`` says why the rate at these occupations is invalid and how to mend it. Its
    text completes a sentence that begins "The rate is"."""


class RateFactors(NamedTuple):
    """The three tables, indexed like `Model.log_site`, `Model.log_target` and `Rates.log_pair`."""

    log_site: Floats
    log_target: Floats
    log_pair: Floats | None


@lru_cache(maxsize=4)
def factors(rate: UserRate, particles: int) -> RateFactors:
    """Tabulate `rate` for this many particles. It raises `InputError` for an invalid rate."""
    if product := _as_product(rate, particles):
        return product
    if particles > MOST_FOR_PAIRS:
        raise InputError(
            "`rate` is not a function of m times a function of n, so it needs a table of all "
            f"pairs, which holds up to {MOST_FOR_PAIRS:,} particles and not {particles:,}. "
            "Use fewer particles, or a rate of the form f(m) * g(n), which has no such limit."
        )
    return _as_pairs(rate, particles)


def _as_product(rate: UserRate, particles: int) -> RateFactors | None:
    """Write the rate as ``site[m] * target[n]``, or return None if it is not such a product.

    If it is one, then for any positive ``u(m0, n0)`` it equals ``u(m, n0) u(m0, n) / u(m0, n0)``.
    That is tested at all the pairs from `_probes`.
    """
    m, n = _triangle(min(particles, CORNER))
    corner = _checked(rate, m, n)
    first = int(np.argmax(corner > -np.inf))
    if corner[first] == -np.inf:
        return None
    every = np.arange(particles)
    site = _log(rate, every + 1, np.full(particles, n[first]))
    target = _log(rate, np.full(particles, m[first]), every) - corner[first]
    for m, n in _probes(particles):
        actual = _checked(rate, m, n)
        with np.errstate(invalid="ignore"):
            if not np.allclose(site[m - 1] + target[n], actual, rtol=ROUNDING / 100, atol=ROUNDING):
                return None
    return RateFactors(site, target, None)


def _probes(particles: int) -> Iterator[tuple[Integers, Integers]]:
    """Yield the occupations ``(m, n)`` at which to test whether a rate is ``f(m) g(n)``.

    They are all small pairs, a logarithmic grid, and six lines that cover every ``m`` and ``n``.
    """
    yield _triangle(min(particles, CORNER))
    grid = np.unique(np.geomspace(1, particles, 128).astype(np.int64))
    m = np.arange(1, particles + 1)
    none = np.zeros_like(m)
    lines = (m, none), (m, none + 1), (none + 1, m - 1), (none + 2, m - 1), (m, m), (m, m[::-1] - 1)
    for source, target in (np.meshgrid(grid, grid - 1), *lines):
        possible = source + target <= particles
        yield source[possible], target[possible]


def _as_pairs(rate: UserRate, particles: int) -> RateFactors:
    """Tabulate every pair, and divide out factors ``site[m]`` and ``target[n]``.

    What remains is ``pair``, which is at most 1. So ``site[m] * target[n]`` is an upper bound on
    the rate, and it is a close one if the rate is nearly a product.
    """
    m, n = _triangle(particles)
    table = np.full((particles + 1, particles + 1), -np.inf)
    table[m, n] = _checked(rate, m, n)

    def divide(logs: Floats) -> Floats:
        table[...] -= np.where(logs > -np.inf, logs, 0.0)
        return logs.ravel()

    usual, largest = table[:, :2].max(axis=1), table.max(axis=1)
    site = divide(np.where(usual > -np.inf, usual, largest)[:, None])
    target = divide(table.max(axis=0))
    site = site + divide(table.max(axis=1)[:, None])
    return RateFactors(site[1:], target[:-1], table)


def _triangle(particles: int) -> tuple[Integers, Integers]:
    """All pairs with ``m >= 1`` and ``m + n <= particles``, the smallest sums first."""
    total, n = np.tril_indices(particles)
    return total + 1 - n, n


def _log(rate: UserRate, m: Integers, n: Integers) -> Floats:
    logs = np.empty(len(m))
    for start in range(0, len(m), CHUNK):
        piece = slice(start, start + CHUNK)
        logs[piece] = rate.log(m[piece], n[piece])
    return logs


def _checked(rate: UserRate, m: Integers, n: Integers) -> Floats:
    """The logarithms of the rates. It raises `InputError` at the first rate that is invalid."""
    logs = _log(rate, m, n)
    if (bad := ~(logs < np.inf)).any():
        k = int(bad.argmax())
        cause = rate.fault(int(m[k]), int(n[k])) if np.isnan(logs[k]) else INFINITE
        raise InputError(f"at occupations m = {m[k]} and n = {n[k]}, `rate` is {cause}")
    return logs
