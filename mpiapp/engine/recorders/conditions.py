"""Check a job's conditions whenever a recorder checks for first passages.

`mpiapp.physics.condition_variables` defines each variable as a function of one configuration, but
copying a configuration out of a kernel takes longer than many sweeps. So the built-in variables are
computed directly from the kernel's arrays where that is possible.

Without conditions, the recorders pass None for the `Watch`, and numba then leaves this code out.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.conditions import variables_in
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.interface import occupation_at, read_lane, second_masses
from mpiapp.engine.recorders.formulas import Formulas, evaluate, formulas_of
from mpiapp.engine.simd.vector import LANES, aligned, lowest_bit, never_inline, rarely
from mpiapp.jit import inline, subroutine
from mpiapp.physics.condition_variables import VARIABLES, Space, Variable, space_of

NAMES = tuple(VARIABLES)
LARGEST, SECOND, MOVED = map(NAMES.index, ("largest", "second", "moved"))


class Watch(NamedTuple):
    """A batch's conditions, and when each first held. `saved_by` names what checkpoints hold."""

    formulas: Formulas
    used: int
    """An integer with a bit set for each variable in `NAMES` that some condition uses."""
    space: Space
    held: Array
    """``[trajectory, condition]``: the time at which the condition first held, in ticks since the
    trajectory's start. It is -1 until then."""
    waiting: Array
    """For each trajectory, the number of conditions that have not held yet."""
    starts: Array
    """``[trajectory, site]``: the occupations at time 0."""
    fullest: Array
    """For each trajectory, the site that was the fullest when `moved` was last computed, or -1."""
    moved: Floats
    """For each trajectory, the value of the variable ``moved`` for the site in `fullest`. It is
    reused while that site remains the largest droplet."""
    home: Array
    """For each trajectory, the site that was the fullest at time 0."""
    fails_at: Array
    """``fails_at[m]`` is true if no condition can hold while `home` has ``m`` particles. With more
    than half of all particles, that site is the largest droplet, so `largest` is ``m`` and `moved`
    is 0. The entry is set once all formulas were false for these values. The array is empty if a
    formula uses another variable, if droplets are wider than a site, or if the chain is open."""
    seconds: Array
    """``[group, lane]``: scratch space for the masses of the second largest droplets."""
    lanes: Array
    """Scratch space that says which of the kernel's trajectories each column of `formulas`
    holds."""
    configuration: Array
    """Scratch space for the occupations of one trajectory."""


