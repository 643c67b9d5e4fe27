"""Tabulate a user's rate ``u(m, n)``: as a product of two tables if it is one, else in full."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.errors import InputError

MOST_FOR_PAIRS = 4096
"""The particles up to which a rate that is no product is tabulated: 134 MB for each copy."""
CORNER = 256
"""Up to here every pair of occupations is probed."""
CHUNK = 2**16
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class UserRate:
    """A function of two occupations, by its logarithm. Tables are cached by the object."""

    spelling: str
    log: Callable[[Integers, Integers], Array] = field(repr=False)
    """At each pair of two flat arrays of one length; NaN where negative or undefined."""
    fault: Callable[[int, int], str] = field(repr=False)
    """Why `log` is NaN there, and what to do: it completes "The value is ..."."""


class RateFactors(NamedTuple):
    """As the tables of a `Model`."""

    log_site: Floats
    log_target: Floats
    log_pair: Floats | None


@lru_cache(maxsize=4)
def factors(rate: UserRate, particles: int) -> RateFactors:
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
    """The row and the column through the first positive rate, if they give every probe."""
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
    """The corner, a grid over all scales, and lines that meet every ``m`` and every ``n``."""
    yield _triangle(min(particles, CORNER))
    grid = np.unique(np.geomspace(1, particles, 128).astype(np.int64))
    m = np.arange(1, particles + 1)
    none = np.zeros_like(m)
    lines = (m, none), (m, none + 1), (none + 1, m - 1), (none + 2, m - 1), (m, m), (m, m[::-1] - 1)
    for source, target in (np.meshgrid(grid, grid - 1), *lines):
        possible = source + target <= particles
        yield source[possible], target[possible]


def _as_pairs(rate: UserRate, particles: int) -> RateFactors:
    """The factors bound the rate from above, and closely where it is nearly a product."""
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
    logs = _log(rate, m, n)
    if (bad := ~(logs < np.inf)).any():
        k = int(bad.argmax())
        cause = "infinite. Make it finite there, for example with `a if condition else b`."
        if np.isnan(logs[k]):
            cause = rate.fault(int(m[k]), int(n[k]))
        raise InputError(f"at occupations m = {m[k]} and n = {n[k]}, `rate` is {cause}")
    return logs
