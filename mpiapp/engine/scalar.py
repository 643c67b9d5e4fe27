"""The scalar engine: the published algorithm, one trajectory at a time.

Written to be read. Its trajectories are strictly independent.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.overloads import advance, implements
from mpiapp.engine.streams import lane_streams, read_state, sfc64, unit, write_state
from mpiapp.engine.vector import LANES
from mpiapp.physics.system import System

WORK_PER_TRIAL = 128
SAVED = ("streams",)


class Scalar(NamedTuple):
    p_left: float
    site: Floats
    bond: Floats
    streams: Array


def prepare(system: System) -> tuple[Any, ...]:
    return float(system.p_left), *system.rates.hop_tables


def start(shared: tuple[Any, ...], seeds: np.random.SeedSequence) -> Scalar:
    return Scalar._make((*shared, lane_streams(seeds, LANES)))


@implements(advance, Scalar)
def _advance(engine: Any, occupation: Array, tick: int, until: int, budget: int) -> tuple[int, int]:
    trials = min(until - tick, 1 + budget // WORK_PER_TRIAL)
    size, particles = len(occupation), len(engine.site) - 1
    for lane in range(LANES):
        m, state = occupation[:, lane], read_state(engine.streams, lane)
        for _ in range(trials):
            word, state = sfc64(state)
            i = int(unit(word) * size)
            left, right = i - 1 if i > 0 else size - 1, i + 1 if i + 1 < size else 0
            level = particles + np.int64(m[i])
            hop = engine.site[m[i]] * engine.bond[level - m[left]] * engine.bond[level - m[right]]
            word, state = sfc64(state)
            chance = unit(word)
            if chance < hop:
                m[i] -= 1
                m[left if chance < hop * engine.p_left else right] += 1
        write_state(engine.streams, lane, state)
    return tick + trials, trials * WORK_PER_TRIAL
