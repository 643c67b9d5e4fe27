"""The scalar engine on a chain. It shows in plain form what the pack engine does there."""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.chain.ends import Ends, boundary_trial, ends_of, stop_if
from mpiapp.engine.interface import Start, advance, implements
from mpiapp.engine.plain_storage import stored, use_plain_storage
from mpiapp.engine.scalar import source_factor, target_factor
from mpiapp.engine.simd.vector import LANES
from mpiapp.engine.streams import lane_streams, read_state, write_state
from mpiapp.physics.boundaries import with_reservoir
from mpiapp.physics.sfc64 import sfc64, unit

SAVED = ("occupation", "streams", "particles")


class ScalarChain(NamedTuple):
    """The fields without a description are those of `mpiapp.engine.scalar.Scalar`."""

    ends: Ends
    p_left: float
    speed: Floats
    site: Floats
    bond: Floats
    target: Floats
    pair: Floats
    work_per_trial: int
    occupation: Array
    streams: Array
    particles: Array
    """The number of particles in each trajectory of an open chain."""


use_plain_storage(ScalarChain)


def prepare(spec: EnsembleSpec) -> Start:
    system = spec.system
    rates, speed = system.rates, system.relative_site_factors
    shared = ends_of(system), float(system.p_left), speed, *rates.hop_tables, *rates.target_tables
    work = round(LANES / spec.kernel.steps_per_work)

    def start(seeds: np.random.SeedSequence, starts: Array) -> ScalarChain:
        state = stored(with_reservoir(starts)), lane_streams(seeds, LANES)
        return ScalarChain(*shared, work, *state, starts.sum(axis=1, dtype=np.int64))

    return start


@implements(advance, ScalarChain)
def _advance(engine: Any, tick: int, until: int, budget: int) -> tuple[int, int]:
    trials, ends = min(until - tick, 1 + budget // engine.work_per_trial), engine.ends
    reservoir = ends.sites
    for lane in range(LANES):
        m, state = engine.occupation[:, lane], read_state(engine.streams, lane)
        for _ in range(trials):
            word, state = sfc64(state)
            i = int(unit(word) * ends.trials)
            word, state = sfc64(state)
            x = unit(word)
            if i < reservoir:
                word, state = sfc64(state)
                j = i - 1 if unit(word) < engine.p_left else i + 1
                if 0 <= j < reservoir:
                    factor = engine.speed[i] * target_factor(engine, m[i], m[j])
                    if x < factor * source_factor(engine, m, i):
                        m[i] -= 1
                        m[j] += 1
                continue
            is_inflow, i, factor = boundary_trial(ends, i)
            if is_inflow:
                change = int(x < factor)
            else:
                factor *= target_factor(engine, m[i], 0)
                change = -int(x < factor * source_factor(engine, m, i))
            m[i] += change
            engine.particles[lane] += change
            stop_if(engine.particles[lane] > ends.capacity)
        write_state(engine.streams, lane, state)
    return tick + trials, trials * engine.work_per_trial
