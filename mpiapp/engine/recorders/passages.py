"""Record first passages alone: a lane that has passed starts the batch's next trajectory.

A batch holds a fixed number of trajectories and finishes every one, so none is favoured for being
fast. Each is looked at by its own age, exactly as `recorder` would look at it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.interface import advance
from mpiapp.engine.recorders.curves import FINISHED, NEVER, PAUSED, Plan, next_look
from mpiapp.engine.recorders.droplets import find_largest
from mpiapp.engine.simd.vector import LANES, align_stack, aligned
from mpiapp.jit import subroutine

# The entries of `Queue.cursor`.
TICK, NEXT_LOOK, STARTED = range(3)
# The rows of `Queue.lanes`: each lane's trajectory, the ticks of its start and of its next look,
# and the number of levels that it has passed.
HELD, BEGUN, DUE, PASSED = range(4)


class Queue(NamedTuple):
    cursor: Array
    lanes: Array
    passage: Array
    """``[trajectory, level]``: the age in ticks, or -1."""
    configurations: Array
    """``[trajectory, site]``: each one's start, and once it has stopped, its end."""
    row: Array


def run(
    engine: Any, occupation: Array, plan: Plan, queue: Queue, budget: int, next_hop: Array
) -> int:
    """Work until all trajectories have stopped, or until `budget` is spent."""
    align_stack()
    cursor = queue.cursor
    while cursor[NEXT_LOOK] != NEVER:
        if cursor[TICK] == cursor[NEXT_LOOK]:
            _look(occupation, plan, queue, next_hop)
            budget -= len(occupation) // 4
        elif budget <= 0:
            return PAUSED
        else:
            cursor[TICK], work = advance(
                engine, occupation, cursor[TICK], cursor[NEXT_LOOK], budget
            )
            budget -= work + 16
    return FINISHED


@subroutine
def _look(occupation: Array, plan: Plan, queue: Queue, next_hop: Array) -> None:
    tick, lanes, levels = queue.cursor[TICK], queue.lanes, len(plan.levels)
    find_largest(occupation, plan.floor, queue.row)
    soonest = NEVER
    for lane in range(LANES):
        if lanes[DUE, lane] == tick:
            age, passed = tick - lanes[BEGUN, lane], lanes[PASSED, lane]
            while passed < levels and queue.row[0, lane] >= plan.levels[passed]:
                queue.passage[lanes[HELD, lane], passed] = age
                passed += 1
            later = next_look(plan, age)
            lanes[DUE, lane], lanes[PASSED, lane] = lanes[BEGUN, lane] + later, passed
            if passed == levels or later > plan.last_stop:
                _take_next(occupation, queue, lane)
                next_hop[lane] = -1
        soonest = min(soonest, lanes[DUE, lane])
    queue.cursor[NEXT_LOOK] = soonest


@subroutine
def _take_next(occupation: Array, queue: Queue, lane: int) -> None:
    lanes, tick, following = queue.lanes, queue.cursor[TICK], queue.cursor[STARTED]
    waiting = following < len(queue.configurations)
    for site in range(len(occupation)):
        queue.configurations[lanes[HELD, lane], site] = occupation[site, lane]
        occupation[site, lane] = queue.configurations[following, site] if waiting else 0
    lanes[HELD, lane], lanes[BEGUN, lane], lanes[PASSED, lane] = following, tick, 0
    lanes[DUE, lane] = tick if waiting else NEVER
    queue.cursor[STARTED] += waiting


class Passages:
    """The counterpart of `recorder.Curves`."""

    kernel = staticmethod(run)

    def __init__(self, spec: EnsembleSpec, index: int, plan: Plan, occupation: Array) -> None:
        self._spec, self._plan, self._occupation = spec, plan, occupation
        self._queue = Queue(
            cursor=np.array([0, 0, LANES], np.int64),
            lanes=np.zeros((4, LANES), np.int64),
            passage=np.full((spec.batch_size, len(plan.levels)), -1, np.int64),
            configurations=np.zeros((spec.batch_size, len(occupation)), occupation.dtype),
            row=aligned(1, occupation.dtype.type),
        )

    def begin(self, starts: Array) -> None:
        self._queue.configurations[:], self._queue.lanes[HELD] = starts, range(LANES)
        self._occupation[:] = starts[:LANES].T

    def resume(self, saved: Mapping[str, Array]) -> None:
        for name, array in self.state().items():
            array[...] = saved[name]

    @property
    def tick(self) -> int:
        """The age of the oldest trajectory that still runs."""
        lanes, now = self._queue.lanes, self._queue.cursor[TICK]
        return int(now - lanes[BEGUN, lanes[DUE] != NEVER].min(initial=now))

    def advance(self, kernel: Any, engine: Any, work: int) -> bool:
        # Only the event engine needs to be told that a lane has changed.
        next_hop = getattr(engine, "next_hop", np.empty(LANES))
        outcome = kernel(engine, self._occupation, self._plan, self._queue, work, next_hop)
        return bool(outcome == FINISHED)

    def state(self) -> dict[str, Array]:
        return {name: getattr(self._queue, name) for name in Queue._fields if name != "row"}

    def results(self) -> tuple[Array, Array, dict[str, Array]]:
        spec, size = self._spec, self._spec.batch_size
        unsampled = {
            "samples": np.zeros(size),
            "largest": np.zeros((size, 0)),
            "droplets": np.zeros((size, 0, 0)),
            "snapshots": np.zeros((0, 0, spec.system.sites)),
            "ladder": np.zeros((1, 0, len(spec.ladder_mass))),
        }
        return self._queue.passage, self._queue.configurations, unsampled
