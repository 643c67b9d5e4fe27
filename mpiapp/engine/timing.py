"""How fast this machine runs an ensemble's kernel."""

import math
import time
from dataclasses import replace

from mpiapp.data.spec import EnsembleSpec, Sampling
from mpiapp.engine import event, scalar
from mpiapp.engine.batch import SLICE, Batch
from mpiapp.engine.simd.vector import LANES


def step_ns(spec: EnsembleSpec, seconds: float = 0.4) -> float | None:
    """Nanoseconds for one trajectory's trial, or its hop on the event engine, without any looks.

    It is None if the particles come to rest.
    """
    system = spec.system
    if system.initial == "stationary":
        system = replace(system, initial="random")
    endless = Sampling(duration=math.inf, times=(math.inf,), passage=())
    batch = Batch(replace(spec, system=system, sampling=endless), 0)
    steps = {
        "pack": SLICE * LANES,
        "scalar": SLICE * LANES / scalar.WORK_PER_TRIAL,
        "event": SLICE / event.WORK_PER_HOP + system.sites,
    }[spec.engine]
    # The first slice compiles, and takes the sample at time 0.
    batch.advance()
    began, slices = time.process_time(), 0
    while not batch.advance():
        slices += 1
        if (spent := time.process_time() - began) > seconds:
            return 1e9 * spent / (slices * steps)
    return None
