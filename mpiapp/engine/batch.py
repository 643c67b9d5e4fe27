"""A batch of trajectories that can be advanced in slices, saved and resumed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.clock import Clock
from mpiapp.data.datasets import PROFILE_BINS, Record
from mpiapp.data.ensemble import Description
from mpiapp.data.spec import MOST_FOR_16_BITS, EnsembleSpec
from mpiapp.engine import event, scalar
from mpiapp.engine.pack import version1 as pack
from mpiapp.engine.pack import version2 as edge_pack
from mpiapp.engine.recorders.curves import Curves, Plan
from mpiapp.engine.recorders.droplets import SMALL
from mpiapp.engine.recorders.passages import Passages
from mpiapp.engine.simd.vector import aligned
from mpiapp.engine.streams import Purpose, seed_sequence
from mpiapp.jit import cached
from mpiapp.physics.droplets import largest_droplets
from mpiapp.physics.initial import initial_states

SLICE = 2**22
"""The work between two returns to Python, in trials of a pack: some 10 ms."""


@dataclass(frozen=True, eq=False)
class _Setup:
    """What the batches of an ensemble share."""

    clock: Clock
    plan: Plan
    dtype: type
    start: Callable[[np.random.SeedSequence], Any]
    saved: tuple[str, ...]


def _whole(masses: Floats, particles: int) -> Array:
    """The least whole masses that reach `masses`. One more than all particles is never reached."""
    return np.clip(np.ceil(masses - 1e-9), 1, particles + 1).astype(np.int64)


@lru_cache(maxsize=4)
def _setup(spec: EnsembleSpec, _key: str) -> _Setup:
    system, sampling, clock = spec.system, spec.sampling, Clock.of(spec)
    whole = partial(_whole, particles=system.particles)
    rung = np.searchsorted(-whole(spec.ladder_mass), -np.arange(system.particles + SMALL + 1))
    plan = Plan(
        sweep=clock.ticks_per_sweep,
        sample_ticks=clock.sample_ticks.astype(np.int64),
        first_stop=clock.first_stop,
        last_stop=clock.last_stop,
        until_condensed=sampling.until_condensed,
        stop_on_sample=sampling.times is None,
        floor=system.droplet_floor,
        levels=whole(spec.passage_mass),
        thresholds=whole(np.array([mass for _, mass in sampling.thresholds])),
        rung=rung.astype(np.uint8),
    )
    dtype = np.uint16 if system.particles <= MOST_FOR_16_BITS else np.uint32
    if spec.engine == "event":
        last_level = None if sampling.curves else int(plan.levels[-1])
        shared = event.prepare(system, clock.ticks_per_time, spec.streams, last_level)
        start = partial(event.start, shared, sites=system.sites)
        return _Setup(clock, plan, dtype, start, event.SAVED)
    module = {"pack": pack if spec.streams == 1 else edge_pack, "scalar": scalar}[spec.engine]
    return _Setup(clock, plan, dtype, partial(module.start, module.prepare(system)), module.SAVED)


def _variant(engine: Any, dtype: type) -> str:
    """A name for the types that the kernel is compiled for."""
    kind = type(engine).__name__
    if isinstance(engine, event.Event):
        kind += type(engine.rule).__name__
    if isinstance(engine, pack.Pack):
        kind = f"{type(engine.rule).__name__}{len(engine.shares)}"
    if isinstance(engine, edge_pack.EdgePack):
        kind += type(getattr(engine.dealer, "rule", engine.dealer)).__name__
    return f"{kind}-{dtype.__name__}"


@cache
def _kernel(recorder: type[Curves | Passages], variant: str) -> Callable[..., int]:
    return cached(recorder.kernel, f"{recorder.__name__}-{variant}", _nrt=False)


class Batch:
    """The trajectories of an ensemble from number ``spec.batch_size * index`` on, in 32 lanes."""

    def __init__(
        self, spec: EnsembleSpec, index: int, saved: Mapping[str, Array] | None = None
    ) -> None:
        self._rows = Description.of(spec).rows
        self._setup = setup = _setup(spec, spec.key)
        self._engine = setup.start(seed_sequence(spec.stream_key, index, Purpose.DYNAMICS))
        self._occupation = aligned(spec.system.sites, setup.dtype)
        recorder = Curves if spec.sampling.curves else Passages
        self._recorder = recorder(spec, index, setup.plan, self._occupation)
        self._run = _kernel(recorder, _variant(self._engine, setup.dtype))
        self.finished = False

        if saved is None:
            seeds = seed_sequence(spec.stream_key, index, Purpose.START)
            self._recorder.begin(initial_states(spec.system, spec.batch_size, seeds))
        else:
            self._recorder.resume(saved)
            for name, array in self._live_arrays().items():
                array[...] = saved[name]

    @property
    def time(self) -> float:
        """The physical time that the oldest running trajectory has reached."""
        return self._recorder.tick / self._setup.clock.ticks_per_time

    def advance(self, work: int = SLICE) -> bool:
        """Do a slice of work, and say whether the batch is finished."""
        self.finished = self.finished or self._recorder.advance(self._run, self._engine, work)
        return self.finished

    def state(self) -> dict[str, Array]:
        """All that is needed to go on bit for bit, when passed back as `saved`."""
        arrays = self._live_arrays() | self._recorder.state()
        return {name: array.copy() for name, array in arrays.items()}

    def record(self) -> Record:
        setup, (passage, configurations, rows) = self._setup, self._recorder.results()
        final = largest_droplets(configurations, setup.plan.floor, PROFILE_BINS)
        rows |= {
            "first_passage": np.where(passage < 0, np.nan, passage / setup.clock.ticks_per_time),
            "final_mass": final.mass,
            "final_width": final.width,
            "final_profile": final.profile[None],
        }
        declared = self._rows.items()
        return Record(
            {name: np.array(rows[name], each.dtype, order="C") for name, each in declared}
        )

    def _live_arrays(self) -> dict[str, Array]:
        """Views of the engine's state. Checkpoints hold these names and shapes."""
        saved = {name: getattr(self._engine, name) for name in self._setup.saved}
        return {"occupation": self._occupation, **saved}
