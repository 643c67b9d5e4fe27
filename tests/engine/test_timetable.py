"""The timetable gives each lane exactly the checks that were planned for it."""

import numba
import numpy as np

from mpiapp.engine.recorders import timetable
from mpiapp.engine.recorders.schedule import NEVER


@numba.njit
def follow(table, intervals, ends):
    """Check each lane at its own interval from its first check on, and return all checks."""
    checks, tick = [], table.soonest[0]
    while tick != NEVER:
        special = timetable.special_at(table, tick)
        due = timetable.take_routine(table, tick) | special
        for lane in range(len(ends)):
            if due >> lane & 1:
                checks.append((lane, tick))
            if special >> lane & 1 and tick < ends[lane]:
                timetable.plan(table, lane, tick, intervals[lane], ends[lane])
            elif special >> lane & 1:
                timetable.plan(table, lane, NEVER, 0, NEVER)
        timetable.refresh(table)
        tick = timetable.next_check(table, tick)
    return checks


def test_checks_are_taken_on_time_when_the_16_bit_counter_wraps():
    rng, sweep = np.random.default_rng(1), 7
    intervals, counts = rng.integers(1, 1000, 64), rng.integers(1, 200, 64)
    intervals[:2], counts[:2] = 10**9, 1  # Such a lane has special checks only.
    starts = sweep * (2**32 - rng.integers(0, 10**5, 64))
    ends = starts + sweep * intervals * counts
    expected = [
        (lane, tick)
        for lane in range(64)
        for tick in range(starts[lane], ends[lane] + 1, sweep * intervals[lane])
    ]
    assert sorted(follow(timetable.timetable_of(sweep, starts), intervals, ends)) == expected
