"""What an ensemble should cost in time, memory and disk. Arithmetic only: nothing is timed.

The speeds are rounded from runs on a busy AMD EPYC. The generic row and the last two AVX2 entries
are guesses.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

from mpiapp.data.clock import Clock
from mpiapp.data.ensemble import Description
from mpiapp.data.spec import BATCH, MOST_FOR_16_BITS, EnsembleSpec
from mpiapp.job import run_length

TRIAL_NS = {
    "AVX-512": {"zrp": 0.10, "pfss": 0.11, "zero-range": 0.10, "pair": 0.28},
    "AVX2": {"zrp": 0.25, "pfss": 0.28, "zero-range": 0.45, "pair": 0.90},
    "generic": {"zrp": 0.50, "pfss": 0.70, "zero-range": 1.50, "pair": 3.00},
}
"""One trajectory's share of a trial of the pack engine, with all hops in one direction."""

TWO_WAY = 1.35
"""The factor on that when particles hop both ways."""
WIDE_LANES = 1.4
"""The factor when occupations need 32 bits."""
OUT_OF_CACHE = 1.3
"""The factor on a ring much larger than `CACHED_SITES`."""
CACHED_SITES = 16_000

SCALAR_TRIAL_NS = 9.0
HOP_NS_PER_LEVEL = 16.0
"""A hop of the event engine costs this much times ``log2(L)``."""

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


SLOWEST_BATCH = 1.4
"""How much longer than the mean the slowest batch waits for its condensates."""


def batch_seconds(spec: EnsembleSpec, vectors: str = "AVX-512") -> float:
    """Estimated core-seconds for one batch of 32 trajectories."""
    system, time = spec.system, run_length.run_time(spec)
    if spec.engine == "event":
        step = run_length.hop_rate(system) * HOP_NS_PER_LEVEL * math.log2(system.sites)
    else:
        step = system.u_max * _trial_ns(spec, vectors)
    per_site = time * step + _samples(spec) * SAMPLE_NS
    if run_length.draws_slowly(system):
        per_site += DRAW_NS
    nanoseconds = system.sites * per_site + system.particles * PLACE_NS
    return BATCH_SECONDS + 1e-9 * BATCH * nanoseconds


def _trial_ns(spec: EnsembleSpec, vectors: str) -> float:
    system = spec.system
    if spec.engine == "scalar":
        return SCALAR_TRIAL_NS
    missed = max(0.0, 1 - CACHED_SITES / system.sites)
    return (
        TRIAL_NS[vectors][run_length.kernel(system)]
        * (TWO_WAY if 0 < system.p_left < 1 else 1)
        * (WIDE_LANES if _lane_bytes(spec) == 4 else 1)
        * (1 + (OUT_OF_CACHE - 1) * missed)
    )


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
    def of(cls, spec: EnsembleSpec, vectors: str) -> "Cost":
        system, sampling, samples = spec.system, spec.sampling, _samples(spec)
        seconds = batch_seconds(spec, vectors)
        description = Description.of(spec)
        held = description.size(range(1), samples)
        # A state or a record is copied on its way to the disk.
        state = BATCH * system.sites * (4 + 3 * _lane_bytes(spec))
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
