"""Record only first passages and conditions. When a trajectory ends, the next takes its place.

A batch holds a fixed number of trajectories and finishes every one, so the mean is not biased
towards the fast ones. The times at which a trajectory's largest droplet is checked count from its
own start. So its passage times mean the same as those of an ensemble with curves.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.interface import (
    advance,
    largest_masses,
    read_lane,
    set_trigger,
    take_fired,
    write_lane,
)
from mpiapp.engine.recorders import timetable
from mpiapp.engine.recorders.conditions import Watch, check_conditions, is_waiting, may_hold
from mpiapp.engine.recorders.schedule import (
    FINISHED,
    NEVER,
    PAUSED,
    RecordingSchedule,
    first_check_from,
    next_level,
    note_levels,
    sweeps_between_checks,
)
from mpiapp.engine.recorders.timetable import Timetable, timetable_of
from mpiapp.engine.simd.vector import LANES, align_stack, aligned, bits, load, lowest_bit, rarely
from mpiapp.jit import inline, subroutine
from mpiapp.jit.references import by_reference

# The entries of `Queue.cursor`: the present tick, the tick of the next passage check in any lane,
# and the number of trajectories that have been started.
TICK, NEXT_CHECK, STARTED = range(3)
# The rows of `Queue.lanes`: the index of each lane's trajectory, the tick at which it began, the
# tick of its next passage check, and the number of levels that it has passed. While the compiled
# loop runs, the row `DUE` may hold an earlier check, until `_update_due` is called.
TRAJECTORY, BEGUN, DUE, PASSED = range(4)


class Queue(NamedTuple):
    """What the compiled loop writes. Checkpoints hold the fields that `SAVED` names."""

    cursor: Array
    lanes: Array
    passage: Array
    """``[trajectory, level]``: the time of the first passage, in ticks since the trajectory's
    start. It is -1 until then."""
    configurations: Array
    """``[trajectory, site]``: the start of each trajectory and, once it has stopped, its end."""
    checks: Timetable
    next_level: Array
    """``[group, lane]``, with 32 trajectories in each group: the next mass whose first passage each
    one waits for."""
    masses: Array
    """``[group, lane]``: scratch space."""
    empty: Array
    """A configuration without particles. It replaces a finished trajectory if no other is
    waiting."""


SAVED = ("cursor", "lanes", "passage", "configurations")


def run(
    state: Any, schedule: RecordingSchedule, queue: Queue, watch: Watch | None, budget: int
) -> int:
    """Work until all trajectories have stopped, or until `budget` is spent."""
    align_stack()
    state, schedule = by_reference(state), by_reference(schedule)
    queue, watch = by_reference(queue), by_reference(watch)
    cursor = queue.cursor
    while cursor[NEXT_CHECK] != NEVER:
        if cursor[TICK] == cursor[NEXT_CHECK]:
            _check(state, schedule, queue, watch)
            budget -= len(queue.empty) // 4
        elif budget <= 0:
            break
        else:
            cursor[TICK], work = advance(state, cursor[TICK], cursor[NEXT_CHECK], budget)
            budget -= work + 16
            fired = take_fired(state)
            if fired:
                _schedule_checks(schedule, queue, fired)
    for lane in range(queue.lanes.shape[1]):
        _update_due(schedule, queue, lane, cursor[TICK] + 1)
    return FINISHED if cursor[NEXT_CHECK] == NEVER else PAUSED


@subroutine
def _update_due(schedule: RecordingSchedule, queue: Queue, lane: int, tick: int) -> Any:
    """Set the lane's entry in the row `DUE` to its first check from `tick` on, and return it."""
    lanes, begun = queue.lanes, queue.lanes[BEGUN, lane]
    lanes[DUE, lane] = begun + first_check_from(schedule, tick - begun, lanes[DUE, lane] - begun)
    return lanes[DUE, lane]


