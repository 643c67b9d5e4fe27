"""What a checked job asks for."""

import hashlib
import json
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.data.kernels import Kernel, kernel_for
from mpiapp.data.observables import Observable
from mpiapp.physics.system import System

BATCH = 32
"""The usual number of trajectories in a batch, and the number that a user's function gets."""

MOST_FOR_16_BITS = 65_000
"""With more particles the lanes are 32 bits wide. The rules need a little headroom."""

LADDER_STEPS_PER_OCTAVE = 4


@dataclass(frozen=True)
class Sampling:
    """How long a trajectory runs and what is recorded. Only `curves` changes trajectories."""

    duration: float = 0.0
    until_condensed: bool = False
    max_time: float | None = None
    passage: tuple[float, ...] = (0.5, 0.6, 0.7, 0.8, 0.9)
    """Ascending fractions of the excess."""
    thresholds: tuple[tuple[str, float], ...] = ()
    samples_per_decade: int = 20
    times: tuple[float, ...] | None = None
    """Ascending. They replace the logarithmic grid."""
    snapshots: int = 0
    observables: tuple[tuple[str, Observable], ...] = field(default=(), kw_only=True)
    """By name, sorted."""
    curves: bool = field(default=True, kw_only=True)
    """If false, there are no samples, and a trajectory stops at its last passage."""


@dataclass(frozen=True)
class EnsembleSpec:
    system: System
    sampling: Sampling
    engine: str
    """``pack``, ``scalar`` or ``event``; never ``auto``."""
    seed: int
    trajectories: int
    """A multiple of `batch_size`."""
    density: float
    """As asked for; ``particles / sites`` may differ by rounding."""
    streams: int = 1
    """Names the way that a seed becomes a trajectory. A released version never changes."""
    size_formulas: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)
    """The formulas in ``L`` that gave ``d`` or ``site_rates``. They tie sizes into one series."""

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_for(self.system, self.engine, self.streams)

    @property
    def batch_size(self) -> int:
        return self.kernel.lanes * (
            1 if self.sampling.curves else self.kernel.trajectories_per_lane
        )

    @property
    def batches(self) -> int:
        return self.trajectories // self.batch_size

    @property
    def pack_size(self) -> int:
        return self.batch_size if self.kernel.correlated else 1

    @cached_property
    def stream_key(self) -> str:
        """64 hex digits, equal for ensembles that hold the same trajectories."""
        later = {"streams": self.streams} if self.streams > 1 else {}
        later |= {} if self.sampling.curves else {"curves": False}
        return _digest({"seed": self.seed, "engine": self.engine} | self.system.identity() | later)

    @cached_property
    def key(self) -> str:
        """16 hex digits that name the ensemble: everything but the number of trajectories."""
        sampling = as_stored(self.sampling) | {"thresholds": dict(self.sampling.thresholds)}
        # A stated critical density moves the levels and the droplets, but no trajectory.
        critical = f"{self.system.model.critical_density:.6g}"
        # Two densities can round to the same particles, and each one's series needs its ensemble.
        rounded = self.density != self.system.particles / self.system.sites
        series = [*[self.density] * rounded, *self.size_formulas]
        floor = [{"floor": self.system.stated_floor}] if self.system.stated_floor else []
        return _digest([self.stream_key, sampling, critical, *series, *floor])[:16]

    @property
    def passage_mass(self) -> Floats:
        excess = self.system.excess
        return np.array([excess * level for level in self.sampling.passage if excess], dtype=float)

    @property
    def ladder_mass(self) -> Floats:
        """``excess * 2**(-k/4)``, down to one particle but at least to a quarter of the excess."""
        top = self.system.excess or self.system.particles
        rungs = int(LADDER_STEPS_PER_OCTAVE * np.log2(max(top, 4.0)) + 1e-9) + 1
        return np.array([top * 2.0 ** (-k / LADDER_STEPS_PER_OCTAVE) for k in range(rungs)])


@dataclass(frozen=True)
class Job:
    name: str
    text: str
    seed: int
    ensembles: tuple[EnsembleSpec, ...]
    """No two share a `key`."""
    files: dict[str, str] = field(default_factory=dict)
    """For each file beside the job, as ``key: name``, a hash of what was read from it."""
    correction: float | None = None
    """The power of the leading finite-size correction, if the job states one for its analysis."""


def as_stored(value: Any) -> Any:
    """Dataclasses as JSON's types. A keyword-only field at its default is left out.

    So what is added to a class as such a field changes no key and no file of an earlier release.
    """
    if is_dataclass(value):
        pairs = ((each, getattr(value, each.name)) for each in fields(value) if each.compare)
        return {f.name: as_stored(v) for f, v in pairs if not f.kw_only or v != f.default}
    return [as_stored(each) for each in value] if isinstance(value, list | tuple) else value


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
