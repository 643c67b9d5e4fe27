"""Run a batch from one look to the next, and write down what is seen.

Passages are looked for at whole sweeps: every sweep at first, then every 0.1 % of the elapsed
time. That schedule is fixed, so passage times do not depend on the sampling grid.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpiapp.arrays import Array
from mpiapp.data.datasets import OBSERVABLES
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.interface import advance
from mpiapp.engine.recorders.droplets import count_droplets, find_largest
from mpiapp.engine.simd.vector import LANES, align_stack, aligned, bits, load
from mpiapp.jit import inline, subroutine

NEVER = 2**63 - 1
PLATEAU = 3
"""A batch that waits for its condensates goes on for this many mean passage times."""

# The entries of `Log.cursor`.
TICK, NEXT_LOOK, SAMPLES, STOP = range(4)
# Why `run` returned.
PAUSED, SAMPLED, FINISHED = range(3)


class Plan(NamedTuple):
    """When to look and what for. Times are in ticks and masses are rounded up."""

    sweep: int
    sample_ticks: Array
    first_stop: int
    last_stop: int
    until_condensed: bool
    stop_on_sample: bool
    floor: int
    levels: Array
    thresholds: Array
    rung: Array
    """For each mass, the first rung of the ladder that it reaches; past the last if none."""


class Log(NamedTuple):
    cursor: Array
    passage: Array
    """``[lane, level]``: the tick, or -1."""
    passed: Array
    """How many levels each lane has passed."""
    largest: Array
    droplets: Array
    rungs: Array
    """``[sample, rung]``: the droplets that reach this rung but not the one above."""
    goal: Array
    """Each lane's next level. Zeros, as after a resume, make the next look work it out."""
    row: Array
    counts: Array


def run(engine: Any, occupation: Array, plan: Plan, log: Log, budget: int, pause: bool) -> int:
    """Work until the end, until `budget` is spent or, if `pause`, until the next sample."""
    align_stack()
    cursor = log.cursor
    while True:
        tick = cursor[TICK]
        if tick == cursor[NEXT_LOOK]:
            _look(occupation, plan, log)
            budget -= len(occupation) // 4
        if tick == _next_sample(plan, log):
            _sample(occupation, plan, log)
            budget -= 8 * len(occupation)
            if pause:
                return SAMPLED
        if tick >= cursor[STOP]:
            return FINISHED
        if budget <= 0:
            return PAUSED
        until = min(cursor[NEXT_LOOK], _next_sample(plan, log), cursor[STOP])
        cursor[TICK], work = advance(engine, occupation, tick, until, budget)
        budget -= work + 16


@inline
def _next_sample(plan: Plan, log: Log) -> Any:
    taken = log.cursor[SAMPLES]
    return plan.sample_ticks[taken] if taken < len(plan.sample_ticks) else NEVER