def watch_of(spec: EnsembleSpec, starts: Array, saved: Mapping[str, Array] | None) -> Watch | None:
    """Prepare the conditions for a batch with these starts, or return None if there are none.

    If the batch resumes from the checkpoint `saved`, the starts are taken from there.
    """
    expressions = [condition.expression for condition in spec.sampling.conditions]
    if not expressions:
        return None
    system, size, lanes, dtype = spec.system, len(starts), spec.kernel.lanes, starts.dtype.type
    starts = starts if saved is None else saved["conditions_starts"]
    names = set().union(*map(variables_in, expressions))
    home_decides = names <= {"largest", "moved"} and not (system.droplet_floor or system.is_open)
    return Watch(
        formulas=formulas_of(expressions, NAMES, lanes),
        used=sum(1 << NAMES.index(name) for name in names),
        space=space_of(system),
        held=np.full((size, len(expressions)), -1, np.int64),
        waiting=np.full(size, len(expressions), np.int64),
        starts=starts.astype(np.int32),
        fullest=np.full(size, -1, np.int64),
        moved=np.zeros(size),
        home=starts.argmax(axis=1),
        fails_at=np.zeros(system.particles + 1 if home_decides else 0, np.bool_),
        seconds=aligned(lanes // LANES, dtype),
        lanes=np.zeros(lanes, np.uint64),
        configuration=np.zeros(system.sites, np.int32),
    )


def saved_by(watch: Watch | None) -> Mapping[str, Array]:
    """Return views of the arrays that checkpoints hold."""
    if watch is None:
        return {}
    return {f"conditions_{name}": getattr(watch, name) for name in ("held", "waiting", "starts")}


@inline
def is_waiting(watch: Watch | None, trajectory: int) -> Any:
    """Whether some condition has not held yet in this trajectory."""
    if watch is None:
        return False
    return watch.waiting[trajectory] > 0


@inline
def may_hold(state: Any, watch: Watch | None, due: int, rows: Array) -> Any:
    """Return the bits of `due` without the lanes in which one site shows that no condition holds.

    While a condensate stays at its first site, this saves the search for the largest droplet. The
    arguments are those of `check_conditions`.
    """
    if watch is None:
        return 0
    failing, lanes = 0, due if len(watch.fails_at) else 0
    while lanes:
        lane = lowest_bit(lanes)
        home = watch.home[np.uint64(rows[np.uint64(lane)])]
        failing |= watch.fails_at[np.uint64(occupation_at(state, lane, home))] << lane
        lanes &= lanes - 1
    return due & ~failing


@inline
def check_conditions(
    state: Any, watch: Watch | None, due: int, masses: Array, rows: Array, begun: Array, tick: int
) -> int:
    """Note which conditions hold for the first time, in the trajectories that are due for a check.

    `due` has a bit set for each such place (lane) in the kernel. For each lane, `masses` holds the
    mass of the largest droplet, `rows` the trajectory's index in the batch, and `begun` the tick at
    which it began. The result has a bit set for each lane in which all conditions have now held.
    """
    if watch is None:
        return 0
    count, values = _measure(state, watch, due, masses, rows), watch.formulas.values
    evaluate(watch.formulas, count)
    finished = 0
    for column in range(count):
        lane, all_fail = watch.lanes[column], True
        trajectory = rows[lane]
        for condition, result in enumerate(watch.formulas.results):
            if rarely(values[result, column] != 0):
                all_fail = False
                if watch.held[trajectory, condition] < 0:
                    watch.held[trajectory, condition] = tick - begun[lane]
                    watch.waiting[trajectory] -= 1
                    finished |= (watch.waiting[trajectory] == 0) << np.int64(lane)
        m = int(values[LARGEST, column])
        if all_fail and m < len(watch.fails_at) <= 2 * m and not values[MOVED, column]:
            watch.fails_at[m] = True
    return finished


@inline
def _measure(state: Any, watch: Watch, due: int, masses: Array, rows: Array) -> int:
    """Compute the variables of each trajectory that is due for a check and has a condition left.

    Each such trajectory gets one column of the formulas' array. Return the number of these columns.
    """
    values, used, count = watch.formulas.values, watch.used, 0
    follows_site = used >> MOVED & 1 and not watch.space.floor
    unknown = -1
    if used >> SECOND & 1 or follows_site:
        unknown = second_masses(state, watch.space.floor, due, watch.seconds)
    while due:
        # Unsigned indices spare numba its test for negative ones.
        lane, column = lowest_bit(due), np.uint64(count)
        trajectory, place = np.uint64(rows[lane]), divmod(np.uint64(lane), np.uint64(LANES))
        due &= due - 1
        if not watch.waiting[trajectory]:
            continue
        largest, second = masses[place], watch.seconds[place]
        values[LARGEST, column], known = largest, 1 << LARGEST
        if not unknown >> lane & 1:
            values[SECOND, column], known = second, known | 1 << SECOND
            site = watch.fullest[trajectory]
            if site >= 0 and second < largest == occupation_at(state, lane, site):
                values[MOVED, column], known = watch.moved[trajectory], known | 1 << MOVED
        if used & ~known:
            _measure_in_copy(state, watch, lane, rows[lane], count, used & ~known)
        watch.lanes[column] = lane
        count += 1
    return count


@subroutine
def _measure_in_copy(
    state: Any, watch: Watch, lane: int, trajectory: int, column: int, wanted: int
) -> None:
    """Compute the variables whose bit is set in `wanted` from a copy of the configuration."""
    never_inline()
    m, values = watch.configuration, watch.formulas.values
    read_lane(state, lane, m, True)
    for index in range(len(NAMES)):
        if wanted >> index & 1:
            values[index, column] = _call(index, m, watch.starts[trajectory], watch.space)
    if wanted >> MOVED & 1 and not watch.space.floor:
        fullest = 0
        for site in range(len(m)):
            fullest = site if m[site] > m[fullest] else fullest
        watch.fullest[trajectory], watch.moved[trajectory] = fullest, values[MOVED, column]


def _caller(functions: Sequence[Variable]) -> Any:
    """Compile a function that calls ``functions[index]``. numba cannot index such a list."""
    first = functions[0]
    if len(functions) == 1:
        return inline(lambda index, m, start, space: np.float64(first(m, start, space)))
    rest = _caller(functions[1:])

    @inline
    def call(index: int, m: Array, start: Array, space: Space) -> Any:
        return rest(index - 1, m, start, space) if index else np.float64(first(m, start, space))

    return call


_call = _caller(list(VARIABLES.values()))