@subroutine
def _schedule_checks(schedule: RecordingSchedule, queue: Queue, lanes: int) -> None:
    """Give each lane whose bit is set in `lanes` a special check, when it is next due for one."""
    while lanes:
        lane = lowest_bit(lanes)
        _check_next_at(queue, lane, _update_due(schedule, queue, lane, queue.cursor[TICK]))
        lanes &= lanes - 1
    timetable.refresh(queue.checks)
    queue.cursor[NEXT_CHECK] = min(queue.cursor[NEXT_CHECK], queue.checks.soonest[0])


@inline
def _check(state: Any, schedule: RecordingSchedule, queue: Queue, watch: Watch | None) -> None:
    """Check for first passages in the trajectories that are due for a check.

    On a small ring this happens after every sweep, unless the kernel has triggers. Most checks find
    nothing, and use only vector instructions. The others go through `_update_lane`.
    """
    tick, checks = queue.cursor[TICK], queue.checks
    special = timetable.special_at(checks, tick)
    routine, rows = timetable.take_routine(checks, tick), queue.lanes[TRAJECTORY]
    due = special | (routine if len(schedule.levels) else may_hold(state, watch, routine, rows))
    if due:
        largest_masses(state, schedule.floor, due, queue.masses)
        begun = queue.lanes[BEGUN]
        changed = special | check_conditions(state, watch, due, queue.masses, rows, begun, tick)
        for group in range(len(queue.masses)):
            reached = load(queue.masses, group) >= load(queue.next_level, group)
            changed |= due & bits(reached) << LANES * group
        if rarely(changed != 0):
            _update_lanes(state, schedule, queue, watch, changed)
    queue.cursor[NEXT_CHECK] = timetable.next_check(checks, tick)


@subroutine
def _update_lanes(
    state: Any, schedule: RecordingSchedule, queue: Queue, watch: Watch | None, lanes: int
) -> None:
    """Call `_update_lane` for each lane whose bit is set in `lanes`."""
    while lanes:
        _update_lane(state, schedule, queue, watch, lowest_bit(lanes))
        lanes &= lanes - 1
    if len(queue.masses) > 1 and queue.cursor[STARTED] == len(queue.configurations):
        _move_to_first_group(state, schedule, queue)
    timetable.refresh(queue.checks)


@inline
def _update_lane(
    state: Any, schedule: RecordingSchedule, queue: Queue, watch: Watch | None, lane: int
) -> None:
    """Note one trajectory's new first passages. Then stop it, or plan its next checks."""
    tick, lanes, levels = queue.cursor[TICK], queue.lanes, len(schedule.levels)
    begun, trajectory, place = lanes[BEGUN, lane], lanes[TRAJECTORY, lane], divmod(lane, LANES)
    age, mass, passage = tick - begun, queue.masses[place], queue.passage[trajectory]
    passed = note_levels(schedule, mass, age, lanes[PASSED, lane], passage)
    following, last_stop = _update_due(schedule, queue, lane, tick + 1), schedule.last_stop
    finished = passed == levels and not is_waiting(watch, trajectory)
    if finished or following - begun > last_stop:
        _start_next(state, queue, lane)
        return
    lanes[PASSED, lane], queue.next_level[place] = passed, next_level(schedule, passed)
    if set_trigger(state, lane, next_level(schedule, passed)):
        # No check can find anything before the trigger fires. But the last check before `max_time`
        # must end the trajectory, so checks start again at least one interval before that time.
        near_end = begun + last_stop - last_stop // 1000 - schedule.sweep
        _check_next_at(queue, lane, max(following, near_end))
        return
    # From the age `change` on, either the interval between checks grows, or the next check would
    # lie beyond the trajectory's end. The first check from then on is the special one.
    sweeps = sweeps_between_checks(schedule, age)
    change = min(1000 * (sweeps + 1) * schedule.sweep, last_stop - (following - tick) + 1)
    special = begun + first_check_from(schedule, change, age)
    timetable.plan(queue.checks, lane, tick, sweeps, special)


