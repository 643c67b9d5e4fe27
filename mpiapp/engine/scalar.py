"""The scalar engine: the published algorithm, one trajectory at a time.

Written to be read. Its trajectories are strictly independent.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.interface import advance, implements
from mpiapp.engine.neighbours import neighbour
from mpiapp.engine.simd.vector import LANES
from mpiapp.engine.streams import lane_streams, read_state, sfc64, unit, write_state
from mpiapp.jit import inline
from mpiapp.physics.lattice import Links
from mpiapp.physics.system import System

WORK_PER_TRIAL = 128
SAVED = ("streams",)


class Scalar(NamedTuple):
    links: Links
    ring: bool
    """Whether this is a plain ring, where one chance decides both the hop and its direction."""
    speed: Floats
    """Each site's factor, over the largest."""
    site: Floats
    bond: Floats
    target: Floats
    pair: Floats
    streams: Array


def prepare(system: System) -> tuple[Any, ...]:
    rates, speed = system.rates, system.site_factors / system.fastest_site
    return system.links, system.plain_ring, speed, *rates.hop_tables, *rates.target_tables


def start(shared: tuple[Any, ...], seeds: np.random.SeedSequence) -> Scalar:
    return Scalar._make((*shared, lane_streams(seeds, LANES)))


@implements(advance, Scalar)
def _advance(engine: Any, occupation: Array, tick: int, until: int, budget: int) -> tuple[int, int]:
    trials = min(until - tick, 1 + budget // WORK_PER_TRIAL)
    for lane in range(LANES):
        m, state = occupation[:, lane], read_state(engine.streams, lane)
        for _ in range(trials):
            word, state = sfc64(state)
            i = int(unit(word) * len(m))
            hop = _emission(engine, m, i)
            word, state = sfc64(state)
            chance = unit(word)
            if engine.ring:
                left, right = i - 1, i + 1 if i + 1 < len(m) else 0
                j = left if chance < hop * engine.links.p_left else right
            else:
                word, state = sfc64(state)
                j = neighbour(engine.links, i, unit(word))
                hop = engine.speed[i] * hop * _reception(engine, m[i], m[j])
            if chance < hop:
                m[i] -= 1
                m[j] += 1
        write_state(engine.streams, lane, state)
    return tick + trials, trials * WORK_PER_TRIAL


@inline
def _emission(engine: Any, m: Array, i: int) -> Any:
    """The factors that do not depend on the target. Off the ring every bond factor is 1."""
    level = len(engine.site) - 1 + np.int64(m[i])
    left, right = m[i - 1], m[i + 1 if i + 1 < len(m) else 0]
    return engine.site[m[i]] * engine.bond[level - left] * engine.bond[level - right]


@inline
def _reception(engine: Any, m: int, n: int) -> Any:
    last = len(engine.pair) - 1
    return engine.target[n] * engine.pair[min(np.int64(m), last), min(np.int64(n), last)]
