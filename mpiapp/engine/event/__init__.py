"""The event engine: in continuous time and all but rejection-free, for very uneven rates.

A *rule* keeps the rates of a configuration in a tree of sums, so that a hop costs ``O(log L)``.
The tree is a pure function of the configuration: no error builds up in it, it need not be saved,
and rebuilding it at a pause changes no trajectory. A rule may overstate a rate, and then turns
down the surplus of its proposals, which keeps the dynamics exact.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.event import sites, targets, wide
from mpiapp.engine.event.rule import Rule, fill, propose, refresh, wait
from mpiapp.engine.interface import advance, implements
from mpiapp.engine.simd.vector import LANES, aligned, rarely
from mpiapp.engine.streams import lane_streams, read_state, write_state
from mpiapp.jit import subroutine
from mpiapp.physics.system import System

WORK_PER_HOP = 32
SAVED = ("streams", "next_hop")
TREE_BYTES = 2**28
"""Each lane keeps its tree between two looks if all fit in this. Otherwise they share one."""


class Event(NamedTuple):
    rule: Rule
    ticks_per_time: float
    """In the rules' unit of time, in which the fastest site has the factor 1."""
    halt: int
    """A lane stands still once a site holds this many particles."""
    streams: Array
    next_hop: Floats
    """When each lane hops next, in ticks. Negative while a lane has a new configuration."""
    m: Array
    """``[slot, site]``: the configurations that the trees are for."""
    trees: Array
    held: Array
    """The lane in each slot."""


def prepare(
    system: System, ticks_per_time: float, streams: int = 1, last_level: int | None = None
) -> tuple[Rule, float, int]:
    """`last_level` is the mass, if any, beyond which nothing is recorded."""
    rule: Rule
    rates, halt = system.rates, system.particles + 1
    if rates.log_target is not None:
        rule = targets.rule_for(system)
        # Where rates grow faster than m^2, a condensate can hop far more often before the next
        # look than it did in forming.
        if last_level and rates.log_site[-1] > rates.log_site[1] + 2 * math.log(system.particles):
            halt = last_level
    else:
        rule = sites.rule_for(system)
        if streams > 1:
            rule = wide.rule_for(system, rule) or rule
    return rule, ticks_per_time / system.fastest_site, halt


def start(shared: tuple[Rule, float, int], seeds: np.random.SeedSequence, sites: int) -> Event:
    entries, dtype = shared[0].tree
    entries += -entries % LANES
    slots = LANES if LANES * (entries * np.dtype(dtype).itemsize + 4 * sites) <= TREE_BYTES else 1
    scratch = np.zeros((slots, sites), np.int32), aligned(slots, dtype, entries), np.full(slots, -1)
    return Event(*shared, lane_streams(seeds, LANES), np.full(LANES, -1.0), *scratch)


@implements(advance, Event)
def _advance(engine: Any, occupation: Array, tick: int, until: int, budget: int) -> tuple[int, int]:
    size, work = len(occupation), 0
    for lane in range(LANES):
        if engine.next_hop[lane] > until:
            continue
        if work >= budget:
            return tick, work
        slot = lane % len(engine.held)
        m, tree = engine.m[slot], engine.trees[slot]
        if engine.held[slot] != lane or engine.next_hop[lane] < 0:
            for i in range(size):
                m[i] = occupation[i, lane]
            fill(engine.rule, tree, m)
            engine.held[slot] = lane
            work += len(tree)
        most = size + max(budget - work, 0) // WORK_PER_HOP
        work += WORK_PER_HOP * _run_lane(engine, tree, m, occupation, lane, tick, until, most)
        if engine.next_hop[lane] <= until:
            return tick, work
    return until, work


@subroutine
def _run_lane(
    engine: Any,
    tree: Array,
    m: Array,
    occupation: Array,
    lane: int,
    tick: int,
    until: int,
    most: int,
) -> int:
    rule, column = engine.rule, np.uint64(lane)
    state, time, hops = read_state(engine.streams, lane), engine.next_hop[lane], 0
    if time < 0:
        pause, state = wait(rule, tree, state)
        time = tick + pause * engine.ticks_per_time
    while time <= until and hops < most:
        i, j, state = propose(rule, tree, m, state)
        source, target = np.uint64(i), np.uint64(j)
        m[source] -= 1
        m[target] += 1
        occupation[source, column], occupation[target, column] = m[source], m[target]
        refresh(rule, tree, m, i, j)
        pause, state = wait(rule, tree, state)
        time += pause * engine.ticks_per_time
        hops += 1
        if rarely(m[target] >= engine.halt):
            time = math.inf
    write_state(engine.streams, lane, state)
    engine.next_hop[lane] = time
    return hops