@inline
def _check_next_at(queue: Queue, lane: int, tick: int) -> None:
    """Replace the planned checks of `lane` by a special one at `tick`."""
    timetable.plan(queue.checks, lane, tick, 0, tick)


@inline
def _start_next(state: Any, queue: Queue, lane: int) -> None:
    """Store a finished trajectory's configuration, and start the next one in its place."""
    lanes, tick, following = queue.lanes, queue.cursor[TICK], queue.cursor[STARTED]
    waiting = following < len(queue.configurations)
    read_lane(state, lane, queue.configurations[lanes[TRAJECTORY, lane]], False)
    write_lane(state, lane, queue.configurations[following] if waiting else queue.empty)
    lanes[TRAJECTORY, lane], lanes[BEGUN, lane], lanes[PASSED, lane] = following, tick, 0
    lanes[DUE, lane] = tick if waiting else NEVER
    _check_next_at(queue, lane, lanes[DUE, lane])
    queue.cursor[STARTED] += waiting


@inline
def _move_to_first_group(state: Any, schedule: RecordingSchedule, queue: Queue) -> None:
    """Move running trajectories into free places among the first 32 of the kernel's 64.

    The kernel is faster once the other 32 places are all empty.
    """
    lanes, special, source = queue.lanes, queue.checks.special[0], LANES
    for lane in range(LANES):
        if special[lane] != NEVER:
            continue
        while source < len(special) and special[source] == NEVER:
            source += 1
        if source == len(special):
            return
        configuration = queue.configurations[lanes[TRAJECTORY, source]]
        read_lane(state, source, configuration, False)
        write_lane(state, lane, configuration)
        write_lane(state, source, queue.empty)
        for row in range(len(lanes)):
            lanes[row, lane] = lanes[row, source]
        lanes[DUE, source] = NEVER
        _check_next_at(queue, lane, _update_due(schedule, queue, lane, queue.cursor[TICK]))
        _check_next_at(queue, source, NEVER)


class Passages:
    """What a batch without curves has recorded so far. It has the same methods as `Curves`."""

    loop = staticmethod(run)

    def __init__(
        self, spec: EnsembleSpec, index: int, schedule: RecordingSchedule, starts: Array
    ) -> None:
        self._spec, self._schedule = spec, schedule
        lanes, dtype = spec.kernel.lanes, starts.dtype.type
        self._queue = Queue(
            cursor=np.array([0, 0, lanes], np.int64),
            lanes=np.zeros((4, lanes), np.int64),
            passage=np.full((len(starts), len(schedule.levels)), -1, np.int64),
            configurations=starts,
            checks=timetable_of(schedule.sweep, np.zeros(lanes, np.int64)),
            next_level=aligned(lanes // LANES, dtype),
            masses=aligned(lanes // LANES, dtype),
            empty=np.zeros(spec.system.sites, dtype),
        )
        self._queue.lanes[TRAJECTORY] = range(lanes)

    def resume(self, saved: Mapping[str, Array]) -> None:
        for name, array in self.state().items():
            array[...] = saved[name]
        checks = timetable_of(self._schedule.sweep, self._queue.lanes[DUE])
        self._queue = self._queue._replace(checks=checks)
        self._queue.cursor[NEXT_CHECK] = checks.soonest[0]

    @property
    def tick(self) -> int:
        """The time, in ticks since its start, of the running trajectory that has come furthest."""
        lanes, now = self._queue.lanes, self._queue.cursor[TICK]
        return int(now - lanes[BEGUN, lanes[DUE] != NEVER].min(initial=now))

    def advance(self, loop: Any, state: Any, watch: Watch | None, work: int) -> bool:
        return bool(loop(state, self._schedule, self._queue, watch, work) == FINISHED)

    def state(self) -> dict[str, Array]:
        return {name: getattr(self._queue, name) for name in SAVED}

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
