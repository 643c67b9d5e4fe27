"""The event engine: rejection-free and in continuous time, for very uneven rates.

The sites' rates are the leaves of a binary tree of sums, so a hop costs ``O(log L)``. The tree
is a pure function of the configuration: no error builds up in it, and it need not be saved.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.overloads import advance, implements
from mpiapp.engine.streams import lane_streams, read_state, sfc64, unit, write_state
from mpiapp.engine.vector import LANES, rarely
from mpiapp.jit import inline, subroutine
from mpiapp.physics.system import System

WORK_PER_HOP = 32
SAVED = ("streams", "next_hop")

LOG_FACTOR_LIMIT = 200.0
"""Three factors within this multiply safely. Others are NaN, which sends a rate to the logs."""
LOG_RATE_LIMIT = 620.0
"""Faster hops take no time that a double could tell; `_pick_by_logs` keeps their order exact."""
CROWDED = math.exp(LOG_RATE_LIMIT - 1)


class Event(NamedTuple):
    p_left: float
    ticks_per_time: float
    zero_range: bool
    site: Floats
    bond: Floats
    log_site: Floats
    log_bond: Floats
    streams: Array
    next_hop: Floats
    """When each lane hops next, in ticks. Negative until the first waiting time is drawn."""
    m: Array
    tree: Floats
    """Node ``k`` is the sum of nodes ``2k`` and ``2k + 1``; the second half holds the rates."""


def prepare(system: System, ticks_per_time: float) -> tuple[Any, ...]:
    rates = system.rates
    logs = rates.log_site, rates.log_bond
    safe = [np.where((abs(log) < LOG_FACTOR_LIMIT) | (log == -np.inf), log, np.nan) for log in logs]
    return float(system.p_left), ticks_per_time, rates.zero_range, *map(np.exp, safe), *logs


def start(shared: tuple[Any, ...], seeds: np.random.SeedSequence, sites: int) -> Event:
    scratch = np.zeros(sites, np.int32), np.zeros(2 << (sites - 1).bit_length())
    return Event._make((*shared, lane_streams(seeds, LANES), np.full(LANES, -1.0), *scratch))


@implements(advance, Event)
def _advance(engine: Any, occupation: Array, tick: int, until: int, budget: int) -> tuple[int, int]:
    size, work = len(occupation), 0
    for lane in range(LANES):
        if engine.next_hop[lane] > until:
            continue
        if work >= budget:
            return tick, work
        for i in range(size):
            engine.m[i] = occupation[i, lane]
        hops = _run_lane(engine, lane, until, size + (budget - work) // WORK_PER_HOP)
        for i in range(size):
            occupation[i, lane] = engine.m[i]
        work += 2 * size + hops * WORK_PER_HOP
        if engine.next_hop[lane] <= until:
            return tick, work
    return until, work


@subroutine
def _run_lane(engine: Any, lane: int, until: int, most: int) -> int:
    m, tree = engine.m, engine.tree
    size, leaves = len(m), len(tree) // 2
    for i in range(size):
        tree[leaves + i] = _rate(engine, i)
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]

    state, time, hops = read_state(engine.streams, lane), engine.next_hop[lane], 0
    if time < 0:
        word, state = sfc64(state)
        time = _wait(word, tree[1]) * engine.ticks_per_time
    while time <= until and hops < most:
        word, state = sfc64(state)
        crowded = rarely(tree[1] > CROWDED)
        i = _pick_by_logs(engine, unit(word)) if crowded else _pick(tree, unit(word))
        word, state = sfc64(state)
        step = -1 if unit(word) < engine.p_left else 1
        j = _ring(i + step, size)
        m[np.uint64(i)] -= 1
        m[np.uint64(j)] += 1
        _update(engine, i)
        _update(engine, j)
        if not engine.zero_range:
            _update(engine, _ring(i - step, size))
            _update(engine, _ring(j + step, size))
        word, state = sfc64(state)
        time += _wait(word, tree[1]) * engine.ticks_per_time
        hops += 1
    write_state(engine.streams, lane, state)
    engine.next_hop[lane] = time
    return hops


@inline
def _wait(word: Any, total: float) -> float:
    return -math.log(1 - unit(word)) / total if total > 0 else math.inf


@inline
def _ring(i: int, size: int) -> int:
    return size - 1 if i < 0 else 0 if i == size else i


@inline
def _entries(engine: Any, i: int) -> tuple[Any, Any, Any]:
    """Where site `i` finds its factors in the site table and, twice, in the bond table."""
    m, size = engine.m, len(engine.m)
    here = np.int64(m[np.uint64(i)])
    level = len(engine.site) - 1 + here
    left, right = m[np.uint64(_ring(i - 1, size))], m[np.uint64(_ring(i + 1, size))]
    return np.uint64(here), np.uint64(level - left), np.uint64(level - right)


@inline
def _log_rate(engine: Any, i: int) -> float:
    here, left, right = _entries(engine, i)
    log_rate: float = engine.log_site[here] + engine.log_bond[left] + engine.log_bond[right]
    return log_rate


@inline
def _rate(engine: Any, i: int) -> float:
    here, left, right = _entries(engine, i)
    rate: float = engine.site[here] * engine.bond[left] * engine.bond[right]
    if rarely(rate != rate):
        return math.exp(min(_log_rate(engine, i), LOG_RATE_LIMIT))
    return rate


@inline
def _update(engine: Any, i: int) -> None:
    tree, one = engine.tree, np.uint64(1)
    node, total = np.uint64(len(tree) // 2 + i), _rate(engine, i)
    while node > one:
        tree[node] = total
        total += tree[node ^ one]
        node >>= one
    tree[1] = total


@inline
def _pick(tree: Floats, uniform: float) -> int:
    leaves, one = np.uint64(len(tree) // 2), np.uint64(1)
    node, rest = one, uniform * tree[1]
    while node < leaves:
        node += node
        left = tree[node]
        # Rounding must not lead into a branch where nothing can hop.
        right = (rest >= left) & (tree[node + one] > 0)
        rest -= left * right
        node += np.uint64(right)
    return np.int64(node - leaves)  # type: ignore[return-value]


@subroutine
def _pick_by_logs(engine: Any, uniform: float) -> int:
    """`_pick` for the first moments of a start so steep that its rates overflow."""
    size, fastest, total, chosen = len(engine.m), -math.inf, 0.0, 0
    for i in range(size):
        fastest = max(fastest, _log_rate(engine, i))
    for i in range(size):
        total += math.exp(_log_rate(engine, i) - fastest)
    rest = uniform * total
    for i in range(size):
        weight = math.exp(_log_rate(engine, i) - fastest)
        if weight > 0 and rest >= 0:
            chosen, rest = i, rest - weight
    return chosen
