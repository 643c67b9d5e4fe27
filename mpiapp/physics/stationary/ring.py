"""Operations on intervals of a ring with the occupations `m`, from which the moves are built."""

from mpiapp.arrays import Floats, Integers
from mpiapp.jit import inline, subroutine

Tables = tuple[Floats, Floats]
"""The logarithms of the site weight ``p(m)`` and of the bond weight ``K(x)``, as two tables."""
Interval = tuple[int, int, int]
"""Consecutive sites of the ring, given by the first site, the direction (1 or -1) and their
number."""


@inline
def wrap(i: int, sites: int) -> int:
    """``i % sites`` without a division, for ``-sites <= i < 2 * sites``."""
    return i + sites if i < 0 else i - sites if i >= sites else i


@subroutine
def can_give(m: Integers, interval: Interval, d: int) -> bool:
    """Whether `spread` can take `d` particles from the interval and leave no site negative."""
    first, step, n = interval
    (each, extra), k = divmod(d, n), 0
    while k < n and m[wrap(first + step * k, len(m))] >= each + (k < extra):
        k += 1
    return k == n


@subroutine
def spread(m: Integers, interval: Interval, d: int, sign: int) -> None:
    """Add (``sign = 1``) or remove (``sign = -1``) `d` particles, evenly over the interval.

    If `d` is not a multiple of the length, the first sites get one particle more than the others.
    """
    first, step, n = interval
    each, extra = divmod(d, n)
    for k in range(min(n, d)):
        m[wrap(first + step * k, len(m))] += sign * (each + (k < extra))


@subroutine
def log_weight(m: Integers, tables: Tables, interval: Interval) -> float:
    """The logarithm of the weights of an interval's sites, and of every bond that touches them.

    The interval must be shorter than the ring.
    """
    (log_p, log_k), (first, step, n) = tables, interval
    sites = bonds = 0.0
    previous = m[wrap(first - step, len(m))]
    for k in range(n):
        here = m[wrap(first + step * k, len(m))]
        sites += log_p[here]
        bonds += log_k[abs(here - previous)]
        previous = here
    return float(sites + bonds + log_k[abs(m[wrap(first + step * n, len(m))] - previous)])


@inline
def change(m: Integers, tables: Tables, interval: Interval, d: int, sign: int) -> float:
    """Apply `spread`, and return the change in the logarithm of the configuration's weight."""
    before = log_weight(m, tables, interval)
    spread(m, interval, d, sign)
    return log_weight(m, tables, interval) - before


@inline
def undo(m: Integers, source: Interval, target: Interval, d: int) -> None:
    """Take back a move of `d` particles from `source` to `target`."""
    spread(m, target, d, -1)
    spread(m, source, d, 1)


@subroutine
def plateau(m: Integers, anchor: int, step: int) -> tuple[int, int]:
    """Find the stretch of sites around `anchor` that each hold more than half as much as it does.

    Return its last site in the direction `step`, and its length.
    """
    ahead = behind = 0
    while ahead < len(m) - 1 and 2 * m[wrap(anchor + step * (ahead + 1), len(m))] > m[anchor]:
        ahead += 1
    while (
        ahead + behind < len(m) - 1
        and 2 * m[wrap(anchor - step * (behind + 1), len(m))] > m[anchor]
    ):
        behind += 1
    return wrap(anchor + step * ahead, len(m)), ahead + behind + 1
