"""What an ensemble should cost in time, memory and disk. Arithmetic only: nothing is timed."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

from mpiapp.job import pace, speeds
from mpiapp.job.clock import Clock
from mpiapp.job.spec import BATCH, MOST_FOR_16_BITS, EnsembleSpec
from mpiapp.record import PROFILE_BINS

SLOWEST_BATCH = 1.4
"""How much longer than the mean the slowest batch waits for its condensates."""


def batch_seconds(spec: EnsembleSpec, vectors: str = "AVX-512") -> float:
    """Estimated core-seconds for one batch of 32 trajectories."""
    system, time = spec.system, pace.run_time(spec)
    if spec.engine == "event":
        step = pace.hop_rate(system) * speeds.HOP_NS_PER_LEVEL * math.log2(system.sites)
    else:
        step = system.u_max * _trial_ns(spec, vectors)
    per_site = time * step + _samples(spec) * speeds.SAMPLE_NS
    if pace.draws_slowly(system):
        per_site += speeds.DRAW_NS
    nanoseconds = system.sites * per_site + system.particles * speeds.PLACE_NS
    return speeds.BATCH_SECONDS + 1e-9 * BATCH * nanoseconds


def _trial_ns(spec: EnsembleSpec, vectors: str) -> float:
    system = spec.system
    if spec.engine == "scalar":
        return speeds.SCALAR_TRIAL_NS
    missed = max(0.0, 1 - speeds.CACHED_SITES / system.sites)
    return (
        speeds.TRIAL_NS[vectors][pace.kernel(system)]
        * (speeds.TWO_WAY if 0 < system.p_left < 1 else 1)
        * (speeds.WIDE_LANES if _lane_bytes(spec) == 4 else 1)
        * (1 + (speeds.OUT_OF_CACHE - 1) * missed)
    )


def _lane_bytes(spec: EnsembleSpec) -> int:
    return 2 if spec.system.particles <= MOST_FOR_16_BITS else 4


def _samples(spec: EnsembleSpec) -> int:
    times = Clock.of(spec).time
    return min(len(times), bisect.bisect_left(times, pace.run_time(spec)) + 1)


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
        curves = 4 * samples * (BATCH * (1 + len(sampling.thresholds)) + len(spec.ladder_mass))
        record = curves + BATCH * (12 + 8 * len(spec.passage_mass)) + 8 * PROFILE_BINS
        snapshot = 4 * samples * system.sites
        held = record + min(sampling.snapshots, BATCH) * snapshot
        # A state or a record is copied on its way to the disk.
        state = BATCH * system.sites * (4 + 3 * _lane_bytes(spec))
        return cls(
            core_seconds=spec.batches * seconds,
            longest_batch=seconds * (SLOWEST_BATCH if sampling.until_condensed else 1),
            batches=spec.batches,
            memory=speeds.RANK_BYTES + state + 4 * held + 100 * system.particles,
            disk=spec.batches * record
            + sampling.snapshots * snapshot
            + 16 * system.particles
            + 1e4,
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