@inline
def next_look(plan: Plan, tick: int) -> int:
    # The test spares young trajectories a division.
    return tick + plan.sweep * (1 if tick < 2000 * plan.sweep else tick // (1000 * plan.sweep))


@inline
def _look(occupation: Array, plan: Plan, log: Log) -> None:
    log.cursor[NEXT_LOOK] = next_look(plan, log.cursor[TICK])
    find_largest(occupation, plan.floor, log.row)
    if bits(load(log.row, 0) >= load(log.goal, 0)):
        _note_passages(plan, log)


@subroutine
def _note_passages(plan: Plan, log: Log) -> None:
    levels, waiting = len(plan.levels), False
    for lane in range(LANES):
        passed = log.passed[lane]
        while passed < levels and log.row[0, lane] >= plan.levels[passed]:
            log.passage[lane, passed] = log.cursor[TICK]
            passed += 1
        log.passed[lane] = passed
        log.goal[0, lane] = plan.levels[passed] if passed < levels else NEVER
        waiting |= passed < levels
    if not waiting:
        log.cursor[NEXT_LOOK] = NEVER
        if plan.until_condensed and levels:
            _set_stop(plan, log)


@subroutine
def _set_stop(plan: Plan, log: Log) -> None:
    total = 0.0
    for lane in range(LANES):
        total += log.passage[lane, -1]
    stop = max(plan.first_stop, np.int64(min(np.ceil(PLATEAU * total / LANES), log.cursor[STOP])))
    if plan.stop_on_sample:
        for tick in plan.sample_ticks:
            if tick >= stop:
                stop = tick
                break
    log.cursor[STOP] = min(stop, log.cursor[STOP])


@subroutine
def _sample(occupation: Array, plan: Plan, log: Log) -> None:
    sample = log.cursor[SAMPLES]
    rungs = log.rungs[sample]
    count_droplets(occupation, plan.floor, plan.thresholds, plan.rung, log.counts, rungs, log.row)
    find_largest(occupation, plan.floor, log.row)
    for lane in range(LANES):
        log.largest[sample, lane] = log.row[0, lane]
        for k in range(len(plan.thresholds)):
            log.droplets[sample, lane, k] = log.counts[k, lane]
    log.cursor[SAMPLES] += 1


class Curves:
    """What a batch has recorded so far. Snapshots and observables are taken here, in NumPy."""

    kernel = staticmethod(run)

    def __init__(self, spec: EnsembleSpec, index: int, plan: Plan, occupation: Array) -> None:
        self._spec, self._plan, self._occupation = spec, plan, occupation
        self._kept = int(np.clip(spec.sampling.snapshots - LANES * index, 0, LANES))
        self._sampled: dict[str, list[Array]] = {"snapshots": []} if self._kept else {}
        self._sampled |= {OBSERVABLES + name: [] for name, _ in spec.sampling.observables}
        # Allocated once, since fresh pages at every sample cost as much as the observables do.
        self._observed = np.empty((LANES if self._sampled else 0, len(occupation)), np.int64)
        samples, thresholds = len(plan.sample_ticks), len(plan.thresholds)
        dtype = occupation.dtype.type
        self._log = Log(
            cursor=np.array([0, 0, 0, plan.last_stop], np.int64),
            passage=np.full((LANES, len(plan.levels)), -1, np.int64),
            passed=np.zeros(LANES, np.int64),
            largest=np.zeros((samples, LANES), np.uint32),
            droplets=np.zeros((samples, LANES, thresholds), np.uint32),
            rungs=np.zeros((samples, len(spec.ladder_mass) + 1), np.uint32),
            goal=aligned(1, dtype),
            row=aligned(1, dtype),
            counts=aligned(thresholds + 1, dtype),
        )

    def begin(self, starts: Array) -> None:
        self._occupation[:] = starts.T

    def resume(self, saved: Mapping[str, Array]) -> None:
        self._log.cursor[:] = saved["cursor"]
        for name, array in self._logged().items():
            array[...] = saved[name]
        self._sampled = {name: list(np.array(saved[name])) for name in self._sampled}

    @property
    def tick(self) -> int:
        return int(self._log.cursor[TICK])

    def advance(self, kernel: Any, engine: Any, work: int) -> bool:
        pause = bool(self._sampled)
        outcome = kernel(engine, self._occupation, self._plan, self._log, work, pause)
        if outcome == SAMPLED:
            self._observe(engine)
        return bool(outcome == FINISHED)

    def state(self) -> dict[str, Array]:
        return self._logged() | {name: np.array(taken) for name, taken in self._sampled.items()}

    def results(self) -> tuple[Array, Array, dict[str, Array]]:
        """The ticks of the passages, the last configurations, and the datasets with samples."""
        logged, samples = self._logged(), self._log.cursor[SAMPLES]
        rows = {
            "samples": np.full(LANES, samples),
            "largest": logged["largest"].T,
            "droplets": logged["droplets"].swapaxes(0, 1),
            "snapshots": np.zeros((0, samples, len(self._occupation))),
            "ladder": logged["rungs"][None, :, :-1].cumsum(axis=2),
        }
        rows |= {name: np.stack(taken, axis=1) for name, taken in self._sampled.items()}
        return self._log.passage, self._occupation.T, rows

    def _logged(self) -> dict[str, Array]:
        """Views of the log. Checkpoints hold these names and shapes."""
        log, taken = self._log, self._log.cursor[SAMPLES]
        return {
            **{name: getattr(log, name) for name in ("cursor", "passage", "passed")},
            **{name: getattr(log, name)[:taken] for name in ("largest", "droplets", "rungs")},
        }

    def _observe(self, engine: Any) -> None:
        lanes, occupations = self._occupation.T, self._observed
        if hasattr(engine, "turned"):
            rotations = sliding_window_view(np.hstack([lanes, lanes]), lanes.shape[1], axis=1)
            lanes = rotations[np.arange(LANES), engine.turned]
        occupations[:] = lanes
        if self._kept:
            self._sampled["snapshots"].append(occupations[: self._kept].astype(np.uint32))
        for name, observable in self._spec.sampling.observables:
            values = np.array(observable.measure(occupations, self._spec.system))
            self._sampled[OBSERVABLES + name].append(values[None] if observable.edges else values)
