"""A batch of trajectories, which can be advanced in short slices of work, saved and resumed."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, cast

import numpy as np

from mpiapp.arrays import Array
from mpiapp.data.clock import Clock
from mpiapp.data.datasets import CONDITIONS, PROFILE_BINS, Dataset, Record
from mpiapp.data.ensemble import Description
from mpiapp.data.kernels import mass_type
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.interface import KernelModule, Start
from mpiapp.engine.recorders.conditions import saved_by, watch_of
from mpiapp.engine.recorders.curves import Curves
from mpiapp.engine.recorders.passages import Passages
from mpiapp.engine.recorders.schedule import RecordingSchedule, schedule_of
from mpiapp.engine.streams import Purpose, seed_sequence
from mpiapp.jit import cached
from mpiapp.physics.clusters import largest_droplets_of
from mpiapp.physics.initial import initial_states

SLICE = 2**22
"""The work that compiled code does before it returns to Python, which takes about 10 ms. One unit
of work is what the pack engine needs to attempt one hop in all its trajectories."""


@dataclass(frozen=True, eq=False)
class _Setup:
    """The tables and times that all batches of an ensemble share.

    With random site rates or a random graph, each batch has its own instead.
    """

    clock: Clock
    schedule: RecordingSchedule
    start: Start
    saved: tuple[str, ...]
    rows: dict[str, Dataset[Any]]


@lru_cache(maxsize=4)
def _shared_setup(spec: EnsembleSpec, _key: str) -> _Setup:
    """Return the cached setup of an ensemble.

    The ensemble's hash `_key` is part of the cache key, because two specs can compare equal
    although they record first passages at different masses.
    """
    return _setup(spec, Clock.of(spec))


def _setup(spec: EnsembleSpec, clock: Clock) -> _Setup:
    module = cast(KernelModule, import_module(f"mpiapp.engine.{spec.kernel.module}"))
    rows = Description.of(spec).rows
    return _Setup(clock, schedule_of(spec, clock), module.prepare(spec), module.SAVED, rows)


def _types(value: object) -> str:
    """Describe the types in a kernel's state as text. Equal texts share their compiled code."""
    if isinstance(value, tuple):
        return f"{type(value).__name__}({','.join(map(_types, value))})"
    return value.dtype.char if isinstance(value, np.ndarray) else ""


@cache
def _compiled(recorder: type[Curves | Passages], types: str) -> Callable[..., int]:
    name = f"{recorder.__name__}-{types.partition('(')[0]}-{zlib.crc32(types.encode()):08x}"
    return cached(recorder.loop, name, _nrt=False)


class Batch:
    """The trajectories of an ensemble from number ``spec.batch_size * index`` on.

    To go on from a checkpoint, pass what `state` returned as `saved`.
    """

    def __init__(
        self, spec: EnsembleSpec, index: int, saved: Mapping[str, Array] | None = None
    ) -> None:
        stream_key = spec.stream_key
        if spec.disorder:
            common, spec = Clock.of(spec), spec.for_batch(index)
            setup = _setup(spec, Clock.of(spec).at_times_of(common))
        else:
            setup = _shared_setup(spec, spec.key)
        self._setup, self._system = setup, spec.system
        starts = np.zeros((spec.batch_size, spec.system.sites), mass_type(spec.system))
        if spec.starts:
            starts[:] = spec.starts.array[spec.batch_size * index :][: spec.batch_size]
        elif saved is None:
            seeds = seed_sequence(stream_key, index, Purpose.START)
            starts[:] = initial_states(spec.system, spec.batch_size, seeds)
        seeds = seed_sequence(stream_key, index, Purpose.DYNAMICS)
        self._state = setup.start(seeds, starts[: spec.kernel.lanes])
        recorder = Curves if spec.sampling.curves else Passages
        self._recorder = recorder(spec, index, setup.schedule, starts)
        self._watch, self._conditions = watch_of(spec, starts, saved), spec.sampling.conditions
        self._loop = _compiled(recorder, _types(self._state) + _types(self._watch))
        self.finished = False
        if saved is not None:
            self._recorder.resume(saved)
            for name, array in self._kernel_arrays().items():
                array[...] = saved[name]

    @property
    def time(self) -> float:
        """The physical time of the running trajectory that has come furthest."""
        return self._recorder.tick / self._setup.clock.ticks_per_time

    def advance(self, work: int = SLICE) -> bool:
        """Simulate for about 10 ms, and return whether the batch is finished."""
        if not self.finished:
            self.finished = self._recorder.advance(self._loop, self._state, self._watch, work)
        return self.finished

    def state(self) -> dict[str, Array]:
        """Return a copy of everything that is needed to go on with the same trajectories."""
        arrays = self._kernel_arrays() | self._recorder.state()
        return {name: array.copy() for name, array in arrays.items()}

    def record(self) -> Record:
        """Return the datasets of a finished batch."""
        setup, (passage, configurations, rows) = self._setup, self._recorder.results()
        final = largest_droplets_of(self._system, configurations, PROFILE_BINS)
        rows |= {
            "first_passage": self._times(passage),
            "final_mass": final.mass,
            "final_width": final.width,
            "final_profile": final.profile[None],
        }
        rows |= {f"batch_{key}": each.array[None] for key, each in self._system.arrays.items()}
        if self._watch:
            for condition, ticks in zip(self._conditions, self._watch.held.T, strict=True):
                rows[CONDITIONS + condition.name] = self._times(ticks)
        declared = setup.rows.items()
        return Record(
            {name: np.array(rows[name], each.dtype, order="C") for name, each in declared}
        )

    def _times(self, ticks: Array) -> Array:
        """Convert ticks to physical times. The tick -1 stands for "never", and becomes NaN."""
        return np.where(ticks < 0, np.nan, ticks / self._setup.clock.ticks_per_time)

    def _kernel_arrays(self) -> dict[str, Array]:
        """Return views of what checkpoints hold of the kernel and of the conditions."""
        kernel = {name: getattr(self._state, name) for name in self._setup.saved}
        return {**kernel, **saved_by(self._watch)}
