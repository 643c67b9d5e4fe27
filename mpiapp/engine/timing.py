"""Measure how fast this machine runs the kernel of an ensemble."""

import math
import time
from contextlib import suppress
from dataclasses import replace

from mpiapp.data.spec import EnsembleSpec, Sampling
from mpiapp.engine.batch import SLICE, Batch
from mpiapp.engine.chain.ends import ChainIsFull


def endless_batch(spec: EnsembleSpec) -> Batch:
    """Return a batch that runs the ensemble's kernel for ever, without checks or samples."""
    system = spec.system
    if system.initial == "stationary":
        system = replace(system, initial="random")
    endless = Sampling(duration=math.inf, times=(math.inf,), passage=())
    return Batch(replace(spec, system=system, sampling=endless), 0)


def step_ns(spec: EnsembleSpec, seconds: float = 0.4) -> float | None:
    """Return the nanoseconds per attempted hop in one trajectory, or per hop on the event engine.

    Passage checks and samples are not included. The result is None if the particles stop moving,
    or if an open chain fills up, which it can do because the job's `duration` is ignored here.
    """
    system, kernel, batch = spec.system, spec.kernel, endless_batch(spec)
    # On the event engine, one call of `advance` may exceed its budget by one hop for each site.
    steps = SLICE * kernel.steps_per_work + (0 if kernel.has_trials else system.sites)
    # The first call of `advance` is not timed: it compiles the kernel and takes a sample.
    with suppress(ChainIsFull):
        batch.advance()
        began, slices = time.process_time(), 0
        while not batch.advance():
            slices += 1
            if (spent := time.process_time() - began) > seconds:
                return 1e9 * spent / (slices * steps)
    return None
