"""A batch of 32 trajectories that can be advanced in slices, saved and resumed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.clock import Clock
from mpiapp.data.datasets import OBSERVABLES, PROFILE_BINS, Record
from mpiapp.data.ensemble import Description
from mpiapp.data.spec import BATCH, MOST_FOR_16_BITS, EnsembleSpec
from mpiapp.engine import edge_pack, event, pack, recorder, scalar
from mpiapp.engine.droplets import SMALL
from mpiapp.engine.recorder import FINISHED, SAMPLED, SAMPLES, TICK, Log, Plan
from mpiapp.engine.streams import Purpose, seed_sequence
from mpiapp.engine.vector import aligned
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
        until_condensed=sampling.until_condensed,
        stop_on_sample=sampling.times is None,
        floor=system.droplet_floor,
        levels=whole(spec.passage_mass),
        thresholds=whole(np.array([mass for _, mass in sampling.thresholds])),
        rung=rung.astype(np.uint8),
    )
    dtype = np.uint16 if system.particles <= MOST_FOR_16_BITS else np.uint32
    if spec.engine == "event":
        shared = event.prepare(system, clock.ticks_per_time, spec.streams)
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
def _kernel(variant: str) -> Callable[..., int]:
    return cached(recorder.run, variant, _nrt=False)


class Batch:
    """Trajectories ``32 * index`` to ``32 * index + 31`` of an ensemble."""

    def __init__(
        self, spec: EnsembleSpec, index: int, saved: Mapping[str, Array] | None = None
    ) -> None:
        self._spec, self._rows = spec, Description.of(spec).rows
        self._setup = setup = _setup(spec, spec.key)
        self._engine = setup.start(seed_sequence(spec.stream_key, index, Purpose.DYNAMICS))
        self._occupation = aligned(spec.system.sites, setup.dtype)
        self._kept = int(np.clip(spec.sampling.snapshots - BATCH * index, 0, BATCH))
        self._sampled: dict[str, list[Array]] = {"snapshots": []} if self._kept else {}
        self._sampled |= {OBSERVABLES + name: [] for name, _ in spec.sampling.observables}
        samples, thresholds = len(setup.plan.sample_ticks), len(setup.plan.thresholds)
        self._log = Log(
            cursor=np.array([0, 0, 0, setup.clock.last_stop], np.int64),
            passage=np.full((BATCH, len(setup.plan.levels)), -1, np.int64),
            passed=np.zeros(BATCH, np.int64),
            largest=np.zeros((samples, BATCH), np.uint32),
            droplets=np.zeros((samples, BATCH, thresholds), np.uint32),
            rungs=np.zeros((samples, len(spec.ladder_mass) + 1), np.uint32),
            goal=aligned(1, setup.dtype),
            row=aligned(1, setup.dtype),
            counts=aligned(thresholds + 1, setup.dtype),
        )
        self._run = _kernel(_variant(self._engine, setup.dtype))
        self.finished = False

        if saved is None:
            seeds = seed_sequence(spec.stream_key, index, Purpose.START)
            self._occupation[:] = initial_states(spec.system, BATCH, seeds).T
        else:
            self._log.cursor[:] = saved["cursor"]
            for name, array in self._live_arrays().items():
                array[...] = saved[name]
            self._sampled = {name: list(np.array(saved[name])) for name in self._sampled}

    @property
    def time(self) -> float:
        """The physical time that all trajectories have reached."""
        return float(self._log.cursor[TICK] / self._setup.clock.ticks_per_time)

    def advance(self, work: int = SLICE) -> bool:
        """Do a slice of work, and say whether the batch is finished."""
        if not self.finished:
            plan, pause = self._setup.plan, bool(self._sampled)
            outcome = self._run(self._engine, self._occupation, plan, self._log, work, pause)
            if outcome == SAMPLED:
                self._observe()
            self.finished = outcome == FINISHED
        return self.finished

    def state(self) -> dict[str, Array]:
        """All that is needed to go on bit for bit, when passed back as `saved`."""
        copies = {name: array.copy() for name, array in self._live_arrays().items()}
        return copies | {name: np.array(taken) for name, taken in self._sampled.items()}

    def record(self) -> Record:
        arrays, setup, passage = self._live_arrays(), self._setup, self._log.passage
        final = largest_droplets(self._occupation.T, setup.plan.floor, PROFILE_BINS)
        rows = {
            "samples": np.full(BATCH, self._log.cursor[SAMPLES]),
            "largest": arrays["largest"].T,
            "droplets": arrays["droplets"].swapaxes(0, 1),
            "first_passage": np.where(passage < 0, np.nan, passage / setup.clock.ticks_per_time),
            "snapshots": np.zeros((0, self._log.cursor[SAMPLES], len(self._occupation))),
            "ladder": arrays["rungs"][None, :, :-1].cumsum(axis=2),
            "final_mass": final.mass,
            "final_width": final.width,
            "final_profile": final.profile[None],
        }
        rows |= {name: np.stack(taken, axis=1) for name, taken in self._sampled.items()}
        declared = self._rows.items()
        return Record(
            {name: np.array(rows[name], each.dtype, order="C") for name, each in declared}
        )

    def _live_arrays(self) -> dict[str, Array]:
        """Views of the state. Checkpoints hold these names and shapes."""
        log, taken = self._log, self._log.cursor[SAMPLES]
        return {
            "occupation": self._occupation,
            **{name: getattr(self._engine, name) for name in self._setup.saved},
            **{name: getattr(log, name) for name in ("cursor", "passage", "passed")},
            **{name: getattr(log, name)[:taken] for name in ("largest", "droplets", "rungs")},
        }

    def _observe(self) -> None:
        occupations = self._occupation.T.astype(np.int64, order="C")
        occupations.flags.writeable = False
        if self._kept:
            self._sampled["snapshots"].append(occupations[: self._kept].astype(np.uint32))
        for name, observable in self._spec.sampling.observables:
            values = np.array(observable.measure(occupations, self._spec.system))
            self._sampled[OBSERVABLES + name].append(values[None] if observable.edges else values)
