"""Times one thing for each line of JSON that it reads. `speed.py` starts one for each CPU target.

Every answer is in nanoseconds per site and unit of physical time, for one trajectory.
"""

import json
import sys
import time
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from plain_loop import sweeps

from mpiapp.data.spec import BATCH, EnsembleSpec
from mpiapp.engine.batch import Batch
from mpiapp.engine.cpu import vector_width
from mpiapp.job.scan import expand

INDICES = count()


@cache
def spec_of(keys: str) -> EnsembleSpec:
    """Also compiles its kernels, outside any timing."""
    [spec] = expand({"trajectories": BATCH, **json.loads(keys)}, 0)
    batch = Batch(spec, 0)
    batch.advance(1)
    batch.record()
    return spec


def whole(keys: str) -> float:
    """A batch from its start to its record, with all looks and samples."""
    spec, begin = spec_of(keys), time.perf_counter()
    batch = Batch(spec, next(INDICES))
    while not batch.advance():
        pass
    batch.record()
    return 1e9 * (time.perf_counter() - begin) / (batch.time * spec.system.sites * BATCH)


@cache
def running(keys: str) -> Batch:
    batch = Batch(spec_of(keys), 0)
    while batch.time < 1000:
        batch.advance()
    return batch


def slices(keys: str) -> float:
    """A stretch from the middle of a run that would take too long to finish."""
    batch, sites = running(keys), spec_of(keys).system.sites
    reached, begin = batch.time, time.perf_counter()
    while time.perf_counter() - begin < 0.05 or batch.time == reached:
        if batch.advance():
            raise RuntimeError("the run ended: give it a longer duration")
    return 1e9 * (time.perf_counter() - begin) / ((batch.time - reached) * sites * BATCH)


def measuring(keys: str) -> float:
    """The share of a run that goes to measuring, in per cent.

    The same trajectories run with and without looks and samples, in alternating slices, so that
    both meet the same noise.
    """
    spec, index = spec_of(keys), next(INDICES)
    bare_keys = json.dumps(json.loads(keys) | {"times": [1e9]})
    bare, measured = Batch(spec_of(bare_keys), index), Batch(spec, index)
    state = bare.state()
    state["passed"][:] = len(spec.passage_mass)
    bare, seconds = Batch(spec_of(bare_keys), index, state), [0.0, 0.0]
    while not measured.finished:
        for side, batch in enumerate((bare, measured)):
            begin = time.perf_counter()
            batch.advance(2**18)
            seconds[side] += time.perf_counter() - begin
    return 100 * (1 - (seconds[0] / bare.time) / (seconds[1] / measured.time))


def plain(keys: str) -> float:
    system, rng = spec_of(keys).system, np.random.default_rng(next(INDICES))
    m = rng.multinomial(system.particles, np.full(system.sites, 1 / system.sites))
    arguments = system.model.name == "pfss", system.p_left, rng
    sweeps(m, round(100 * system.u_max), *arguments)
    begin = time.perf_counter()
    sweeps(m, 2000, *arguments)
    return 1e9 * (time.perf_counter() - begin) * system.u_max / (2000 * system.sites)


if __name__ == "__main__":
    methods: dict[str, Any] = {f.__name__: f for f in (whole, slices, measuring, plain)}
    print(vector_width(), flush=True)
    for line in sys.stdin:
        method, keys = json.loads(line)
        print(methods[method](json.dumps(keys)), flush=True)
