"""When each lane is due for a passage check, if the trajectories began at different times.

On a small ring some lane is due after nearly every sweep, so keeping the times must cost much less
than a sweep. A trajectory's checks are evenly spaced for up to 1000 sweeps. These *routine* checks
are counted in sweeps with 16 bits, for all lanes at once. At the end of such a stretch comes a
*special* check, whose time is kept in ticks. There the recorder plans the next stretch.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.recorders.schedule import NEVER
from mpiapp.engine.simd.vector import (
    WORDS,
    aligned,
    bits,
    least_element,
    load,
    load_64_at,
    store_at,
    where,
)
from mpiapp.jit import inline

WRAP = 2**16
"""Routine checks count the sweeps modulo this number."""
MOST_LANES = 64


class Timetable(NamedTuple):
    sweep: int
    """The ticks in one sweep. Every check falls on a multiple of it."""
    special: Array
    """``[0, lane]``: the tick of the next special check, or `NEVER` if the lane is idle."""
    soonest: Array
    """The least entry of `special`, as an array of one. `refresh` computes it."""
    routine: Array
    """``[0, lane]``: the sweep of the next routine check."""
    interval: Array
    """``[0, lane]``: the sweeps between routine checks, or 0 if the lane has none."""


def timetable_of(sweep: int, due: Array) -> Timetable:
    """Return a timetable in which each lane has a special check at its tick in `due`."""
    special = aligned(1, np.int64, len(due))
    special[0] = due
    routine, interval = aligned(1, np.uint16, MOST_LANES), aligned(1, np.uint16, MOST_LANES)
    return Timetable(sweep, special, np.array([due.min()]), routine, interval)


@inline
def _sweeps(table: Timetable, tick: int) -> Any:
    return np.int64(np.uint64(tick) // np.uint64(table.sweep))


@inline
def take_routine(table: Timetable, tick: int) -> Any:
    """Return a bit for each lane with a routine check at `tick`, and schedule their next ones."""
    routine, interval = load_64_at(table.routine, 0), load_64_at(table.interval, 0)
    step = where(routine == _sweeps(table, tick), interval, 0)
    store_at(table.routine, 0, routine + step)
    return bits(step != 0)


@inline
def special_at(table: Timetable, tick: int) -> Any:
    """Return a bit for each lane with a special check at `tick`."""
    due = 0
    for k in range(table.special.size // WORDS if tick == table.soonest[0] else 0):
        due |= bits(load(table.special, k) == tick) << WORDS * k
    return due


@inline
def plan(table: Timetable, lane: int, tick: int, sweeps: int, special: int) -> None:
    """Let `lane` be checked every `sweeps` sweeps after `tick`, until the special check."""
    table.special[0, lane] = special
    table.routine[0, lane] = (_sweeps(table, tick) + sweeps) % WRAP
    table.interval[0, lane] = sweeps if tick + sweeps * table.sweep < special else 0


@inline
def refresh(table: Timetable) -> None:
    """Call this after `plan` has changed some lanes."""
    soonest = NEVER
    for tick in table.special[0]:
        soonest = min(soonest, tick)
    table.soonest[0] = soonest


@inline
def next_check(table: Timetable, tick: int) -> Any:
    """Return the tick of the next check in any lane, once those at `tick` have been taken."""
    interval = load_64_at(table.interval, 0)
    if bits(interval == 1):  # This is the usual case on a small ring, and saves the search below.
        return min(table.soonest[0], tick + table.sweep)
    waits = load_64_at(table.routine, 0) - _sweeps(table, tick)
    wait = least_element(where(interval != 0, waits, WRAP - 1))
    return min(table.soonest[0], tick + wait * table.sweep if wait < WRAP - 1 else NEVER)
