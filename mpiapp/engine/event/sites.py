"""Rates that ignore the target: each site's is a leaf, and may be of any size."""

import math
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.event.rule import fill, propose, refresh, wait
from mpiapp.engine.event.sums import add_up, pick, set_leaf
from mpiapp.engine.interface import implements
from mpiapp.engine.neighbours import neighbour
from mpiapp.engine.simd.vector import rarely
from mpiapp.engine.streams import State, sfc64, unit
from mpiapp.jit import inline, subroutine
from mpiapp.physics.lattice import Links
from mpiapp.physics.system import System

LOG_FACTOR_LIMIT = 200.0
"""Three factors within this multiply safely. Others are NaN, which sends a rate to the logs."""
LOG_RATE_LIMIT = 620.0
"""Faster hops take no time that a double could tell; `pick_by_logs` keeps their order exact."""
CROWDED = math.exp(LOG_RATE_LIMIT - 1)


class Sites(NamedTuple):
    links: Links
    bonded: bool
    speed: Floats
    """Each site's factor, over the largest."""
    site: Floats
    bond: Floats
    log_site: Floats
    log_bond: Floats

    @property
    def tree(self) -> tuple[int, type]:
        # Stored runs depend on the leaves being padded to a power of two.
        return max(2 << (self.links.sites - 1).bit_length(), 32), np.float64


def rule_for(system: System) -> Sites:
    rates, speed = system.rates, system.site_factors / system.fastest_site
    logs = rates.log_site, rates.log_bond
    safe = [np.where((abs(log) < LOG_FACTOR_LIMIT) | (log == -np.inf), log, np.nan) for log in logs]
    return Sites(system.links, rates.bonded, speed, np.exp(safe[0]), np.exp(safe[1]), *logs)


@implements(fill, Sites)
def _fill(rule: Any, tree: Array, m: Array) -> None:
    for i in range(len(m)):
        tree[len(tree) // 2 + i] = site_rate(rule, m, i)
    add_up(tree)


@implements(wait, Sites)
def _wait(rule: Any, tree: Array, state: State) -> tuple[Any, State]:
    """By a logarithm, as stored runs have it."""
    word, state = sfc64(state)
    return -math.log(1 - unit(word)) / tree[1] if tree[1] > 0 else math.inf, state


@implements(propose, Sites)
def _propose(rule: Any, tree: Array, m: Array, state: State) -> tuple[int, int, State]:
    word, state = sfc64(state)
    crowded = rarely(tree[1] > CROWDED)
    i = pick_by_logs(rule, m, unit(word)) if crowded else pick(tree, 1, unit(word))
    word, state = sfc64(state)
    return i, neighbour(rule.links, i, unit(word)), state


@implements(refresh, Sites)
def _refresh(rule: Any, tree: Array, m: Array, i: int, j: int) -> None:
    set_leaf(tree, i, site_rate(rule, m, i))
    set_leaf(tree, j, site_rate(rule, m, j))
    if rule.bonded:
        for k in flanks(i, j, len(m)):
            set_leaf(tree, k, site_rate(rule, m, k))


@inline
def flanks(i: int, j: int, size: int) -> tuple[int, int]:
    """The two sites of a ring that lie beside the neighbours `i` and `j`."""
    step = 1 if j == _ring(i + 1, size) else -1
    return _ring(i - step, size), _ring(j + step, size)


@inline
def _ring(i: int, size: int) -> int:
    return size - 1 if i < 0 else 0 if i == size else i


@inline
def _bond(rule: Any, m: Array, i: int, other: int) -> Any:
    """Where the bond table has the factor of site `i` for this neighbour."""
    return np.uint64(len(rule.site) - 1 + np.int64(m[np.uint64(i)]) - m[np.uint64(other)])


@inline
def _log_rate(rule: Any, m: Array, i: int) -> Any:
    """Off the ring every bond factor is 1, whichever sites are asked."""
    left, right = _bond(rule, m, i, _ring(i - 1, len(m))), _bond(rule, m, i, _ring(i + 1, len(m)))
    return rule.log_site[m[i]] + rule.log_bond[left] + rule.log_bond[right] + np.log(rule.speed[i])


@inline
def _own_rate(rule: Any, m: Array, i: int) -> Any:
    return rule.speed[np.uint64(i)] * rule.site[np.uint64(m[np.uint64(i)])]


@inline
def rate_between(rule: Any, m: Array, left: int, i: int, right: int) -> Any:
    rate = _own_rate(rule, m, i) * rule.bond[_bond(rule, m, i, left)]
    return rate * rule.bond[_bond(rule, m, i, right)]


@inline
def plain_rate(rule: Any, m: Array, i: int) -> Any:
    """The rate of site `i`; NaN if it needs the logs."""
    if rule.bonded:
        return rate_between(rule, m, _ring(i - 1, len(m)), i, _ring(i + 1, len(m)))
    return _own_rate(rule, m, i)


@inline
def site_rate(rule: Any, m: Array, i: int) -> Any:
    rate = plain_rate(rule, m, i)
    if rarely(rate != rate):
        return math.exp(min(_log_rate(rule, m, i), LOG_RATE_LIMIT))
    return rate


@subroutine
def pick_by_logs(rule: Any, m: Array, uniform: float) -> int:
    """`pick` for the first moments of a start so steep that its rates overflow."""
    fastest, weights, chosen = -math.inf, 0.0, 0
    for i in range(len(m)):
        fastest = max(fastest, _log_rate(rule, m, i))
    for i in range(len(m)):
        weights += math.exp(_log_rate(rule, m, i) - fastest)
    rest = uniform * weights
    for i in range(len(m)):
        weight = math.exp(_log_rate(rule, m, i) - fastest)
        if weight > 0 and rest >= 0:
            chosen, rest = i, rest - weight
    return chosen
