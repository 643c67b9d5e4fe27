"""What an ensemble should cost in time, memory and disk. Arithmetic only: nothing is timed.

The speeds are rough, which is enough to order batches. `plan` corrects them by timing the kernels.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mpiapp.data.clock import Clock
from mpiapp.data.ensemble import Description
from mpiapp.data.spec import BATCH, MOST_FOR_16_BITS, EnsembleSpec
from mpiapp.job.planning import run_length

TRIAL_NS = {
    "AVX-512": {"zrp": 0.10, "pfss": 0.11, "zero-range": 0.10, "pair": 0.28},
    "AVX2": {"zrp": 0.25, "pfss": 0.28, "zero-range": 0.45, "pair": 0.90},
    "generic": {"zrp": 0.50, "pfss": 0.70, "zero-range": 1.50, "pair": 3.00},
}
"""One trajectory's share of a trial of the pack engine, with all hops in one direction."""

TWO_WAY = 1.35
"""The factor on that when particles hop both ways."""
SHARED_EDGE = 0.7
"""The factor with ``streams = 2``, one way or both."""
WIDE_LANES = 1.4
"""The factor when occupations need 32 bits."""
OUT_OF_CACHE = 1.3
"""The factor on a ring much larger than `CACHED_SITES`."""
CACHED_SITES = 16_000

SCALAR_TRIAL_NS = 9.0
HOP_NS_PER_LEVEL = {1: 16.0, 2: 10.0, 3: 10.0}
"""By stream version, a hop of the event engine costs this much times ``log2(L)``."""
TARGETED_HOP = 3.0
"""The factor on that where rates look at the target."""

LOOK = {False: 0.07, True: 0.2}
"""A look for passages in sweeps of a pack, by whether droplets cover several sites."""
PAUSE = 10.0
"""Leaving the hot loop for a look, in trials of a pack."""
SAMPLE_NS = 1.0
"""Counting droplets, for each site and trajectory."""
PLACE_NS = 8.0
"""Placing one particle at the start."""
DRAW_NS = 7e4
"""Drawing a pair model's stationary start by Monte Carlo, for each site and trajectory."""
BATCH_SECONDS = 1e-3
"""Setting up and recording a batch."""
START_SECONDS = 3.0
"""Starting a run with compiled kernels in the cache, and writing a small result."""
RANK_BYTES = 250e6
"""Python with numba, HDF5 and MPI."""

LAST_TURN = 1.4
"""Without curves, the mean passage times that a lane idles at the end of a batch."""
SLOWEST_BATCH = 1.4
"""How much longer than the mean the slowest batch waits for its condensates."""


def batch_seconds(spec: EnsembleSpec, vectors: str = "AVX-512", slowness: float = 1.0) -> float:
    """Estimated core-seconds for one batch, where a step takes `slowness` times `step_ns`."""
    system, time = spec.system, _lane_time(spec)
    steps = time * system.u_max
    if spec.engine == "event":
        steps = time * run_length.hop_rate(system, until_passage=not spec.sampling.curves)
    if spec.engine == "pack":
        steps += _looks(spec, steps) * (LOOK[system.droplet_floor > 0] + PAUSE / system.sites)
    lane = system.sites * (steps * slowness * step_ns(spec, vectors) + _samples(spec) * SAMPLE_NS)
    start = system.particles * PLACE_NS + system.sites * DRAW_NS * run_length.draws_slowly(system)
    return BATCH_SECONDS + 1e-9 * (BATCH * lane + spec.batch_size * start)


def step_ns(spec: EnsembleSpec, vectors: str) -> float:
    """One trajectory's trial, or its hop on the event engine."""
    system = spec.system
    if spec.engine == "event":
        targeted = 1 if system.model.log_target is None else TARGETED_HOP
        return HOP_NS_PER_LEVEL[spec.streams] * math.log2(system.sites) * targeted
    if spec.engine == "scalar":
        return SCALAR_TRIAL_NS
    missed = max(0.0, 1 - CACHED_SITES / system.sites)
    return (
        TRIAL_NS[vectors][run_length.kernel(system)]
        * (SHARED_EDGE if spec.streams > 1 else TWO_WAY if 0 < system.p_left < 1 else 1)
        * (WIDE_LANES if _lane_bytes(spec) == 4 else 1)
        * (1 + (OUT_OF_CACHE - 1) * missed)
    )


def _lane_time(spec: EnsembleSpec) -> float:
    """The physical time that each of a batch's lanes covers."""
    if spec.sampling.curves:
        return run_length.run_time(spec)
    unlimited = replace(spec, sampling=replace(spec.sampling, max_time=None))
    mean = run_length.run_time(unlimited) / run_length.PASSAGES_PER_BATCH
    limit = spec.sampling.max_time or math.inf
    idle = 0.0 if spec.engine == "event" else min(LAST_TURN * mean, max(limit - mean, 0.0))
    return spec.batch_size / BATCH * min(mean, limit) + idle


def _looks(spec: EnsembleSpec, sweeps: float) -> float:
    """Every sweep at first, then every 0.1 %; without curves, for each trajectory on its own."""
    clocks = 1 if spec.sampling.curves else spec.batch_size
    return min(sweeps, clocks * 1000 * (2 + math.log(max(sweeps / 2000, 1.0))))


def _lane_bytes(spec: EnsembleSpec) -> int:
    return 2 if spec.system.particles <= MOST_FOR_16_BITS else 4


def _samples(spec: EnsembleSpec) -> int:
    times = Clock.of(spec).time
    return min(len(times), bisect.bisect_left(times, run_length.run_time(spec)) + 1)


@dataclass(frozen=True)
class Cost:
    core_seconds: float
    longest_batch: float
    """In seconds. No number of ranks can finish sooner."""
    batches: int
    memory: float
    """Bytes that one rank needs."""
    disk: float
    """Bytes in ``results.h5``."""

    @classmethod
    def of(cls, spec: EnsembleSpec, vectors: str, slowness: float = 1.0) -> "Cost":
        system, sampling, samples = spec.system, spec.sampling, _samples(spec)
        seconds = batch_seconds(spec, vectors, slowness)
        description = Description.of(spec)
        held = description.size(range(1), samples)
        # A state or a record is copied on its way to the disk.
        state = spec.batch_size * system.sites * (4 + 3 * _lane_bytes(spec))
        return cls(
            core_seconds=spec.batches * seconds,
            longest_batch=seconds * (SLOWEST_BATCH if sampling.until_condensed else 1),
            batches=spec.batches,
            memory=RANK_BYTES + state + 4 * held + 100 * system.particles,
            disk=description.size(range(spec.batches), samples) + 16 * system.particles + 1e4,
        )

    @classmethod
    def total(cls, costs: Sequence["Cost"]) -> "Cost":
        return cls(
            core_seconds=sum(cost.core_seconds for cost in costs),
            longest_batch=max(cost.longest_batch for cost in costs),
            batches=sum(cost.batches for cost in costs),
            memory=max(cost.memory for cost in costs),
            disk=sum(cost.disk for cost in costs),
        )

    @property
    def useful_ranks(self) -> int:
        """With more, the job only waits for its longest batch."""
        return min(self.batches, math.ceil(self.core_seconds / self.longest_batch - 1e-9))

    def wall_seconds(self, ranks: int) -> float:
        return max(self.core_seconds / ranks, self.longest_batch)
